"""The one place where variances are summed: each round's, and that of the scores' weighted sum."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import vecdot

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import sums_before
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.devices import spans
from torch_adrkte.ops import History
from torch_adrkte.policies.policy import ReplayablePolicy

# An imputed variance a little over the realized one is mostly noise, or the effect itself, so this
# share of the excess is forgiven. One many times over means unseen events, so the pardon is capped.
PARDON = 0.25


@dataclass(frozen=True, eq=False)
class Scores:
    """What the scored rounds say. Every array has one entry for each of ``rounds``."""

    rounds: Tensor
    projected: Tensor
    scores: Tensor
    sigma: Tensor
    weights: Tensor
    spread: Tensor
    """0-d: the standard deviation of the weighted sum of scores."""

    @property
    def statistic(self) -> Tensor:
        return self.weights @ self.scores / torch.where(self.spread > 0.0, self.spread, 1.0)


def guarded_spread(
    contrast: Contrast,
    weights: Tensor,
    scores: Tensor,
    gap: Tensor,
    difference: Tensor,
    witness_values: Tensor,
) -> Tensor:
    """The standard deviation of the weighted scores' sum: the realized one, guarded from below.

    The realized variance is too small when the rare arm happens not to be drawn. The imputed one
    is too small when the arms' marginal laws agree but their conditional laws do not. Both are
    when a rare outcome does not recur, so that the scores hold only the regression's noise.
    """
    # A training step's time goes by the number of operations, even those that only slice or stack.
    add_up = _span_sums if len([*spans(weights)]) == 1 else variance_sums
    return spread_of(add_up(contrast.tempered(), weights, scores, gap, difference), witness_values)


def variance_sums(
    contrast: Contrast, weights: Tensor, scores: Tensor, gap: Tensor, difference: Tensor
) -> Tensor:
    """All that :func:`guarded_spread` needs of some rounds, as ``(4, ...)`` sums."""
    arrays = weights, scores, gap, difference
    parts = [
        _span_sums(contrast[rows], *(each[..., rows] for each in arrays)) for rows in spans(weights)
    ]
    return torch.stack([*map(torch.stack, parts)]).sum(dim=0)


def spread_of(sums: Tensor | tuple[Tensor, ...], witness_values: Tensor) -> Tensor:
    """:func:`guarded_spread`, from the :func:`variance_sums` of all rounds."""
    realized, imputed, inflation, n_rounds = sums
    cap = PARDON * realized
    pardoned = torch.add(cap, imputed, alpha=1 - PARDON), imputed - cap
    # What one of the pair's rounds would add if its error were half the witness's range.
    extent = witness_values.amax(dim=-1) - witness_values.amin(dim=-1)
    floor = extent.square() * (inflation / n_rounds.clamp_min(1) / 4.0)
    variance = torch.stack([realized, *pardoned, floor]).amax(dim=0)
    is_positive = variance > 0.0
    return variance.where(is_positive, 1.0).sqrt() * is_positive


def _span_sums(
    contrast: Contrast, weights: Tensor, scores: Tensor, gap: Tensor, difference: Tensor
) -> tuple[Tensor, ...]:
    """The realized and imputed variance, that of unit errors, and the pair's weighted rounds."""
    squares = weights.square()
    return (
        vecdot(scores.square(), squares),
        vecdot(contrast.imputed_variance(gap, difference), squares),
        vecdot(contrast.inverse_overlap, squares),
        (contrast.in_pair & (squares > 0.0)).sum(dim=-1, dtype=squares.dtype),
    )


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
    contrast: Contrast | None = None,
) -> Replay:
    """Run the fused op over the log. ``history`` marks the rounds to recycle: all by default."""
    contrast = Contrast.between(assignment, pair) if contrast is None else contrast
    first, second = contrast.drawn.double().unbind()
    counted = torch.ones_like(assignment.chosen) if history is None else history.double()
    rounds = History(
        action=assignment.actions,
        weight=counted / assignment.chosen,
        residual=torch.addcmul((first - second) * gap, second, difference, value=-1),
        difference=difference if history is None else difference * counted,
        gap=gap,
        pair_weight=counted * contrast.in_pair / contrast.probabilities.sum(dim=0),
    )
    n_past = sums_before(counted)[:-1].clamp_min(1)
    mean, square, imputed = (policy._replay(rounds, pair).T / n_past).unbind()
    return Replay(torch.addcmul(square, mean, mean, value=-1).clamp_min(0.0), imputed)


def trailing_variance(contrast: Contrast, gap: Tensor, difference: Tensor) -> Tensor:
    """The past's mean squared error times its recent inverse overlap. It needs no matrix."""
    total = sums_before(contrast.errors(gap, difference).square())[..., :-1]
    count = sums_before(contrast.in_pair)[:-1].clamp_min(1)
    return total * (contrast.trailing_inverse_overlap / count)
