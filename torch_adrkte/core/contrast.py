"""A pair of arms (a, a'), and the doubly robust score of their difference."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import torch
from torch import Tensor

from torch_adrkte.core.overlap import guess_probabilities, trailing_mean
from torch_adrkte.data.arrays import Rows
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.labels import distinct_arms
from torch_adrkte.devices import move

NEGLIGIBLE_CHANCE = 0.002
WORST_BIAS = 0.1
"""The most that the draws which are written off can add to a squared statistic."""

Kind = TypeVar("Kind", bound="Contrast")


@dataclass(frozen=True, eq=False)
class Contrast:
    """How a pair of arms was drawn in each round.

    The methods take a regression's ``gap`` z - m(a) and ``difference`` m(a) - m(a'), with time
    as their last axis. Between the arms' axis and time's there may be others, such as one for
    pairs. Indexing selects rounds.
    """

    drawn: Tensor
    """``(2, ..., T)`` bool: where a, and where a', was drawn."""
    probabilities: Tensor
    """``(2, ..., T)``: pi_t(a | X_t) and pi_t(a' | X_t). Exact at least where the arm was drawn."""

    @classmethod
    def between(cls: type[Kind], assignment: Assignment, pair: tuple[int, int]) -> Kind:
        """The contrast of two arms, given by their positions."""
        return cls(*_arms(assignment, pair))

    @classmethod
    def among(cls, assignment: Assignment, pairs: Sequence[tuple[int, int]]) -> "Contrast":
        """The contrasts of P pairs, as ``(2, P, T)``."""
        arms, places = distinct_arms(pairs)
        parts = _arms(assignment, arms)
        if places != [(0, 1)]:
            index = move(torch.tensor(places, device="cpu").T.flatten(), parts[0].device)
            parts = parts[0].index_select(0, index), parts[1].index_select(0, index)
        return cls(*(part.unflatten(0, (2, -1)) for part in parts))

    def __len__(self) -> int:
        return self.drawn.shape[-1]

    def __getitem__(self, rows: Rows) -> "Contrast":
        return Contrast(self.drawn[..., rows], self.probabilities[..., rows])

    @cached_property
    def in_pair(self) -> Tensor:
        """``(..., T)`` bool: where either arm was drawn."""
        return self.drawn[0] | self.drawn[1]

    @cached_property
    def importance(self) -> Tensor:
        """``(2, ..., T)``: 1 / probability where the arm was drawn, else 0."""
        return self.drawn / self.probabilities

    @property
    def inverse_overlap(self) -> Tensor:
        """``(..., T)``: 1 / pi(a) + 1 / pi(a'), the factor that inflates a round's variance."""
        return self.probabilities.reciprocal().sum(dim=0)

    @property
    def trailing_inverse_overlap(self) -> Tensor:
        """``(..., T)``: its mean over the rounds just before each."""
        return trailing_mean(self.inverse_overlap)

    @property
    def score_factors(self) -> tuple[Tensor, Tensor]:
        """What :meth:`scores` multiplies ``gap`` and ``difference`` by."""
        first, second = self.importance.unbind()
        return first - second, 1.0 - second

    @property
    def error_factors(self) -> tuple[Tensor, Tensor]:
        """What :meth:`errors` multiplies them by."""
        (first, second), in_pair = self.probabilities.unbind(), self.in_pair.double()
        return in_pair, (in_pair * first).div_(first + second)

    def tempered(self) -> "Contrast":
        """For variance guards: this contrast with its all but impossible draws made less extreme.

        An undrawn arm at 1e-6 adds a million rounds' variance, for an event too unlikely to matter
        to the level. Where the chance of any such draw is negligible, only their bias counts.
        """
        is_remote = (self.probabilities < NEGLIGIBLE_CHANCE) & ~self.drawn
        if not is_remote.any():
            return self
        by_pair = (
            part.reshape(2, -1, len(self)).unbind(1) for part in (self.probabilities, is_remote)
        )
        raised = torch.stack(list(map(_temper, *by_pair)), dim=1)
        return Contrast(self.drawn, raised.view_as(self.probabilities))

    def scores(self, gap: Tensor, difference: Tensor, weights: Tensor | None = None) -> Tensor:
        """+-(z - m(A)) / pi(A) + m(a) - m(a'), whose mean given the past is the arms' contrast."""
        on_gap, on_difference = self.score_factors
        scores = torch.addcmul(on_gap * gap, on_difference, difference)
        return scores if weights is None else scores * weights

    def score_weights(self) -> tuple[Tensor, Tensor]:
        """The score as a linear form: ``(T,)`` weights on z and ``(2, T)`` on m(a) and m(a')."""
        first, second = self.importance.unbind()
        return first - second, torch.stack([1.0 - first, second - 1.0])

    def errors(self, gap: Tensor, difference: Tensor) -> Tensor:
        """e = z - (1 - p) m(a) - p m(a'), with p = pi(a) / (pi(a) + pi(a')); 0 on a third arm."""
        on_gap, on_difference = self.error_factors
        return torch.addcmul(on_gap * gap, on_difference, difference)

    def imputed_variance(self, gap: Tensor, difference: Tensor) -> Tensor:
        """The score's variance given X and Y, if the arms have the same law given X.

        It is the same whichever of the pair was drawn, so it sees a rare arm before it is drawn.
        """
        first, second = self.probabilities.unbind()
        odds_of_others = ((first + second).reciprocal() - 1.0).relu()
        errors = self.errors(gap, difference)
        return torch.addcdiv(odds_of_others * difference.square(), errors.square(), first * second)


def _arms(assignment: Assignment, arms: Sequence[int]) -> tuple[Tensor, Tensor]:
    """Where each of these arms was drawn, and its probabilities: ``(K, T)`` each."""
    drawn = assignment.drawn(arms)
    if assignment.table is not None:
        return drawn, torch.stack([assignment.table[:, arm] for arm in arms])
    return drawn, guess_probabilities(drawn, assignment.chosen, len(assignment.labels))


def _temper(probabilities: Tensor, is_remote: Tensor) -> Tensor:
    """Raise one pair's remotest chances, as many as add up to a negligible one."""
    chances = probabilities[is_remote].sort().values
    # Equal chances are written off together or not at all.
    totals = chances.cumsum(dim=0)[torch.searchsorted(chances, chances, right=True) - 1]
    count = int((totals <= NEGLIGIBLE_CHANCE).sum())
    if not count:
        return probabilities
    is_written_off = is_remote & (probabilities <= chances[count - 1])
    return torch.where(is_written_off, probabilities.clamp_min(WORST_BIAS / count), probabilities)
