"""What the baselines return."""

from dataclasses import dataclass

from torch import Tensor

from torch_adrkte.data.labels import Label
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.results import NormalEstimate, Result, check_overflow


@dataclass(frozen=True, eq=False, repr=False)
class BaselineResult(Result):
    method: str
    arms: tuple[Label, Label]
    n_rounds: int
    statistic: float
    pvalue: float
    backend: str
    diagnostics: Diagnostics
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        check_overflow(*(value for value in vars(self).values() if isinstance(value, float)))

    def _printout(self, *details: tuple[str, str]) -> list[str]:
        ran = ("rounds", f"{self.n_rounds:,}"), ("back end", self.backend)
        return self._test_lines(self.method, *details, *ran)


@dataclass(frozen=True, eq=False, repr=False)
class MeanBaselineResult(BaselineResult, NormalEstimate):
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

    _PER_ROUND = ("scores", "weights")

    def _lines(self) -> list[str]:
        difference = "difference", self._with_interval()
        return self._printout(("alternative", self.alternative), difference)


@dataclass(frozen=True, eq=False, repr=False)
class KernelBaselineResult(BaselineResult):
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

    _PER_ROUND = ("null_distribution",)

    def _lines(self) -> list[str]:
        return self._printout(("squared MMD", f"{self.squared_mmd:.3g}"))
