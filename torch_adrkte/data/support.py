"""How much a log can say about each arm, from sums over its rounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.labels import Label
from torch_adrkte.text import quoted

FEW_EFFECTIVE_ROUNDS = 10
SMALL_SHARE = 0.02
"""A probability under this fraction of a uniform policy's draws a warning."""
LOW_COVERAGE = 0.5
DOUBTFUL_DEFICIT, PLAIN_DEFICIT = 3.5, 6.0
FEWEST_DRAWS = 10
FEWEST_DRAWS_CHOSEN_ONLY = 30
ENTRIES_AT_ONCE = 2**22
LANES = 256


@dataclass(frozen=True)
class ArmSupport:
    """The evidence that a log holds on one arm.

    Attributes
    ----------
    label
        The arm, as it is spelt in ``A``.
    count : int
        How often it was drawn.
    effective_sample_size : float
        ``sum(w)^2 / sum(w^2)`` over its draws, with ``w`` one over the probability.
    min_probability : float or None
        Its smallest probability in the log; None if it has none there.
    coverage : float
        ``sum(w) / T``, which is near 1 if its draws can stand for all rounds.
    deficit : float
        How many standard errors ``coverage`` is under 1. Where only the drawn arm's probability
        is logged, this is the only sign that the arm could not always be drawn; elsewhere it is 0.
    """

    label: Label
    count: int
    effective_sample_size: float
    min_probability: float | None
    coverage: float
    deficit: float


class SupportSums(NamedTuple):
    """All that the arms' support needs of some rounds."""

    n_rounds: int
    sums: np.ndarray
    """``(4, K)``: each arm's draws, their weights and squared weights, and its rounds on offer."""
    least: np.ndarray
    """``(K,)``: its smallest probability."""

    def join(self, other: "SupportSums") -> "SupportSums":
        least = np.minimum(self.least, other.least)
        return SupportSums(self.n_rounds + other.n_rounds, self.sums + other.sums, least)

    def arms(self, labels: Sequence[Label], chosen_only: bool) -> tuple[ArmSupport, ...]:
        counts, total, squares, n_offers = self.sums
        coverage, deficit = total / np.maximum(n_offers, 1), np.zeros(len(labels))
        if chosen_only:
            # The weights' variance, had the missing rounds been like the ones that were seen.
            variance = np.maximum(squares / np.maximum(total, 1) - 1, 1)
            deficit = np.maximum(1 - coverage, 0) / np.sqrt(variance / self.n_rounds)
        return tuple(
            ArmSupport(
                label,
                int(counts[arm]),
                float(total[arm] ** 2 / squares[arm]) if counts[arm] else 0.0,
                float(self.least[arm]) if np.isfinite(self.least[arm]) else None,
                float(coverage[arm]),
                float(deficit[arm]),
            )
            for arm, label in enumerate(labels)
        )


def measure_support(assignment: Assignment, rounds: str = "all") -> tuple[ArmSupport, ...]:
    """Every arm's support, in the order of the labels."""
    return support_sums(assignment, rounds).arms(assignment.labels, assignment.table is None)


def support_sums(assignment: Assignment, rounds: str) -> SupportSums:
    """With "shared" ``rounds``, each arm's are over the rounds in which it could be drawn."""
    actions, chosen, n_arms = assignment.actions, assignment.chosen, len(assignment.labels)
    weights = chosen.clamp_min(1e-150).reciprocal_()  # Squares of larger weights overflow.
    table, n_offers = assignment.table, np.full(n_arms, len(actions))
    if table is None:
        least = minima(actions, n_arms, chosen)
    elif rounds == "all":
        least = table.amin(dim=0)
    else:
        least = torch.where(table > 0, table, math.inf).amin(dim=0)
        n_offers = (table > 0).sum(dim=0).cpu().numpy()
    sums = totals(actions, n_arms, weights, weights.square())
    *found, smallest = torch.cat([sums, least[None]]).cpu().numpy()
    return SupportSums(len(actions), np.stack([*found, n_offers]), smallest)


def overlap_doubt(arm: ArmSupport, n_arms: int) -> str | None:
    """Say why a test of this arm rests on few rounds, if it does."""
    name = quoted(arm.label)
    if arm.deficit > DOUBTFUL_DEFICIT:
        return (
            f"Arm {name} has draws that stand for only {arm.coverage:.0%} of the rounds. If "
            "it could not be drawn in the others, even a small p-value is not to be trusted."
        )
    if arm.effective_sample_size < FEW_EFFECTIVE_ROUNDS:
        cause = (
            f"an effective sample size of {arm.effective_sample_size:.1f} "
            f"(drawn in {arm.count} rounds)"
        )
    elif arm.min_probability is not None and arm.min_probability < SMALL_SHARE / n_arms:
        cause = f"probabilities down to {arm.min_probability:.2g}"
    elif arm.coverage < LOW_COVERAGE:
        cause = f"draws that stand for only {arm.coverage:.0%} of the rounds"
    else:
        return None
    return (
        f"Arm {name} has {cause}. With so little overlap, a large p-value says little "
        "about whether the arms differ."
    )


def lack_of_support(arm: ArmSupport, chosen_only: bool) -> str | None:
    """Say why this arm cannot be compared among many, if it cannot."""
    name = quoted(arm.label)
    if arm.min_probability == 0:
        return f"arm {name} had probability 0 in some rounds (drawn in {arm.count})"
    fewest = FEWEST_DRAWS_CHOSEN_ONLY if chosen_only else FEWEST_DRAWS
    if arm.count < fewest:
        return f"arm {name} was drawn in only {arm.count} rounds, where {fewest} are needed"
    if chosen_only and arm.effective_sample_size < FEW_EFFECTIVE_ROUNDS:
        return (
            f"arm {name} was drawn in {arm.count} rounds, but so unevenly that they count "
            f"as {arm.effective_sample_size:.1f}, where {FEW_EFFECTIVE_ROUNDS} are needed"
        )
    if arm.deficit > PLAIN_DEFICIT:
        return (
            f"the {arm.count} draws of arm {name} stand for only {arm.coverage:.0%} of the "
            "rounds, as if it could not be drawn in the others"
        )
    return None


def totals(groups: Tensor, n_groups: int, *weights: Tensor) -> Tensor:
    """``(1 + len(weights), n_groups)``: each group's count, then its sum of each weight."""
    if groups.is_cpu:
        sums = [groups.bincount(each, n_groups) for each in (None, *weights)]
        return torch.stack([each.double() for each in sums])
    # A GPU's histogram would have all its threads add to a few numbers, in no fixed order.
    numbers = torch.arange(n_groups, device=groups.device)[:, None]
    size, parts = max(ENTRIES_AT_ONCE // n_groups, 1), []
    for own, *values in zip(*(each.split(size) for each in (groups, *weights)), strict=True):
        is_member = own == numbers
        masked = [is_member, *(torch.where(is_member, each, 0) for each in values)]
        parts.append(torch.stack([each.sum(dim=1, dtype=torch.float64) for each in masked]))
    return torch.stack(parts).sum(dim=0)


def minima(groups: Tensor, n_groups: int, values: Tensor) -> Tensor:
    """``(n_groups,)``: each group's smallest value, or inf if it has none."""
    # Several places for each group, so that a GPU's threads do not all queue for a few.
    places = torch.arange(len(groups), device=groups.device).remainder_(LANES)
    least = values.new_full((n_groups * LANES,), math.inf)
    least.scatter_reduce_(0, places.add_(groups, alpha=LANES), values, "amin")
    return least.view(n_groups, LANES).amin(dim=1)
