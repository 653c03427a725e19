"""A witness that is learnt as the log goes by, in finite features: the online test's scorer."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.pieces import SHORT_BLOCK, before_each_block, before_each_round, carry
from torch_adrkte.core.ridge import Residuals
from torch_adrkte.core.witness import is_rounding_error
from torch_adrkte.ops.passes import MOST_FEATURES, Affine, can_fuse, formed, fused_products


class WitnessSums(NamedTuple):
    """What the rounds so far say of each pair's witness, and of the errors along any witness."""

    total: Tensor
    """``(P, M, m, 1)``: the weighted sum of the scores."""
    total_weight: Tensor
    """``(P, 1, 1, 1)``: the absolute weight that outcomes have in it."""
    error_moments: Tensor
    """``(P, M, m, m)``."""
    n_errors: Tensor
    """``(P, 1, 1, 1)``."""

    def direction(self, magnitude: float) -> Tensor:
        """``(P, M, m)``: the unit witness of all rounds so far, or zero."""
        squared = _dot(self.total, self.total)
        return (self.total * _inverse_norm(squared, self.total_weight, magnitude))[..., 0]


class Projection(NamedTuple):
    """Rounds, each along the unit witness of its own past."""

    target: Tensor
    gap: Tensor
    """It may be 0 in the rounds that drew a third arm, where no score or error reads it."""
    difference: Tensor
    error_variance: Tensor
    """The past's mean squared error along that witness."""


def project_on_past(
    sums: WitnessSums | None,
    residuals: Residuals,
    contrast: Contrast,
    weights: Tensor,
    *,
    magnitude: float,
) -> tuple[WitnessSums, Projection]:
    """Project each round on the witness of the rounds before it, then learn from it.

    ``magnitude`` is the size of the kernel, by which rounding error is told from a witness.
    """
    target, gap, difference = residuals.target, residuals.lazy_gap, residuals.difference
    sums = sums or _no_rounds(difference)
    # A long block has a long past, and can do without its own errors.
    is_short = difference.shape[-1] <= SHORT_BLOCK

    on_scores = (weights * factor for factor in contrast.score_factors)
    factors = torch.cat([*on_scores, *contrast.error_factors], dim=-2)
    arguments = (target, gap, difference, factors, sums.total, sums.error_moments)
    is_fused = difference.shape[-2] <= MOST_FEATURES and can_fuse(target, difference, factors)
    multiply = fused_products if is_fused else _products
    total, error_moments, (squared_norms, *along, squared_errors) = multiply(*arguments, is_short)

    on_outcomes = weights * torch.add(*contrast.importance)
    total_weights, total_weight = before_each_round(sums.total_weight, on_outcomes)
    scale = _inverse_norm(squared_norms, total_weights, magnitude)
    past = before_each_round if is_short else before_each_block
    counted, n_errors = past(sums.n_errors, contrast.in_pair.double())

    error_variance = scale.square() * squared_errors / counted.clamp_min(1)
    projected, gap, difference = (scale * product for product in along)
    later = WitnessSums(total, total_weight, error_moments, n_errors)
    return later, Projection(projected, gap, difference, error_variance)


def _no_rounds(like: Tensor) -> WitnessSums:
    _, n_pairs, n_metrics, m, _ = like.shape
    count, moments = like.new_zeros(n_pairs, 1, 1, 1), like.new_zeros(n_pairs, n_metrics, m, m)
    return WitnessSums(moments[..., :1], count, moments, count)


def _products(
    target: Tensor,
    gap: Tensor | Affine,
    difference: Tensor,
    factors: Tensor,
    total: Tensor,
    moments: Tensor,
    is_short: bool,
) -> tuple[Tensor, Tensor, Sequence[Tensor]]:
    """Advance ``total`` and the errors' ``moments``, and multiply by each round's raw witness.

    ``factors`` has four rows: the weighted score's on ``gap`` and ``difference``, then the
    error's. The products are with the witness itself, ``target``, ``gap`` and ``difference``,
    and then :func:`past_squares`.
    """
    gap = formed(gap)
    on_gap, on_difference, error_on_gap, error_on_difference = factors.split(1, dim=-2)
    witnesses, total = before_each_round(total, (on_gap * gap).addcmul_(on_difference, difference))
    errors = (error_on_gap * gap).addcmul_(error_on_difference, difference)
    squared_errors, moments = past_squares(moments, errors, witnesses, is_short)
    products = [_dot(witnesses, other) for other in (witnesses, target, gap, difference)]
    return total, moments, [*products, squared_errors]


def past_squares(
    moments: Tensor, errors: Tensor, witnesses: Tensor, is_short: bool
) -> tuple[Tensor, Tensor]:
    """The sum of the past's squared errors along each witness, and the errors' new ``moments``.

    The past is the earlier blocks, and the earlier rounds of a block that ``is_short``.
    """
    earlier, moments = carry(moments, errors @ errors.mT)
    squares = _dot(witnesses, earlier @ witnesses)
    if is_short:
        squares = squares + (errors.mT @ witnesses).triu_(1).square_().sum(dim=-2, keepdim=True)
    return squares, moments


def _inverse_norm(squared: Tensor, total_weights: Tensor, magnitude: float) -> Tensor:
    is_zero = is_rounding_error(squared, total_weights, magnitude)
    return squared.masked_fill(is_zero, math.inf).rsqrt()


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(dim=-2, keepdim=True)
