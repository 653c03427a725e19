"""What all result objects share: tail probabilities, intervals, plain values and tables."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

from torch_adrkte.exceptions import InputError


class ConfidenceInterval(NamedTuple):
    """The ends of a confidence interval."""

    low: float
    high: float


def upper_tail(statistic: float) -> float:
    """P(N(0, 1) > statistic), accurate far into the tail."""
    return math.erfc(statistic / math.sqrt(2)) / 2


def critical_value(confidence_level: float, sides: int = 2) -> float:
    """How many standard errors a normal interval extends."""
    if not isinstance(confidence_level, float) or not 0 < confidence_level < 1:
        raise InputError(
            f"confidence_level must lie strictly between 0 and 1, not {confidence_level!r}."
        )
    return -NormalDist().inv_cdf((1 - confidence_level) / sides)


def normal_interval(estimate: float, error: float, confidence_level: float) -> ConfidenceInterval:
    """The two-sided interval of an asymptotically normal estimate."""
    margin = critical_value(confidence_level) * error
    return ConfidenceInterval(estimate - margin, estimate + margin)


def plain(value: Any) -> Any:
    """``value`` in the types that JSON has. NaN and infinity, which it lacks, become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def table(rows: Sequence[Sequence[Any]], headers: Sequence[str] = ()) -> str:
    """Lay out a printout's rows. Strings are left as they are, and floats get three digits."""
    from tabulate import tabulate

    cells = [[f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row] for row in rows]
    style = "simple" if headers else "plain"
    return tabulate(cells, headers, tablefmt=style, disable_numparse=True)
