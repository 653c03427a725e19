"""A pair of arms (a, a'), and the doubly robust score of their difference."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_adrkte.assignment import Assignment
from torch_adrkte.inputs.arrays import Rows
from torch_adrkte.scores.overlap import guess_probabilities

NEGLIGIBLE_CHANCE = 0.002
WORST_BIAS = 0.1
"""The most that the draws which are written off can add to a squared statistic."""


@dataclass(frozen=True, eq=False)
class Contrast:
    """How a pair of arms was drawn in each round.

    The methods take a regression's ``gap`` z - m(a) and ``difference`` m(a) - m(a'), with time
    as their last axis. Slice the contrast to match a block of rounds.
    """

    drawn: Tensor
    """``(2, T)`` bool: where a, and where a', was drawn."""
    probabilities: Tensor
    """``(2, T)``: pi_t(a | X_t) and pi_t(a' | X_t). Exact at least where that arm was drawn."""

    @classmethod
    def between(cls, assignment: Assignment, pair: tuple[int, int]) -> "Contrast":
        """The contrast of two arms, given by their positions."""
        drawn = torch.stack([assignment.actions == arm for arm in pair])
        if assignment.table is not None:
            return cls(drawn, torch.stack([assignment.table[:, arm] for arm in pair]))
        return cls(drawn, guess_probabilities(drawn, assignment.chosen, len(assignment.labels)))

    def __len__(self) -> int:
        return self.drawn.shape[1]

    def __getitem__(self, rows: Rows) -> "Contrast":
        return Contrast(self.drawn[:, rows], self.probabilities[:, rows])

    @property
    def in_pair(self) -> Tensor:
        """``(T,)`` bool: where either arm was drawn."""
        return self.drawn[0] | self.drawn[1]

    @property
    def importance(self) -> Tensor:
        """``(2, T)``: 1 / probability where the arm was drawn, else 0."""
        return self.drawn / self.probabilities

    @property
    def inverse_overlap(self) -> Tensor:
        """``(T,)``: 1 / pi(a) + 1 / pi(a'), the factor by which a round's variance is inflated."""
        return self.probabilities.reciprocal().sum(dim=0)

    def tempered(self) -> "Contrast":
        """For variance guards: this contrast with its all but impossible draws made less extreme.

        An undrawn arm at 1e-6 adds a million rounds' variance, for an event too unlikely to matter
        to the level. Where the chance of any such draw is negligible, only their bias counts.
        """
        is_remote = (self.probabilities < NEGLIGIBLE_CHANCE) & ~self.drawn
        if not is_remote.any():
            return self
        chances = self.probabilities[is_remote].sort().values
        # Equal chances are written off together or not at all.
        totals = chances.cumsum(dim=0)[torch.searchsorted(chances, chances, right=True) - 1]
        count = int((totals <= NEGLIGIBLE_CHANCE).sum())
        if not count:
            return self
        raised = self.probabilities.clamp_min(WORST_BIAS / count)
        is_remote &= self.probabilities <= chances[count - 1]
        return Contrast(self.drawn, torch.where(is_remote, raised, self.probabilities))

    def scores(self, gap: Tensor, difference: Tensor, weights: Tensor | float = 1.0) -> Tensor:
        """+-(z - m(A)) / pi(A) + m(a) - m(a'), whose mean given the past is the arms' contrast."""
        first, second = self.importance
        return torch.addcmul(weights * (first - second) * gap, weights * (1 - second), difference)

    def score_weights(self) -> tuple[Tensor, Tensor]:
        """The score as a linear form: ``(T,)`` weights on z and ``(2, T)`` on m(a) and m(a')."""
        first, second = self.importance
        return first - second, torch.stack([1 - first, second - 1])

    def errors(self, gap: Tensor, difference: Tensor) -> Tensor:
        """e = z - (1 - p) m(a) - p m(a'), with p = pi(a) / (pi(a) + pi(a')); 0 on a third arm."""
        share = self.probabilities[0] / self.probabilities.sum(dim=0)
        return torch.addcmul(gap, share, difference) * self.in_pair

    def imputed_variance(self, gap: Tensor, difference: Tensor) -> Tensor:
        """The score's variance given X and Y, if the arms have the same law given X.

        It is the same whichever of the pair was drawn, so it sees a rare arm before it is drawn.
        """
        first, second = self.probabilities
        odds_of_others = (1 / (first + second) - 1).clamp_min(0)
        errors = self.errors(gap, difference)
        return errors.square() / (first * second) + odds_of_others * difference.square()
