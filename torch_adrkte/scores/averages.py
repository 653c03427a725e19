"""Each arm's doubly robust mean of fixed functions of the outcome, in one pass over the log."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_adrkte.regression import Block, Regression, Targets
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
    residual_variance: Tensor
    """``(2, m)``: the part of an arm's ``variance`` that its squared residuals make up."""
    squares: Tensor
    """``(2, m)``: the sum of squared residuals over an arm's draws."""
    fourth_powers: Tensor
    """``(2, m)``: the sum of their squares."""
    counts: Tensor
    """``(2, 1)``: how many draws those sums hold."""
    inverse_size: Tensor
    """``(2, 1)``: the variance that residuals of variance 1 would give an arm's estimate."""

    def shortfall(self, residual_variance: Tensor) -> Tensor:
        """``(2, m)``: what ``variance`` would gain, had residuals of this size come as expected."""
        return residual_variance * self.inverse_size - self.residual_variance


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


def average(
    regression: Regression, targets: Targets, contrast: Contrast, weights: Tensor
) -> Averages:
    """Average the scores ``m(a) + [A = a] (z - m(a)) / pi(a)`` of both arms, on the CPU."""
    totals: list[Tensor] = []
    for block in regression.stream(targets):
        sums = _block_sums(block, contrast[block.rows], weights[block.rows])
        totals = [old + new for old, new in zip(totals, sums, strict=True)] if totals else sums
    estimate, linear, square, product, *residual_sums = (total.cpu() for total in totals)

    squared_weights = weights.square()
    centring = linear - estimate * float(squared_weights.sum()) / 2
    variance = (square - 2 * estimate * centring).clamp_min(0)
    covariance = product - estimate[:, 1:] * centring[:, :-1] - estimate[:, :-1] * centring[:, 1:]
    residual_variance, squares, fourth_powers = residual_sums
    return Averages(
        estimate,
        variance,
        covariance,
        residual_variance,
        squares,
        fourth_powers,
        counts=(contrast.drawn & (weights > 0)).sum(dim=1, keepdim=True).cpu(),
        inverse_size=(contrast.probabilities.reciprocal() @ squared_weights)[:, None].cpu(),
    )


def _block_sums(block: Block, contrast: Contrast, weights: Tensor) -> list[Tensor]:
    residuals = torch.stack([block.gap, block.gap + block.difference])
    importance, squared_weights = contrast.importance, weights.square()
    first, second = torch.addcmul(block.target, (importance - 1)[:, None], residuals)
    scores = torch.stack([first, second, first - second])
    squares = residuals.square_().mul_((contrast.drawn & (weights > 0))[:, None])
    return [
        scores @ weights,
        scores @ squared_weights,
        scores.square() @ squared_weights,
        (scores[:, 1:] * scores[:, :-1]) @ squared_weights,
        (squares @ (weights * importance).square()[..., None])[..., 0],
        squares.sum(dim=2),
        squares.square().sum(dim=2),
    ]
