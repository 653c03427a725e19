"""All checks of a log in one object, and the warnings that they give rise to."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from torch_adrkte.assignment import Assignment, read_assignment
from torch_adrkte.diagnostics.agreement import agreement_pvalue
from torch_adrkte.diagnostics.support import ArmSupport, measure_support, overlap_doubt
from torch_adrkte.exceptions import OverlapWarning, PropensityWarning, warn
from torch_adrkte.experiment import working_device
from torch_adrkte.inputs.arrays import check_aligned
from torch_adrkte.results import plain, table

DISAGREEMENT_LEVEL = 1e-3


@dataclass(frozen=True, repr=False)
class Diagnostics:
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

    @property
    def doubts(self) -> tuple[str, ...]:
        """Everything that is doubtful about the log, in plain words."""
        overlap = (overlap_doubt(arm, len(self.arms)) for arm in self.arms)
        return tuple(doubt for doubt in (self._disagreement(), *overlap) if doubt)

    def to_dict(self) -> dict[str, Any]:
        """The diagnostics as plain Python values, ready for JSON."""
        return plain({**asdict(self), "doubts": self.doubts})

    def __repr__(self) -> str:
        headers = ["arm", "rounds", "effective size", "smallest probability"]
        rows = [
            [repr(arm.label), arm.count, f"{arm.effective_sample_size:.1f}", arm.min_probability]
            for arm in self.arms
        ]
        agreement = f"Probabilities against actions: p = {self.agreement_pvalue:.3g}"
        return "\n".join([table(rows, headers), agreement, *self.doubts])

    def _disagreement(self) -> str | None:
        if self.agreement_pvalue > DISAGREEMENT_LEVEL:
            return None
        return (
            f"The probabilities do not agree with the actions (p = {self.agreement_pvalue:.1g}), "
            "so no result from this log can be trusted. Check that the drawn arm's probability "
            "was not given as one fixed arm's or the reverse, that the arms are not swapped, and "
            "that no rounds were filtered out."
        )

    def _warn(self, arms: Iterable[int]) -> None:
        """Raise the warnings that concern a comparison of the arms at these positions."""
        if disagreement := self._disagreement():
            warn(disagreement, PropensityWarning)
        for arm in arms:
            if doubt := overlap_doubt(self.arms[arm], len(self.arms)):
                warn(doubt, OverlapWarning)


def diagnose(A: Any, pi_matrix: Any) -> Diagnostics:
    """Check a log's overlap, and that its probabilities agree with its actions.

    Every test does this too, and warns of what it finds. This function only reports.

    Parameters
    ----------
    A, pi_matrix
        As for :func:`adr_kte`.
    """
    check_aligned(A=A, pi_matrix=getattr(pi_matrix, "probabilities", pi_matrix))
    return examine(read_assignment(A, pi_matrix, working_device(A, pi_matrix)))


def examine(assignment: Assignment, warn_of: Iterable[int] | None = None) -> Diagnostics:
    """Diagnose a validated log, and warn of what concerns the arms ``warn_of``, if given."""
    found = Diagnostics(
        measure_support(assignment), agreement_pvalue(assignment), assignment.table is None
    )
    if warn_of is not None:
        found._warn(warn_of)
    return found
