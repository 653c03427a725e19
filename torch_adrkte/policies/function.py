"""A policy that can be asked about any round and context, a tile at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.labels import Label
from torch_adrkte.data.probabilities import refuse_entry
from torch_adrkte.data.rows import row_blocks
from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import History, recycled_sums
from torch_adrkte.policies.policy import (
    ReplayablePolicy,
    as_probabilities,
    first_bad_entry,
    history_on,
)
from torch_adrkte.progress import track

TILE_ROWS = 256
TILE_COLUMNS = 4096
DIAGONAL_TILE = 64


class Function(ReplayablePolicy):
    """pi_t(. | X_s) on demand, so that no T x T matrix is ever held.

    Parameters
    ----------
    evaluate : callable
        ``evaluate(t, s)`` takes two 1-D int64 CPU tensors of round numbers and returns the
        ``(len(t), len(s))`` block of P(arm 1), or the ``(len(t), len(s), K)`` block of all arms.
        Entries with s > t are ignored.
    labels : sequence, optional
        As for :class:`Logged`.
    """

    def __init__(
        self, evaluate: Callable[[Tensor, Tensor], Any], *, labels: Sequence[Label] | None = None
    ) -> None:
        super().__init__(labels)
        self.evaluate = evaluate

    def _tile(self, rows: slice, columns: slice) -> Tensor:
        rounds, contexts = (
            torch.arange(part.start, part.stop, device="cpu") for part in (rows, columns)
        )
        with torch.no_grad():
            tile = as_probabilities(self.evaluate(rounds, contexts))
        if tile.ndim not in (2, 3) or tile.shape[:2] != (len(rounds), len(contexts)):
            raise InputError._about(
                "pi_matrix",
                "{argument} returned shape {shape} for {asked}. Return (len(t), len(s)) or "
                "(len(t), len(s), K).",
                shape=tuple(tile.shape),
                asked=f"{len(rounds)} rounds and {len(contexts)} contexts",
            )
        self._device = tile.device
        return tile

    def _logged(self, n_rounds: int) -> Tensor:
        tiles = (self._tile(rows, rows) for rows in row_blocks(n_rounds, DIAGONAL_TILE))
        return torch.cat([tile.diagonal().movedim(-1, 0).clone() for tile in tiles])

    def _replay(self, history: History, pair: tuple[int, int]) -> Tensor:
        # Filled in place: small tensors kept between large tiles would fragment the heap.
        sums = history.weight.new_zeros(len(history.weight), 3)
        flags = torch.full_like(history.action, -1)
        for rows in track(list(row_blocks(len(sums), TILE_ROWS)), "Replaying the policy"):
            for columns in row_blocks(rows.stop, TILE_COLUMNS):
                tile = self._tile(rows, columns)
                part, first_bad = recycled_sums(
                    tile,
                    history_on(history, tile.device, columns),
                    pair,
                    rows.start - columns.start,
                )
                sums[rows] += part.to(sums.device)
                first_bad = first_bad.to(flags.device)
                is_first = (flags[rows] < 0) & (first_bad >= 0)
                flags[rows] = torch.where(is_first, first_bad + columns.start, flags[rows])
        if (entry := first_bad_entry(flags)) is not None:
            t, s = entry
            refuse_entry(self._tile(slice(t, t + 1), slice(s, s + 1))[0, 0], t, f"t = {t}, s = {s}")
        return sums

    def _at(self, rows: Tensor) -> "Function":
        rows = rows.cpu()
        return Function(lambda t, s: self.evaluate(rows[t], rows[s]), labels=self.labels)
