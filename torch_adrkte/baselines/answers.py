"""What the baselines return."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torch_adrkte.data.actions import Label
from torch_adrkte.diagnostics import Diagnostics
from torch_adrkte.exceptions import InputError
from torch_adrkte.results import ConfidenceInterval, normal_interval, plain, table, upper_tail

ALTERNATIVES = ("two-sided", "greater", "less")
CONSTANT = "Y is constant, so the log holds no evidence of a difference."


@dataclass(frozen=True, eq=False, repr=False)
class _Result:
    method: str
    arms: tuple[Label, Label]
    n_rounds: int
    statistic: float
    pvalue: float
    backend: str
    diagnostics: Diagnostics
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        numbers = (value for value in vars(self).values() if isinstance(value, float))
        if not all(map(math.isfinite, numbers)):
            raise InputError(
                "The statistic overflowed. Look for extreme values in Y and X, and for "
                "probabilities that are all but 0 in pi_matrix."
            )

    def to_dict(self, *, per_round: bool = False) -> dict[str, Any]:
        """The result as plain Python values, ready for JSON; with the arrays if ``per_round``."""
        values = {
            name: value
            for name, value in vars(self).items()
            if per_round or not isinstance(value, Tensor)
        }
        return plain({**values, "diagnostics": self.diagnostics.to_dict()})

    def _printout(self, *details: list[str]) -> str:
        rows = [["statistic", f"{self.statistic:.4g}"], ["p-value", f"{self.pvalue:.3g}"], *details]
        rows += [["rounds", f"{self.n_rounds:,}"], ["back end", self.backend]]
        title = f"{self.method}: arm {self.arms[0]!r} against arm {self.arms[1]!r}"
        return "\n".join([title, table(rows), *self.notes])


@dataclass(frozen=True, eq=False, repr=False)
class MeanBaselineResult(_Result):
    """The outcome of :func:`cadr` or :func:`aw_aipw`.

    Attributes
    ----------
    estimate, standard_error : float
        Of E Y(a) - E Y(a'), for ``arms`` = (a, a').
    statistic, pvalue : float
        Their ratio, and its normal tail under ``alternative``. With no standard error, 0 and 1.
    scores, weights : Tensor
        Each round's doubly robust score and its weight: ``(T,)`` for ``cadr``, and ``(2, T)`` for
        ``aw_aipw``, which scores the arms apart.
    method, arms, n_rounds, backend, diagnostics, notes
        As in :class:`~torch_adrkte.KTEResult`.
    """

    estimate: float
    standard_error: float
    alternative: str
    scores: Tensor
    weights: Tensor

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """An interval for the difference in means. It is two-sided whatever the alternative."""
        return normal_interval(self.estimate, self.standard_error, confidence_level)

    def __repr__(self) -> str:
        low, high = self.confidence_interval()
        estimate = f"{self.estimate:.3g} (95% interval {low:.3g} to {high:.3g})"
        return self._printout(["alternative", self.alternative], ["difference", estimate])


@dataclass(frozen=True, eq=False, repr=False)
class KernelBaselineResult(_Result):
    """The outcome of :func:`dr_xkte` or :func:`kte`.

    Attributes
    ----------
    statistic, pvalue : float
        The statistic and its upper tail: normal for ``dr_xkte``, resampled for ``kte``.
    squared_mmd : float
        The estimate of the squared kernel treatment effect. It can be negative.
    null_distribution : Tensor or None
        The resampled statistics of ``kte``.
    method, arms, n_rounds, backend, diagnostics, notes
        As in :class:`~torch_adrkte.KTEResult`.
    """

    squared_mmd: float
    null_distribution: Tensor | None = None

    def __repr__(self) -> str:
        return self._printout(["squared MMD", f"{self.squared_mmd:.3g}"])


def normal_test(estimate: float, error: float, alternative: str) -> tuple[float, float]:
    """The statistic and p-value of an asymptotically normal estimate."""
    if error == 0:
        return 0.0, 1.0
    statistic = estimate / error
    if alternative == "two-sided":
        return statistic, 2 * upper_tail(abs(statistic))
    return statistic, upper_tail(statistic if alternative == "greater" else -statistic)
