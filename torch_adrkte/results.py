"""What all results share: printing, JSON, normal tails and intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from statistics import NormalDist
from typing import Any, ClassVar, NamedTuple

from torch_adrkte.checks import check_fraction
from torch_adrkte.exceptions import InputError
from torch_adrkte.messages import message
from torch_adrkte.text import versus

ALTERNATIVES = ("two-sided", "greater", "less")
CONSTANT = message("{Y} is constant, so the log holds no evidence of a difference.")


class ConfidenceInterval(NamedTuple):
    """The ends of a confidence interval."""

    low: float
    high: float


class Result:
    """The base of every result: a frozen dataclass that prints readably and converts to JSON."""

    _PER_ROUND: ClassVar[tuple[str, ...]] = ()
    """The fields that grow with the log."""
    _DERIVED: ClassVar[tuple[str, ...]] = ()
    """The properties that JSON has too."""

    def to_dict(self, *, per_round: bool = False) -> dict[str, Any]:
        """The result as plain Python values, ready for JSON; with long arrays if ``per_round``."""
        values = _public_fields(self) | {name: getattr(self, name) for name in self._DERIVED}
        long = () if per_round else [name for name in self._PER_ROUND if values[name] is not None]
        return plain({name: value for name, value in values.items() if name not in long})

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *getattr(self, "notes", ())])

    def _lines(self) -> list[str]:
        """The printout, without the notes."""
        raise NotImplementedError

    def _test_lines(self: Any, method: str, *details: tuple[str, Any]) -> list[str]:
        """The printout of a test of one pair."""
        rows = [("statistic", f"{self.statistic:.4g}"), ("p-value", self.pvalue), *details]
        return [f"{method}: {versus(self.arms)}", table(rows)]


class NormalEstimate(Result):
    """A result with an estimate that is asymptotically normal."""

    standard_error: float
    _ESTIMATE: ClassVar[str] = "estimate"

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """An interval for the estimate or effect. It is two-sided whatever the alternative."""
        estimate = getattr(self, self._ESTIMATE)
        margin = critical_value(confidence_level) * self.standard_error
        return ConfidenceInterval(estimate - margin, estimate + margin)

    def _with_interval(self) -> str:
        low, high = self.confidence_interval()
        return f"{getattr(self, self._ESTIMATE):.3g} (95% interval {low:.3g} to {high:.3g})"


def upper_tail(statistic: float) -> float:
    """P(N(0, 1) > statistic), accurate far into the tail."""
    return math.erfc(statistic / math.sqrt(2)) / 2


def critical_value(confidence_level: float, sides: int = 2) -> float:
    """How many standard errors a normal interval extends."""
    check_fraction(confidence_level, "confidence_level")
    return -NormalDist().inv_cdf((1 - confidence_level) / sides)


def normal_test(estimate: float, error: float, alternative: str) -> tuple[float, float]:
    """The statistic and p-value of an asymptotically normal estimate."""
    if error == 0:
        return 0.0, 1.0
    statistic = estimate / error
    if alternative == "two-sided":
        return statistic, 2 * upper_tail(abs(statistic))
    return statistic, upper_tail(statistic if alternative == "greater" else -statistic)


def check_overflow(*numbers: float) -> None:
    """Refuse to report numbers that are not finite."""
    if not all(map(math.isfinite, numbers)):
        raise InputError._about(
            None,
            "The statistic overflowed. Look for extreme values in {Y} and {X}, and for "
            "probabilities that are all but 0 in {pi_matrix}.",
        )


def plain(value: Any) -> Any:
    """``value`` in the types that JSON has. NaN and infinity, which it lacks, become None."""
    if isinstance(value, Result):
        return value.to_dict()
    if is_dataclass(value) or hasattr(value, "_asdict"):
        return plain(_public_fields(value) if is_dataclass(value) else value._asdict())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | None) else str(value)


def table(rows: Sequence[Sequence[Any]], headers: Sequence[str] = ()) -> str:
    """Lay out a printout's rows. Strings are left as they are, and floats get three digits."""
    from tabulate import tabulate

    cells = [[f"{cell:.3g}" if isinstance(cell, float) else cell for cell in row] for row in rows]
    style = "simple" if headers else "plain"
    return tabulate(cells, headers, tablefmt=style, disable_numparse=True)


def _public_fields(owner: Any) -> dict[str, Any]:
    return {each.name: getattr(owner, each.name) for each in fields(owner) if each.name[0] != "_"}
