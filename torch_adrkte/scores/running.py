"""A witness that is learnt as the log goes by, in finite features."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.features.space import Space
from torch_adrkte.regression import Block
from torch_adrkte.scores.contrast import Contrast
from torch_adrkte.scores.overlap import sums_before
from torch_adrkte.scores.witness import is_rounding_error

SHORT_BLOCK = 512
"""Errors from earlier in a block count only in blocks this short; longer ones have a long past."""


class Projection(NamedTuple):
    """A block's rounds, each along the unit witness of its own past: ``(n,)`` each."""

    target: Tensor
    gap: Tensor
    difference: Tensor
    error_variance: Tensor
    """The past's mean squared error along that witness."""


class RunningWitness:
    """The weighted sum of all scores so far, and the second moments of all errors so far."""

    def __init__(self, space: Space, n_features: int) -> None:
        zeros = torch.zeros(n_features, dtype=torch.float64, device=space.variable.device)
        self.space = space
        self.total = zeros
        self.total_weight = zeros.sum()
        self.error_moments = zeros.outer(zeros)
        self.n_errors = zeros.sum()

    def advance(self, block: Block, contrast: Contrast, weights: Tensor) -> Projection:
        """Project each round on the witness of the rounds before it, then learn from it."""
        errors = contrast.errors(block.gap, block.difference)
        totals = sums_before(contrast.scores(block.gap, block.difference, weights))
        totals += self.total[:, None]
        total_weights = self.total_weight + sums_before(weights * contrast.importance.sum(dim=0))
        witnesses = totals[:, :-1]
        scale = self._inverse_norm(witnesses, total_weights[:-1])

        squared_errors = _dot(witnesses, self.error_moments @ witnesses)
        n_errors = self.n_errors + sums_before(contrast.in_pair)
        if len(contrast) <= SHORT_BLOCK:
            squared_errors += (witnesses.T @ errors).tril_(-1).square_().sum(dim=1)
            counted = n_errors[:-1]
        else:
            counted = self.n_errors
        self.total, self.total_weight = totals[:, -1].clone(), total_weights[-1]
        self.error_moments, self.n_errors = self.error_moments + errors @ errors.T, n_errors[-1]
        return Projection(
            scale * _dot(witnesses, block.target),
            scale * _dot(witnesses, block.gap),
            scale * _dot(witnesses, block.difference),
            scale.square() * squared_errors / counted.clamp_min(1),
        )

    def direction(self) -> Tensor:
        """The unit witness of all rounds so far, or zero."""
        return self.total * self._inverse_norm(self.total[:, None], self.total_weight)

    def _inverse_norm(self, witnesses: Tensor, total_weights: Tensor) -> Tensor:
        squared = _dot(witnesses, witnesses)
        return torch.where(
            is_rounding_error(squared, total_weights, self.space), 0, squared.rsqrt()
        )


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(dim=0)
