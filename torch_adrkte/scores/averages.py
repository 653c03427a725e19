"""Each arm's doubly robust mean of fixed functions of the outcome, in one pass over the log."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_adrkte.regression import Block
from torch_adrkte.scores.contrast import Contrast
from torch_adrkte.scores.overlap import sums_before, trailing_mean


@dataclass(frozen=True, eq=False)
class Averages:
    """Weighted means of the scores of m targets. Three rows stand for a, a' and a - a'."""

    estimate: Tensor
    """``(3, m)``."""
    variance: Tensor
    """``(3, m)``: the estimate's variance, as the scores realized it."""
    covariance: Tensor
    """``(3, m - 1)``: likewise between each target and the next."""
    inverse_size: Tensor
    """``(2, 1)``: the variance that residuals of variance 1 are expected to give each arm."""
    realized_inverse_size: Tensor
    """``(2, 1)``: the same, from the rounds in which the arm was in fact drawn."""


def stabilizing_weights(contrast: Contrast) -> Tensor:
    """``(T,)`` weights that sum to 1 and give every round's score about the same variance.

    Up to their sum they are known before X_t is, so they favour no context. Both arms share them,
    so a drift common to both cancels. They start once the pair has an outcome to predict from.
    """
    has_past = sums_before(contrast.in_pair)[:-1] > 0
    weights = trailing_mean(contrast.inverse_overlap).rsqrt() * has_past
    return weights / weights.sum()


def outcomes_of_pair(outcomes: Tensor, contrast: Contrast) -> Tensor:
    """Put the pair's first outcome in every other arm's rounds.

    Scores never read those, but the regression shrinks towards round 0, whichever arm it got.
    """
    return torch.where(contrast.in_pair, outcomes, outcomes[contrast.in_pair][0])


def average(blocks: Iterable[Block], contrast: Contrast, weights: Tensor) -> Averages:
    """Average the scores ``m(a) + [A = a] (z - m(a)) / pi(a)``. The result is on the CPU."""
    totals: list[Tensor] = []
    for block in blocks:
        sums = _block_sums(block, contrast[block.rows], weights[block.rows])
        totals = [old + new for old, new in zip(totals, sums, strict=True)] if totals else sums
    estimate, linear, square, product = (total.cpu() for total in totals)

    # The sums of weight^2 (score - estimate)^2 and of its neighbours' products, multiplied out.
    squared_weights = weights.square()
    centring = linear - estimate * float(squared_weights.sum()) / 2
    return Averages(
        estimate,
        (square - 2 * estimate * centring).clamp_min(0),
        product - estimate[:, 1:] * centring[:, :-1] - estimate[:, :-1] * centring[:, 1:],
        (contrast.tempered().probabilities.reciprocal() @ squared_weights)[:, None].cpu(),
        (contrast.importance.square() @ squared_weights)[:, None].cpu(),
    )


def _block_sums(block: Block, contrast: Contrast, weights: Tensor) -> list[Tensor]:
    first, second = contrast.importance - 1
    scores = block.gap.new_empty(3, *block.gap.shape)
    torch.addcmul(block.target, first, block.gap, out=scores[0])
    torch.addcmul(block.target, second, block.gap + block.difference, out=scores[1])
    torch.sub(scores[0], scores[1], out=scores[2])
    weighted = scores.mul_(weights)
    return [
        weighted.sum(dim=2),
        weighted @ weights,
        torch.linalg.vecdot(weighted, weighted),
        torch.linalg.vecdot(weighted[:, 1:], weighted[:, :-1]),
    ]
