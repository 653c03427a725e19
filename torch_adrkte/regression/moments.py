"""The pooled regression in finite features, where running sums are all that it needs."""

import torch
from torch import Tensor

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
    """The ``(2r, 2r)`` Cholesky factor of the normal equations, from ``(2, r, r)`` Gram matrices.

    The penalty is the inverse of the arms' correlation matrix, which makes this the regression
    of :class:`PooledRidge`.
    """
    rank = grams.shape[1]
    penalty = ridge / (1 - ARM_CORRELATION**2)
    system = torch.block_diag(grams[0], grams[1])
    system.diagonal().add_(penalty)
    for offset in (rank, -rank):
        system.diagonal(offset).sub_(penalty * ARM_CORRELATION)
    # Positive definite by construction; the unchecked call does not wait for the device.
    return torch.linalg.cholesky_ex(system.T).L


def solve(factor: Tensor, moments: Tensor) -> Tensor:
    """Each arm's ``(2, r, m)`` coefficients, from its ``(2, r, m)`` moments."""
    return torch.cholesky_solve(moments.flatten(0, 1), factor).reshape(moments.shape)
