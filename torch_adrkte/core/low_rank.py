"""Past-only ridge regression in linear time: few features, refitted between blocks of rounds.

All that a fit needs of its past is sums. So a piece's blocks are summed in one batched product,
those sums are accumulated, and all of the piece's fits come from one batched factorization.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import solve_triangular
from torch.nn.functional import pad

from torch_adrkte.core.by_arm import ByArm
from torch_adrkte.core.pieces import USUAL_PACE, Piece, Sizes, carry
from torch_adrkte.core.regressors import ContextFeatures
from torch_adrkte.core.ridge import ARM_CORRELATION, Regression, Residuals, Targets, with_origin
from torch_adrkte.devices import move
from torch_adrkte.ops.passes import Affine, linear

MANY_ARMS = 8
"""Among this many, few rounds drew one of a pair's arms, and only those need the pair's gap."""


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


class RidgeSums(NamedTuple):
    """All that the regression keeps of the rounds so far, for each of K arms."""

    grams: Tensor
    """``(K, r, r)``."""
    moments: Tensor
    """``(K, M * m, r)``, of the targets less their origin."""
    origin: Tensor
    """``(M, m, 1)``: what predictions shrink towards; as a rule, the first round's targets."""


class NormalEquations(NamedTuple):
    """A piece's side of the regression that no target enters."""

    features: Tensor
    """``(B, n, r)``."""
    whitening: Tensor | None
    """As in :class:`ContextFeatures`."""
    by_arm: ByArm
    known: Tensor
    """``(B, 1, 1, r)``: 1 for the features whose landmarks precede the block."""
    factor: Factor
    """Each pair's normal equations, on the blocks before."""
    grams: Tensor
    """The sums after this piece."""

    def solve(self, first: Tensor, second: Tensor) -> Tensor:
        """Both arms' ``(B, 2, P, m, r)`` coefficients, from their ``(B, P or 1, m, r)`` moments."""
        if self.whitening is not None:
            first, second = first @ self.whitening, second @ self.whitening
        first, second = self.factor.solve((first * self.known).mT, (second * self.known).mT)
        coefficients = torch.stack([first.mT, second.mT], dim=1)
        return coefficients if self.whitening is None else coefficients @ self.whitening.T


class LowRankRidge(Regression):
    """:class:`PooledRidge` on :class:`ContextFeatures`; a block is predicted from earlier blocks.

    Parameters
    ----------
    drawn : (K, T) bool
        Where each arm was drawn.
    pairs : P pairs of rows of ``drawn``
        They share the arms' sums.
    n_targets : int
        How many targets a round has in all. It only sizes the pieces.
    pace : int
        How many times shorter than its past a block is.
    is_centred : bool
        Whether the targets have a mean near zero, which predictions then shrink towards. Their
        residuals are left unformed, as there are many such targets and few are read.
    """

    def __init__(
        self,
        features: ContextFeatures,
        drawn: Tensor,
        pairs: Sequence[tuple[int, int]],
        ridge: float,
        n_targets: int,
        memory_budget: int,
        pace: int = USUAL_PACE,
        is_centred: bool = False,
    ) -> None:
        self.features, self.drawn, self.ridge = features, drawn, ridge
        self.is_centred = is_centred
        first, second = zip(*pairs, strict=True)
        # Against one control, a single row serves every pair.
        sides = (first, second[:1] if len(set(second)) == 1 else second)
        self.sides = [move(torch.tensor(arms, device="cpu"), drawn.device) for arms in sides]
        (n_arms, n_rounds), rank = drawn.shape, len(features.first_seen)
        sizes = Sizes(drawn.device, memory_budget, rank, n_arms, len(pairs), n_targets)
        self.groups, self.pieces = sizes.groups, sizes.pieces(n_rounds, pace)
        self._kept: dict[Piece, NormalEquations] | None = {} if sizes.keeps(n_rounds) else None

    def advance(
        self, sums: RidgeSums | None, piece: Piece, targets: Targets
    ) -> tuple[RidgeSums, Iterator[Residuals]]:
        grams, moments, origin = sums or (None, None, None)
        design = self._design(grams, piece)
        target = piece.fold(targets(piece.rows))
        if origin is None:
            origin = target[0, ..., :1] * (not self.is_centred)
        centred = target if self.is_centred else target - origin
        before, moments = carry(moments, design.by_arm.moments(centred.flatten(1, 2)))
        first, second = design.solve(*self._by_side(before)).unbind(dim=1)
        slopes = torch.stack([-first, first - second], dim=1).unflatten(3, origin.shape[:2])

        def residuals(pairs: slice) -> Residuals:
            if self.is_centred or len(self.drawn) >= MANY_ARMS:
                gap = Affine(centred[:, None], slopes[:, 0, pairs], design.features)
                difference = Affine(None, slopes[:, 1, pairs], design.features)
                return Residuals(pairs, target[:, None], gap, difference)
            fitted = linear(slopes[:, :, pairs], design.features)
            fitted[:, 0] += centred[:, None]
            return Residuals(pairs, target[:, None], *fitted.unbind(dim=1))

        return RidgeSums(design.grams, moments, origin), map(residuals, self.groups)

    def adjoint(self, weights: Tensor) -> Tensor:
        n_rounds = weights.shape[1]
        pieces = [piece for piece in self.pieces if piece.rows.start < n_rounds]
        padded = pad(weights, (0, pieces[-1].rows.stop - n_rounds))
        grams, pulls = None, []
        for piece in pieces:
            design = self._design(grams, piece)
            pull = piece.fold(padded[:, piece.rows], blank=True) @ design.features
            pulls.append(design.solve(*pull[:, None].split(1, dim=2))[:, :, 0, 0])
            grams = design.grams

        # A round's target enters the fit of every later block, so this sum runs backwards.
        drawn, total, coefficients = self.drawn[torch.cat(self.sides)], None, []
        for piece, pull in zip(reversed(pieces), reversed(pulls), strict=True):
            later, total = carry(total, pull.flip(0))
            by_arm = piece.unfold(later.flip(0) @ self._features(piece).mT)
            coefficients.append((by_arm * drawn[:, piece.rows]).sum(dim=0))
        return with_origin(torch.cat(coefficients[::-1])[:n_rounds], weights)

    def _by_side(self, by_arm: Tensor) -> list[Tensor]:
        """From ``(B, K, ...)`` sums, those of the pairs' first arms and of their second."""
        return [by_arm.index_select(1, arms) for arms in self.sides]

    def _features(self, piece: Piece) -> Tensor:
        if self._kept and piece in self._kept:
            return self._kept[piece].features
        return piece.fold_rows(self.features[piece.rows])

    def _design(self, grams: Tensor | None, piece: Piece) -> NormalEquations:
        if self._kept and piece in self._kept:
            return self._kept[piece]
        features = self._features(piece)
        by_arm = ByArm(features, piece.fold(self.drawn[:, piece.rows], blank=True))
        own, whitening = by_arm.grams(), self.features.whitening
        before, grams = carry(grams, own if whitening is None else whitening.T @ own @ whitening)
        known = (self.features.first_seen < piece.starts.view(-1, 1, 1, 1)).to(features.dtype)
        first, second = self._by_side(before * (known * known.mT))
        factor = factorize(first, second, self.ridge)
        design = NormalEquations(features, whitening, by_arm, known, factor, grams)
        if self._kept is not None:
            self._kept[piece] = design
        return design
