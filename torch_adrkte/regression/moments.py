"""The pooled regression in finite features, where running sums are all that it needs."""

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from torch_adrkte.regression.base import ARM_CORRELATION


def arm_moments(features: Tensor, drawn: Tensor, targets: Tensor) -> Tensor:
    """Each arm's sum of ``feature x target`` over its rounds.

    ``features`` is ``(r, n)``, ``drawn`` ``(2, n)`` and ``targets`` ``(m, n)``; the result is
    ``(2, r, m)``. With the features as targets, it is each arm's Gram matrix.
    """
    if len(targets) < len(features):
        return features @ (drawn[:, None] * targets).mT
    return (drawn[:, None] * features) @ targets.T


def factorize(grams: Tensor, ridge: float) -> Tensor:
    """The ``(..., 2r, 2r)`` Cholesky factor of the normal equations, from ``(..., 2, r, r)`` sums.

    The penalty is the inverse of the arms' correlation matrix, which makes this the regression
    of :class:`PooledRidge`.
    """
    rank = grams.shape[-1]
    penalty = ridge / (1 - ARM_CORRELATION**2)
    system = grams.new_zeros(*grams.shape[:-3], 2 * rank, 2 * rank)
    system[..., :rank, :rank], system[..., rank:, rank:] = grams.unbind(dim=-3)
    system.diagonal(0, -2, -1).add_(penalty)
    for offset in (rank, -rank):
        system.diagonal(offset, -2, -1).sub_(penalty * ARM_CORRELATION)
    # Positive definite by construction; the unchecked call does not wait for the device.
    return torch.linalg.cholesky_ex(system.mT).L


def solve(factor: Tensor, moments: Tensor) -> Tensor:
    """Each arm's ``(..., 2, r, m)`` coefficients, from its moments of that shape."""
    # cholesky_solve would loop over a batch on CUDA.
    half = solve_triangular(factor, moments.flatten(-3, -2), upper=False)
    return solve_triangular(factor.mT, half, upper=True).unflatten(-2, (2, -1))
