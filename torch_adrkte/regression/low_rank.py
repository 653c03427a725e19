"""Past-only ridge regression in linear time: few features, refitted between blocks of rounds."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.features.basis import earliest_basis
from torch_adrkte.features.space import Space
from torch_adrkte.progress import track
from torch_adrkte.regression.base import Block, Regression, Targets, with_origin
from torch_adrkte.regression.moments import arm_moments, factorize, solve

CONTEXT_RANK = 64
FIRST_BLOCK = 16
LONGEST_BLOCK = 4096
KEPT_ROUNDS = 2**15
"""Features and factors of a log up to this long are kept; a longer one's are made as needed."""


def refit_blocks(n_rounds: int) -> list[slice]:
    """Blocks half as long as their past, up to a fixed length, wherever the log ends."""
    blocks, start = [], 0
    while start < n_rounds:
        length = min(start // 2, LONGEST_BLOCK) if start else FIRST_BLOCK
        blocks.append(slice(start, min(start + length, n_rounds)))
        start += length
    return blocks


class ContextFeatures:
    """A constant and Nystrom features of the contexts, shared by every pair of arms.

    Without contexts the kernel is 1, as it is for contexts that never change.
    """

    def __init__(self, space: Space | None, n_rounds: int, device: torch.device) -> None:
        self.space, self.device = space, device
        self.basis = None if space is None else earliest_basis(space, CONTEXT_RANK)
        self._landmark_rounds = [] if self.basis is None else self.basis.rounds.tolist()
        self._kept = self._compute(slice(0, n_rounds)) if n_rounds <= KEPT_ROUNDS else None

    def __getitem__(self, rows: slice) -> Tensor:
        """The ``(r, n)`` features of a slice of rounds."""
        return self._compute(rows) if self._kept is None else self._kept[:, rows]

    def rank_before(self, round_: int) -> int:
        """How many leading features rest on landmarks from before ``round_``."""
        return 1 + bisect_left(self._landmark_rounds, round_)

    def _compute(self, rows: slice) -> Tensor:
        if self.space is None or self.basis is None:
            shape = (1, rows.stop - rows.start)
            return torch.full(shape, 2**0.5, dtype=torch.float64, device=self.device)
        space, landmarks = self.space, self.basis.landmarks
        pieces = space.variable.blocks(rows.stop, rows.start)
        grams = [space.kernel.gram(landmarks, space.points(piece)) for piece in pieces]
        gram = (grams[0] if len(grams) == 1 else torch.cat(grams, dim=1)).to(self.device)
        return pad(self.basis.whitening.T @ gram, (0, 0, 1, 0), value=1.0)


class _Fit(NamedTuple):
    """A block of rounds, with the factored regression on everything before it."""

    rows: slice
    features: Tensor
    drawn: Tensor
    rank: int
    factor: Tensor


class LowRankRidge(Regression):
    """:class:`PooledRidge` on :class:`ContextFeatures`; a block is predicted from earlier blocks.

    ``drawn`` is ``(2, T)``: where each arm of the pair was drawn.
    """

    def __init__(self, features: ContextFeatures, drawn: Tensor, ridge: float) -> None:
        self.features, self.drawn, self.ridge = features, drawn, ridge
        self.n_rounds = drawn.shape[1]
        self._kept = list(self._fit(self.n_rounds)) if self.n_rounds <= KEPT_ROUNDS else None

    def stream(self, targets: Targets) -> Iterator[Block]:
        origin = moments = None
        for rows, features, drawn, rank, factor in self._fits(self.n_rounds):
            target = targets(rows)
            if origin is None or moments is None:
                origin = target[:, :1]
                moments = target.new_zeros(2, len(features), len(target))
            centred = target - origin
            first, second = solve(factor, moments[:, :rank]).mT
            gap = torch.addmm(centred, first, features[:rank], alpha=-1)
            yield Block(rows, target, gap, (first - second) @ features[:rank])
            moments = moments + arm_moments(features, drawn, centred)

    def adjoint(self, weights: Tensor) -> Tensor:
        n_rounds = weights.shape[1]
        padded = pad(weights, (0, LONGEST_BLOCK))
        pulls = []
        for rows, features, _, rank, factor in self._fits(n_rounds):
            pull = solve(factor, (padded[:, rows] @ features[:rank].T)[..., None])[..., 0]
            pulls.append((rows, pad(pull, (0, len(features) - rank))))
        # A round's target enters the fit of every later block.
        later = torch.zeros_like(pulls[0][1])
        coefficients = weights.new_zeros(pulls[-1][0].stop)
        for rows, pull in reversed(pulls):
            coefficients[rows] = (self.drawn[:, rows] * (later @ self.features[rows])).sum(dim=0)
            later = later + pull
        return with_origin(coefficients[:n_rounds], weights)

    def _fits(self, n_rounds: int) -> Iterable[_Fit]:
        if self._kept is None:
            return self._fit(n_rounds)
        return [fit for fit in self._kept if fit.rows.start < n_rounds]

    def _fit(self, n_rounds: int) -> Iterator[_Fit]:
        grams = None
        for rows in track(refit_blocks(n_rounds), "Regressing on the past"):
            features, drawn = self.features[rows], self.drawn[:, rows].double()
            if grams is None:
                grams = features.new_zeros(2, len(features), len(features))
            rank = self.features.rank_before(rows.start)
            yield _Fit(rows, features, drawn, rank, factorize(grams[:, :rank, :rank], self.ridge))
            if rows.stop < n_rounds:
                grams = grams + arm_moments(features, drawn, features)
