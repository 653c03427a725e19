"""Can this log be trusted? Its checks in one object, and the warnings that they give rise to."""

from collections.abc import Collection
from dataclasses import dataclass, field

from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.causes import disagreement, find_faults
from torch_adrkte.data.faults import Fault
from torch_adrkte.data.support import ArmSupport, lack_of_support, measure_support, overlap_doubt
from torch_adrkte.data.variable import Variable
from torch_adrkte.exceptions import OverlapWarning, PropensityWarning, SupportError, warn
from torch_adrkte.results import Result, table
from torch_adrkte.text import quoted

RARELY_DRAWN = (
    "With only the drawn arm's probability logged, the variance of a rarely drawn arm cannot be "
    "estimated. Log every arm's probability, keep to the rounds in which both arms were on offer, "
    "or collect more rounds."
)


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
    _faults: tuple[Fault, ...] | None = field(default=None, kw_only=True)
    """The likeliest cause first. None in the pickles of release 0.1.0."""

    _DERIVED = ("doubts", "reliable")

    @property
    def reliable(self) -> bool:
        """False if the log has a fault, such as lost rows, that can make a result plain wrong."""
        return not self._faults_of(range(len(self.arms)))

    @property
    def doubts(self) -> tuple[str, ...]:
        """Every warning about the log, in plain words."""
        overlap = (overlap_doubt(arm, len(self.arms)) for arm in self.arms)
        faults = self._faults_of(range(len(self.arms)))
        return *(str(fault.doubt) for fault in faults), *filter(None, overlap)

    def _lines(self) -> list[str]:
        headers = ["arm", "rounds", "effective size", "smallest probability"]
        rows = [
            [quoted(arm.label), arm.count, f"{arm.effective_sample_size:.1f}", arm.min_probability]
            for arm in self.arms
        ]
        agreement = f"Probabilities against actions: p = {self.agreement_pvalue:.3g}"
        return [table(rows, headers), agreement, *self.doubts]

    def _faults_of(self, arms: Collection[int]) -> list[Fault]:
        """The faults that concern a comparison of the arms at these positions."""
        faults = disagreement(self.agreement_pvalue) if self._faults is None else self._faults
        return [fault for fault in faults if fault.arm is None or fault.arm in arms]

    def _warn(self, arms: Collection[int]) -> None:
        """Raise the warnings that concern them."""
        for fault in self._faults_of(arms):
            warn(fault.doubt, PropensityWarning)
        for arm in arms:
            if doubt := overlap_doubt(self.arms[arm], len(self.arms)):
                warn(doubt, OverlapWarning)


def run_checks(
    assignment: Assignment, contexts: Variable | None, rounds: str = "all"
) -> Diagnostics:
    """Diagnose validated actions and probabilities, for comparisons on these ``rounds``."""
    agreement, faults = find_faults(assignment, contexts)
    support = measure_support(assignment, rounds)
    return Diagnostics(support, agreement, assignment.table is None, _faults=faults)


def vet_pair(diagnostics: Diagnostics, pair: tuple[int, int]) -> None:
    """Refuse a pair if no test of it could be trusted, and raise any warning about it."""
    for arm in pair if diagnostics.chosen_only else ():
        if reason := lack_of_support(diagnostics.arms[arm], chosen_only=True):
            own = [fault.doubt for fault in diagnostics._faults_of(pair) if fault.arm == arm]
            raise SupportError._about(
                None,
                "This pair has too little data: {reason}. {advice}",
                reason=reason,
                advice=own[0] if own else RARELY_DRAWN,
            )
    diagnostics._warn(pair)
