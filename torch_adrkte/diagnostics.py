"""Can this log be trusted? Its checks in one object, and the warnings that they give rise to."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import torch

from torch_adrkte.data.agreement import agreement_pvalue
from torch_adrkte.data.arrays import count_rows
from torch_adrkte.data.experiment import Experiment, read_experiment
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.support import ArmSupport, lack_of_support, measure_support, overlap_doubt
from torch_adrkte.devices import Device, explaining_memory
from torch_adrkte.exceptions import OverlapWarning, PropensityWarning, SupportError, warn
from torch_adrkte.results import plain, table

__all__ = ["ArmSupport", "Diagnostics", "diagnose", "examine"]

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
            "that the rounds are in time order, with none filtered out."
        )

    def _warn(self, arms: Iterable[int]) -> None:
        """Raise the warnings that concern a comparison of the arms at these positions."""
        if disagreement := self._disagreement():
            warn(disagreement, PropensityWarning)
        for arm in arms:
            if doubt := overlap_doubt(self.arms[arm], len(self.arms)):
                warn(doubt, OverlapWarning)


@explaining_memory()
def diagnose(A: Any, pi_matrix: Any, *, X: Any = None, device: Device = None) -> Diagnostics:
    """Check a log's overlap, and that its probabilities agree with its actions.

    Every test does this too, and warns of what it finds. This function only reports.

    Parameters
    ----------
    A, pi_matrix
        As for :func:`adr_kte`.
    X : optional
        The contexts, which show some mistakes that the actions alone do not.
    device
        As for :func:`adr_kte`.
    """
    no_outcomes = torch.zeros(count_rows(A, "A"), device="cpu")
    settings = Settings(device=device)
    return examine(read_experiment(no_outcomes, X, A, pi_matrix, settings, min_rounds=1))


def examine(experiment: Experiment) -> Diagnostics:
    """Diagnose a validated log."""
    assignment = experiment.assignment
    agreement = agreement_pvalue(assignment, experiment.contexts)
    return Diagnostics(measure_support(assignment), agreement, assignment.table is None)


def vet_pair(experiment: Experiment, arms: Any) -> tuple[tuple[int, int], Diagnostics]:
    """Find the pair, refuse it if no test of it could be trusted, and warn of any doubt."""
    pair = experiment.pair(arms)
    diagnostics = examine(experiment)
    if diagnostics.chosen_only:
        for arm in pair:
            if reason := lack_of_support(diagnostics.arms[arm], chosen_only=True):
                raise SupportError(
                    f"Too few rounds support this pair: {reason}. With only the drawn arm's "
                    "probability logged, the variance of a scarce arm cannot be estimated. Log "
                    "every arm's probability, keep to the rounds in which both arms were on offer, "
                    "or collect more rounds."
                )
    diagnostics._warn(pair)
    return pair, diagnostics
