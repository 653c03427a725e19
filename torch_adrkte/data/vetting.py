"""Can this log be trusted? Its checks in one object, and the warnings that they give rise to."""

from collections.abc import Iterable
from dataclasses import dataclass

from torch_adrkte.data.agreement import agreement_pvalue
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.support import ArmSupport, lack_of_support, measure_support, overlap_doubt
from torch_adrkte.data.variable import Variable
from torch_adrkte.exceptions import OverlapWarning, PropensityWarning, SupportError, warn
from torch_adrkte.results import Result, table
from torch_adrkte.text import quoted

DISAGREEMENT_LEVEL = 1e-3


@dataclass(frozen=True, repr=False)
class Diagnostics(Result):
    """What the actions and probabilities say about a log.

    Attributes
    ----------
    arms : tuple of ArmSupport
        Each arm's count, effective sample size and smallest probability.
    agreement_pvalue : float
        Small if the actions were not drawn with the logged probabilities.
    chosen_only : bool
        Whether, among more than two arms, only the drawn arm's probability is known.
    """

    arms: tuple[ArmSupport, ...]
    agreement_pvalue: float
    chosen_only: bool

    _DERIVED = ("doubts",)

    @property
    def doubts(self) -> tuple[str, ...]:
        """Every warning about the log, in plain words."""
        overlap = (overlap_doubt(arm, len(self.arms)) for arm in self.arms)
        return tuple(doubt for doubt in (self._disagreement(), *overlap) if doubt)

    def _lines(self) -> list[str]:
        headers = ["arm", "rounds", "effective size", "smallest probability"]
        rows = [
            [quoted(arm.label), arm.count, f"{arm.effective_sample_size:.1f}", arm.min_probability]
            for arm in self.arms
        ]
        agreement = f"Probabilities against actions: p = {self.agreement_pvalue:.3g}"
        return [table(rows, headers), agreement, *self.doubts]

    def _disagreement(self) -> str | None:
        if self.agreement_pvalue > DISAGREEMENT_LEVEL:
            return None
        return (
            f"The probabilities do not agree with the actions (p = {self.agreement_pvalue:.1g}), "
            "so no result from this log can be trusted. Check that the drawn arm's probability "
            "was not given as one fixed arm's or the reverse, that the arms are not swapped, and "
            "that the rounds are in time order, with none filtered out."
        )

    def _warn(self, arms: Iterable[int]) -> None:
        """Raise the warnings that concern a comparison of the arms at these positions."""
        if disagreement := self._disagreement():
            warn(disagreement, PropensityWarning)
        for arm in arms:
            if doubt := overlap_doubt(self.arms[arm], len(self.arms)):
                warn(doubt, OverlapWarning)


def run_checks(assignment: Assignment, contexts: Variable | None) -> Diagnostics:
    """Diagnose validated actions and probabilities."""
    agreement = agreement_pvalue(assignment, contexts)
    return Diagnostics(measure_support(assignment), agreement, assignment.table is None)


def vet_pair(diagnostics: Diagnostics, pair: tuple[int, int]) -> None:
    """Refuse a pair if no test of it could be trusted, and raise any warning about it."""
    for arm in pair if diagnostics.chosen_only else ():
        if reason := lack_of_support(diagnostics.arms[arm], chosen_only=True):
            raise SupportError(
                f"This pair has too little data: {reason}. With only the drawn arm's probability "
                "logged, the variance of a rarely drawn arm cannot be estimated. Log every arm's "
                "probability, keep to the rounds in which both arms were on offer, or collect "
                "more rounds."
            )
    diagnostics._warn(pair)
