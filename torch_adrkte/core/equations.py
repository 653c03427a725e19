"""The pooled regression in finite features, where running sums are all that it needs."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from torch_adrkte.core.by_arm import ByArm
from torch_adrkte.core.ridge import ARM_CORRELATION


class Factor(NamedTuple):
    """The normal equations of P pairs of arms, ready to solve.

    With the arms' Gram matrices G, they are ``[[G_a + p I, -q I], [-q I, G_b + p I]]``. That
    penalty is the inverse of the arms' correlation matrix, which makes this the regression of
    :class:`PooledRidge`. The second arm is eliminated, so pairs with one control share its half.
    """

    first: Tensor
    """``(..., P, r, r)``: the Cholesky factor of the first arm's equations, after elimination."""
    second: Tensor
    """``(..., P or 1, r, r)``: that of ``G_b + p I``."""
    coupling: float
    """q."""

    def solve(self, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """Both arms' ``(..., P, r, m)`` coefficients, from their moments."""
        alone = _solve(self.second, second)
        of_first = _solve(self.first, torch.add(first, alone, alpha=self.coupling))
        return of_first, torch.add(alone, _solve(self.second, of_first), alpha=self.coupling)


def factorize(first: Tensor, second: Tensor, ridge: float) -> Factor:
    """Factor the equations of arms with these Gram matrices, shaped as in :class:`Factor`."""
    penalty = ridge / (1 - ARM_CORRELATION**2)
    coupling = penalty * ARM_CORRELATION
    identity = torch.eye(first.shape[-1], dtype=first.dtype, device=first.device)
    of_second = _cholesky(torch.add(second, identity, alpha=penalty))
    half = solve_triangular(of_second, coupling * identity, upper=False)
    of_first = _cholesky(first + (penalty * identity - half.mT @ half))
    return Factor(of_first, of_second, coupling)


class WindowRidge:
    """The regression on all of some rounds at once, for a caller who predicts only later ones.

    ``design`` is ``(r, n)``, with a constant first, and ``drawn`` is ``(2, n)``.
    """

    def __init__(self, design: Tensor, drawn: Tensor, ridge: float) -> None:
        self.design, self._by_arm = design, ByArm(design.T[None].contiguous(), drawn[None])
        first, second = self._by_arm.grams()[0]
        self._factor = factorize(first, second, ridge)

    def slopes(self, targets: Tensor) -> Tensor:
        """Each arm's ``(2, r, m)`` slopes for ``(m, n)`` targets, shrunk to their mean."""
        mean = targets.mean(dim=1)
        first, second = self._by_arm.moments((targets - mean[:, None])[None])[0].mT
        slopes = torch.stack(self._factor.solve(first, second))
        slopes[:, 0] += mean
        return slopes


def _cholesky(matrix: Tensor) -> Tensor:
    # Positive definite by construction; the unchecked call does not wait for the device.
    return torch.linalg.cholesky_ex(matrix.mT).L


def _solve(factor: Tensor, values: Tensor) -> Tensor:
    # cholesky_solve would loop over a batch on CUDA.
    half = solve_triangular(factor, values, upper=False)
    return solve_triangular(factor.mT, half, upper=True)
