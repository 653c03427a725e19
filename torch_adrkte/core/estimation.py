"""What every estimate for one pair of arms shares: its weights, its regression and its scan."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.core.arm_means import ArmMeans
from torch_adrkte.core.averages import Averages, add_scores, average, stabilizing_weights
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.pooling import pooling_of
from torch_adrkte.core.ridge import Predictor, Targets
from torch_adrkte.core.scan import Scan, Scorer
from torch_adrkte.core.workspace import Workspace


class Estimation:
    """Doubly robust means of any targets, for the arms at the positions ``pair``.

    In a fixed design without contexts they are the arms' plain means, unless not ``plain``.
    If ``is_even``, every round counts alike, however noisy it is.
    """

    def __init__(
        self, workspace: Workspace, pair: tuple[int, int], plain: bool = True, is_even: bool = False
    ) -> None:
        self.workspace, self.pair = workspace, pair
        self.experiment = experiment = workspace.experiment
        assignment = experiment.assignment
        self.contrast = Contrast.between(assignment, pair)
        self.is_plain = (
            plain
            and assignment.is_fixed
            and workspace.contexts is None
            and min(assignment.counts[arm] for arm in pair) > 1
        )
        if self.is_plain:
            # Given the arms' counts, every order of the draws is as likely as any other.
            drawn = self.contrast.drawn
            self.contrast = Contrast(drawn, drawn.double().mean(1, keepdim=True).expand_as(drawn))
            self.weights = torch.full_like(assignment.chosen, 1 / len(assignment))
        else:
            self.weights = stabilizing_weights(self.contrast)
            if is_even:
                self.weights = self.weights.sign() / self.weights.count_nonzero()
        self.pooling = pooling_of(experiment, self.weights)

    def outcomes(self, purpose: str) -> Tensor:
        """Each row's scalar outcome, with the pair's first in every other arm's rows.

        Scores never read those, but the regression shrinks towards round 0, whichever arm it got.
        """
        outcomes = self.experiment.scalar_outcomes(purpose)
        in_pair = self.experiment.assignment.by_row(self.contrast.in_pair)
        return torch.where(in_pair, outcomes, outcomes[in_pair.byte().argmax()])

    def scan(
        self, targets: Targets, n_targets: int, scorer: Scorer
    ) -> tuple[Averages, list[Tensor]]:
        """The means of rounds' ``targets``, and whatever ``scorer`` keeps of each round."""
        contrast, weights = self.contrast, self.weights
        sums, kept = Scan.of_pair(
            self._predictor(n_targets), targets, contrast, weights, scorer
        ).run()
        found, factor = average(sums, contrast, weights), self.pooling.leverage(self.pair)
        variance, covariance = factor * found.variance, factor * found.covariance
        return replace(found, variance=variance, covariance=covariance), kept

    def shares(self, indicators: Targets, n_targets: int) -> Averages:
        """The means of rows' ``indicators``."""
        averages, _ = self.scan(self.pooling.targets(indicators), n_targets, add_scores)
        inflation = self.pooling.inflation()
        return replace(
            averages,
            inverse_size=averages.inverse_size * inflation,
            realized_inverse_size=averages.realized_inverse_size * inflation,
        )

    def facts(self, *notes: str) -> dict[str, Any]:
        """The fields that the result of any such estimate has."""
        return {
            **self.experiment.facts(self.pair, *notes),
            "weights": self.experiment.as_given(self.pooling.spread(self.weights)),
            "backend": "torch",
            "approximation": "exact"
            if self.is_plain or self.workspace.regresses_exactly
            else "low_rank",
        }

    def _predictor(self, n_targets: int) -> Predictor:
        if self.is_plain:
            return ArmMeans(self.contrast.drawn, n_targets, self.workspace.settings.memory_budget)
        return self.workspace.regression([self.pair], n_targets)
