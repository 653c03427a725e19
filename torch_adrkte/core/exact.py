"""Past-only kernel ridge regression without approximation: cubic time, quadratic memory."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import torch
from torch import Tensor
from torch.linalg import solve_triangular
from torch.nn.functional import pad

from torch_adrkte.core.pieces import SHORT_BLOCK, Piece
from torch_adrkte.core.ridge import ARM_CORRELATION, Regression, Residuals, Targets, with_origin
from torch_adrkte.data.rows import row_blocks
from torch_adrkte.exceptions import InputError

Solved = tuple[Tensor, Tensor, Tensor]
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


class ExactRidge(Regression):
    """A regression for one pair that no finite sums can carry.

    The first step solves the whole log, and the scan carries that solution in their place.
    """

    def __init__(self, drawn: Tensor) -> None:
        self.n_rounds = drawn.shape[1]
        self.pieces = [
            Piece([rows], drawn.device) for rows in row_blocks(self.n_rounds, SHORT_BLOCK)
        ]

    def advance(
        self, sums: Solved | None, piece: Piece, targets: Targets
    ) -> tuple[Solved, Iterator[Residuals]]:
        if sums is None:
            target = targets(slice(0, self.n_rounds))
            sums = (target, *self.residuals(target))
        target, gap, difference = (piece.fold(part[None, ..., piece.rows]) for part in sums)
        return sums, iter([Residuals(slice(0, 1), target, gap, difference)])

    def residuals(self, targets: Tensor) -> tuple[Tensor, Tensor]:
        gap, difference = self._residuals(targets.reshape(-1, self.n_rounds))
        return gap.reshape(targets.shape), difference.reshape(targets.shape)

    @abstractmethod
    def _residuals(self, target: Tensor) -> tuple[Tensor, Tensor]:
        """:meth:`residuals` for ``(m, T)`` targets."""


class PerArmRidge(ExactRidge):
    """The paper's nuisance: a separate regression for each arm, shrinking towards zero.

    Parameters
    ----------
    gram : callable
        Gives a fresh block of the context kernel between two tensors of round numbers.
    drawn : (2, T) bool
        Where each arm of the pair was drawn.
    """

    def __init__(
        self, gram: Callable[[Tensor, Tensor], Tensor], drawn: Tensor, ridge: float
    ) -> None:
        super().__init__(drawn)
        self.arms = []
        for is_drawn in drawn:
            own, others = is_drawn.nonzero()[:, 0], (~is_drawn).nonzero()[:, 0]
            n_before = torch.searchsorted(own, others)
            smoother = Smoother(gram(own, own), gram(others, own), n_before, ridge)
            self.arms.append((own, others, smoother))

    def _residuals(self, target: Tensor) -> tuple[Tensor, Tensor]:
        predictions = target.new_zeros(2, *target.shape)
        for arm, (own, others, smoother) in enumerate(self.arms):
            predictions[arm, :, own], predictions[arm, :, others] = smoother.predict(target[:, own])
        return target - predictions[0], predictions[0] - predictions[1]

    def adjoint(self, weights: Tensor) -> Tensor:
        padded = pad(weights, (0, self.n_rounds - weights.shape[1]))
        coefficients = weights.new_zeros(self.n_rounds)
        for weight, (own, others, smoother) in zip(padded, self.arms, strict=True):
            coefficients[own] = smoother.adjoint(weight[own], weight[others])
        return coefficients[: weights.shape[1]]


def arm_affinity(is_same_arm: Tensor) -> Tensor:
    """The pooled regression's kernel between arms."""
    return is_same_arm.double() * (1 - ARM_CORRELATION) + ARM_CORRELATION


class PooledRidge(ExactRidge):
    """One regression over both arms, with kernel ``(k_X + 1) (0.8 + 0.2 [same arm])``.

    A rarely drawn arm borrows the other's fit, and the constant term carries the targets' level.

    Parameters
    ----------
    gram : (T, T)
        The context kernel k_X.
    drawn : (2, T) bool
        Where each arm of the pair was drawn.
    is_centred : bool
        Whether predictions shrink towards zero, and not towards the first round's target.
    """

    def __init__(self, gram: Tensor, drawn: Tensor, ridge: float, is_centred: bool = False) -> None:
        super().__init__(drawn)
        self.is_centred = is_centred
        self.rounds, self.arms = drawn.T.nonzero().unbind(dim=1)
        self.query_rounds, self.query_arms = (~drawn).T.nonzero().unbind(dim=1)
        columns = (gram.index_select(0, self.rounds) + 1).T.contiguous()
        affinity = arm_affinity(torch.arange(2, device=gram.device)[:, None] == self.arms)
        self.smoother = Smoother(
            columns.index_select(0, self.rounds) * affinity.index_select(0, self.arms),
            columns.index_select(0, self.query_rounds) * affinity.index_select(0, self.query_arms),
            torch.searchsorted(self.rounds.contiguous(), self.query_rounds.contiguous()),
            ridge,
        )

    def _residuals(self, target: Tensor) -> tuple[Tensor, Tensor]:
        centred = target if self.is_centred else target - target[:, :1]
        predictions = target.new_zeros(len(target), 2, self.n_rounds)
        at_training, at_queries = self.smoother.predict(centred[:, self.rounds])
        predictions[:, self.arms, self.rounds] = at_training
        predictions[:, self.query_arms, self.query_rounds] = at_queries
        first, second = predictions.unbind(dim=1)
        return centred - first, first - second

    def adjoint(self, weights: Tensor) -> Tensor:
        padded = pad(weights, (0, self.n_rounds - weights.shape[1]))
        coefficients = weights.new_zeros(self.n_rounds)
        coefficients[self.rounds] = self.smoother.adjoint(
            padded[self.arms, self.rounds], padded[self.query_arms, self.query_rounds]
        )
        return with_origin(coefficients[: weights.shape[1]], weights)
