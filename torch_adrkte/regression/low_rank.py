"""Past-only ridge regression in linear time: few features, refitted between blocks of rounds."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.features.basis import earliest_basis
from torch_adrkte.features.space import Space
from torch_adrkte.progress import track
from torch_adrkte.regression.base import Block, Regression, Targets, with_origin
from torch_adrkte.regression.moments import factorize, solve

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
        self.rank = 1 + len(self._landmark_rounds)
        self._kept = self._compute(slice(0, n_rounds)) if n_rounds <= KEPT_ROUNDS else None

    def __getitem__(self, rows: slice) -> Tensor:
        """The ``(n, r)`` features of a slice of rounds."""
        return self._compute(rows) if self._kept is None else self._kept[rows]

    def rank_before(self, round_: int) -> int:
        """How many leading features rest on landmarks from before ``round_``."""
        return 1 + bisect_left(self._landmark_rounds, round_)

    def _compute(self, rows: slice) -> Tensor:
        if self.space is None or self.basis is None:
            shape = (rows.stop - rows.start, 1)
            return torch.full(shape, 2**0.5, dtype=torch.float64, device=self.device)
        space, landmarks = self.space, self.basis.landmarks
        pieces = space.variable.blocks(rows.stop, rows.start)
        grams = [space.kernel.gram(space.points(piece), landmarks) for piece in pieces]
        gram = (grams[0] if len(grams) == 1 else torch.cat(grams)).to(self.device)
        return pad(gram @ self.basis.whitening, (1, 0), value=1.0)


class _Fit(NamedTuple):
    """A block of rounds, with the factored regression on everything before it."""

    rows: slice
    known: Tensor
    """``(n, rank)``: the features whose landmarks precede the block."""
    factor: Tensor
    draws: list[tuple[Tensor, Tensor]]
    """For each arm, its rounds' places in the block and all their features."""


class LowRankRidge(Regression):
    """:class:`PooledRidge` on :class:`ContextFeatures`; a block is predicted from earlier blocks.

    ``drawn`` is ``(2, T)``: where each arm of the pair was drawn.
    """

    def __init__(self, features: ContextFeatures, drawn: Tensor, ridge: float) -> None:
        self.features, self.drawn, self.ridge = features, drawn, ridge
        self.blocks = refit_blocks(drawn.shape[1])
        # Found for all blocks at once, so that the loops below never wait for the device.
        self._rounds = [_split(is_drawn.nonzero()[:, 0], self.blocks) for is_drawn in drawn]
        self._kept = list(self._fit()) if drawn.shape[1] <= KEPT_ROUNDS else None

    def stream(self, targets: Targets) -> Iterator[Block]:
        origin = moments = None
        for rows, known, factor, draws in self._kept or self._fit():
            target = targets(rows)
            if origin is None or moments is None:
                origin = target[:, :1]
                moments = target.new_zeros(2, self.features.rank, len(target))
            centred = target - origin
            first, second = solve(factor, moments[:, : known.shape[1]]).mT
            gap = torch.addmm(centred, first, known.T, alpha=-1)
            yield Block(rows, target, gap, (first - second) @ known.T)
            new = [centred.index_select(1, places) @ own for places, own in draws]
            moments = moments + torch.stack(new).mT

    def adjoint(self, weights: Tensor) -> Tensor:
        n_rounds = weights.shape[1]
        padded = pad(weights, (0, LONGEST_BLOCK))
        pulls = []
        for rows, known, factor, _ in self._kept or self._fit():
            pull = solve(factor, (padded[:, rows] @ known)[..., None])[..., 0]
            pulls.append((rows, pad(pull, (0, self.features.rank - known.shape[1]))))
            if rows.stop >= n_rounds:
                break
        # A round's target enters the fit of every later block.
        last, later = pulls.pop()
        coefficients = weights.new_zeros(last.stop)
        for rows, pull in reversed(pulls):
            coefficients[rows] = (self.drawn[:, rows] * (later @ self.features[rows].T)).sum(dim=0)
            later = later + pull
        return with_origin(coefficients[:n_rounds], weights)

    def _fit(self) -> Iterator[_Fit]:
        full = self.features.rank
        grams = torch.zeros(2, full, full, dtype=torch.float64, device=self.drawn.device)
        blocks = zip(self.blocks, *self._rounds, strict=True)
        for rows, *rounds in track(blocks, "Regressing on the past", len(self.blocks)):
            features, rank = self.features[rows], self.features.rank_before(rows.start)
            places = [drawn - rows.start for drawn in rounds]
            draws = [(own, features.index_select(0, own)) for own in places]
            factor = factorize(grams[:, :rank, :rank], self.ridge)
            yield _Fit(rows, features[:, :rank], factor, draws)
            if rows is not self.blocks[-1]:
                grams = grams + torch.stack([own.T @ own for _, own in draws])


def _split(rounds: Tensor, blocks: list[slice]) -> tuple[Tensor, ...]:
    """Sorted round numbers, cut by block."""
    starts = torch.tensor([rows.start for rows in blocks[1:]], device=rounds.device)
    return rounds.tensor_split(torch.searchsorted(rounds, starts).tolist())
