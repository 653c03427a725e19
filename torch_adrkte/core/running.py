"""A witness that is learnt as the log goes by, in finite features: the online test's scorer."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.pieces import SHORT_BLOCK, carry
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
    _, target, gap, difference = residuals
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
    total_weights, total_weight = _before_each_round(sums.total_weight, on_outcomes)
    scale = _inverse_norm(squared_norms, total_weights, magnitude)
    if is_short:
        counted, n_errors = _before_each_round(sums.n_errors, contrast.in_pair.double())
    else:
        counted, n_errors = carry(sums.n_errors, contrast.in_pair.sum(dim=-1, keepdim=True))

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
    and then the sum of its squared products with earlier blocks' errors, and with its own block's
    earlier ones if that ``is_short``.
    """
    gap = formed(gap)
    on_gap, on_difference, error_on_gap, error_on_difference = factors.split(1, dim=-2)
    witnesses, total = _before_each_round(total, (on_gap * gap).addcmul_(on_difference, difference))
    errors = (error_on_gap * gap).addcmul_(error_on_difference, difference)
    earlier, moments = carry(moments, errors @ errors.mT)
    squared_errors = _dot(witnesses, earlier @ witnesses)
    if is_short:
        within = (errors.mT @ witnesses).triu_(1).square_()
        squared_errors = squared_errors + within.sum(dim=-2, keepdim=True)
    products = [_dot(witnesses, other) for other in (witnesses, target, gap, difference)]
    return total, moments, [*products, squared_errors]


def _before_each_round(so_far: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """:func:`carry`, a round at a time: the sum before each, and after the piece."""
    before_block, after = carry(so_far, values.sum(dim=-1, keepdim=True))
    return torch.cat([before_block, values[..., :-1]], dim=-1).cumsum_(dim=-1), after


def _inverse_norm(squared: Tensor, total_weights: Tensor, magnitude: float) -> Tensor:
    is_zero = is_rounding_error(squared, total_weights, magnitude)
    return squared.masked_fill(is_zero, math.inf).rsqrt()


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(dim=-2, keepdim=True)
