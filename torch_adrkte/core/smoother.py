"""Every past-only kernel ridge fit from one Cholesky factorization."""

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from torch_adrkte.data.rows import row_blocks
from torch_adrkte.exceptions import InputError

STEPS = 4
SHORTEST_STEP = 96


class Smoother:
    """Kernel ridge regression on n training rounds, each query seeing only those before it.

    With ``L L' = K + ridge I``, the leading i x i block of ``L`` factors the problem on the first
    i rounds. So a query's prediction is ``v' L^-1 z``, where ``v = L^-1 k`` is cut off after the
    rounds that precede it. For a training round, ``v`` is its own row of ``L``.

    Parameters
    ----------
    gram : (n, n)
        The kernel between training rounds, in time order. It is overwritten.
    cross : (q, n)
        The kernel between other queries and the training rounds.
    n_before : (q,)
        How many training rounds precede each of those queries, which are in time order too.
    """

    def __init__(self, gram: Tensor, cross: Tensor, n_before: Tensor, ridge: float) -> None:
        if gram.requires_grad:
            gram = gram.clone()
        gram.diagonal().add_(ridge)
        # The transpose has the column-major layout that LAPACK wants, which saves a slow copy.
        self.factor, failed = torch.linalg.cholesky_ex(gram.T)
        if failed:
            raise InputError(
                f"The regression on X cannot be solved with ridge={ridge:g}. Raise ridge, check "
                "that context_kernel is positive definite, and look for extreme values in X."
            )
        self.queries = torch.zeros_like(cross)
        # Early queries need only a corner of the factor, so a few steps save half of the work.
        steps = list(row_blocks(len(cross), max(SHORTEST_STEP, -(-len(cross) // STEPS))))
        needed = n_before[[rows.stop - 1 for rows in steps]].tolist()
        for rows, size in zip(steps, needed, strict=True):
            corner = self.factor[:size, :size]
            solved = solve_triangular(corner, cross[rows, :size].T, upper=False).T
            is_past = torch.arange(size, device=gram.device) < n_before[rows, None]
            self.queries[rows, :size] = solved * is_past

    def predict(self, targets: Tensor) -> tuple[Tensor, Tensor]:
        """From ``(m, n)`` targets: ``(m, n)`` at the training rounds and ``(m, q)`` at queries."""
        innovations = solve_triangular(self.factor, targets.T, upper=False).T
        return targets - self.factor.diagonal() * innovations, innovations @ self.queries.T

    def adjoint(self, at_training: Tensor, at_queries: Tensor) -> Tensor:
        """The ``(n,)`` coefficients on the targets of a weighted sum of predictions."""
        pulled = at_queries @ self.queries - self.factor.diagonal() * at_training
        return at_training + solve_triangular(self.factor.T, pulled[:, None], upper=True)[:, 0]
