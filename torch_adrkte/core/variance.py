"""Each round's conditional variance, estimated from its past."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import sums_before, trailing_mean
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.ops import History
from torch_adrkte.policies.policy import ReplayablePolicy


class Replay(NamedTuple):
    """Two estimates of each round's variance, from past rounds replayed under its policy."""

    recycled: Tensor
    """The paper's (M2 - M1^2)+."""
    imputed: Tensor
    """The mean of the past rounds' imputed variance."""


def replay(
    policy: ReplayablePolicy,
    assignment: Assignment,
    pair: tuple[int, int],
    gap: Tensor,
    difference: Tensor,
    history: Tensor | None = None,
) -> Replay:
    """Run the fused op over the log. ``history`` marks the rounds to recycle: all by default."""
    contrast = Contrast.between(assignment, pair)
    first, second = contrast.drawn
    counted = torch.ones_like(assignment.chosen) if history is None else history.double()
    rounds = History(
        action=assignment.actions,
        weight=counted / assignment.chosen,
        residual=first * gap - second * (gap + difference),
        difference=difference * counted,
        gap=gap,
        pair_weight=counted * contrast.in_pair / contrast.probabilities.sum(dim=0),
    )
    n_past = sums_before(counted)[:-1].clamp_min(1)
    mean, square, imputed = policy._replay(rounds, pair).T / n_past
    return Replay((square - mean.square()).clamp_min(0), imputed)


def trailing_variance(contrast: Contrast, gap: Tensor, difference: Tensor) -> Tensor:
    """The past's mean squared error times its recent inverse overlap. It needs no matrix."""
    total = sums_before(contrast.errors(gap, difference).square())[..., :-1]
    count = sums_before(contrast.in_pair)[:-1].clamp_min(1)
    return total / count * trailing_mean(contrast.inverse_overlap)
