"""Each arm's doubly robust mean of fixed functions of the outcome, in one pass over the log."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import sums_before, trailing_mean
from torch_adrkte.core.ridge import Residuals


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


class ScoreSums(NamedTuple):
    """Sums over rounds of weighted scores: ``(P, M, 3, m)``, for a, a' and a - a'."""

    total: Tensor
    linear: Tensor
    """With the weights squared."""
    square: Tensor
    product: Tensor
    """``(P, M, 3, m - 1)``: of each target's and the next one's."""


def stabilizing_weights(contrast: Contrast) -> Tensor:
    """``(T,)`` weights that sum to 1 and give every round's score about the same variance.

    Up to their sum they are known before X_t is, so they favour no context. Both arms share them,
    so a drift common to both cancels. They start once the pair has an outcome to predict from.
    """
    weights = raw_weights(contrast)
    return weights / weights.sum()


def raw_weights(contrast: Contrast) -> Tensor:
    """:func:`stabilizing_weights` before they are scaled, so that parts of a log compare."""
    has_past = sums_before(contrast.in_pair)[:-1] > 0
    return trailing_mean(contrast.inverse_overlap).rsqrt() * has_past


def add_scores(
    sums: ScoreSums | None, residuals: Residuals, contrast: Contrast, weights: Tensor
) -> tuple[ScoreSums, tuple[Tensor, ...]]:
    """The scan's scorer for ``m(a) + [A = a] (z - m(a)) / pi(a)``. It keeps nothing per round."""
    target, gap, difference = residuals.target, residuals.gap, residuals.difference
    over_first, over_second = (contrast.importance - 1) * weights
    weighted = target * weights
    first = torch.addcmul(weighted, over_first, gap)
    second = torch.addcmul(weighted, over_second, gap).addcmul_(over_second, difference)
    parts = [_sums_of(scores, weights) for scores in (first, second, first - second)]
    new = [torch.stack(rows, dim=-2).sum(dim=0) for rows in zip(*parts, strict=True)]
    return ScoreSums(*(new if sums is None else map(torch.add, sums, new))), ()


def average(sums: ScoreSums, contrast: Contrast, weights: Tensor) -> Averages:
    """Finish the sums of a sole pair and metric. The result is on the CPU."""
    estimate, linear, square, product = (total[0, 0].cpu() for total in sums)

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


def _sums_of(weighted: Tensor, weights: Tensor) -> ScoreSums:
    return ScoreSums(
        weighted.sum(dim=-1),
        (weighted @ weights.mT)[..., 0],
        torch.linalg.vecdot(weighted, weighted),
        torch.linalg.vecdot(weighted[..., 1:, :], weighted[..., :-1, :]),
    )
