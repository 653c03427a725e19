"""How a log is cut up: into blocks that share one fit, and pieces of blocks handled at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_adrkte.devices import move

FIRST_BLOCK = 16
LONGEST_BLOCK = 4096
SHORT_BLOCK = 512
"""In a block up to this long, a round's variance also draws on the block's earlier rounds."""


def refit_blocks(n_rounds: int) -> list[slice]:
    """Blocks half as long as their past, up to a fixed length, wherever the log ends."""
    blocks, start = [], 0
    while start < n_rounds:
        length = min(start // 2, LONGEST_BLOCK) if start else FIRST_BLOCK
        blocks.append(slice(start, min(start + length, n_rounds)))
        start += length
    return blocks


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive blocks, laid side by side and padded to one length.

    A tensor with n rounds on its last axis folds to ``(B, ..., length)``, a block to a row.
    """

    blocks: Sequence[slice]
    device: torch.device

    @property
    def rows(self) -> slice:
        """The piece's rounds in the log."""
        return slice(self.blocks[0].start, self.blocks[-1].stop)

    @cached_property
    def length(self) -> int:
        return max(map(_length, self.blocks))

    @cached_property
    def starts(self) -> Tensor:
        """``(B,)``: each block's first round in the log."""
        return self._edges[:-1]

    def fold(self, values: Tensor, *, blank: bool = False) -> Tensor:
        """Fold the piece's own rounds. Padding repeats one of them, or is zero if ``blank``."""
        if self._is_padded:
            places, is_real = self._places
            values = values.gather(-1, places.expand(*values.shape[:-1], -1))
            values = values * is_real if blank else values
        return values.unflatten(-1, (-1, self.length)).movedim(-2, 0)

    def fold_rows(self, values: Tensor) -> Tensor:
        """Fold ``(n, r)`` values, which have a row for each round, to ``(B, length, r)``."""
        if self._is_padded:
            values = values.index_select(0, self._places[0])
        return values.unflatten(0, (-1, self.length))

    def unfold(self, values: Tensor) -> Tensor:
        """Undo :meth:`fold`."""
        values = values.movedim(0, -2).flatten(-2)
        if self._is_padded:
            return values.gather(-1, self._slots.expand(*values.shape[:-1], -1))
        return values

    @property
    def _is_padded(self) -> bool:
        return len(self.blocks) * self.length > _length(self.rows)

    @cached_property
    def _edges(self) -> Tensor:
        edges = [self.blocks[0].start, *(block.stop for block in self.blocks)]
        return move(torch.tensor(edges, device="cpu"), self.device)

    @cached_property
    def _places(self) -> tuple[Tensor, Tensor]:
        """For each folded slot, its round in the piece, and whether it is no padding."""
        rounds = self.starts[:, None] + torch.arange(self.length, device=self.device)
        is_real = rounds < self._edges[1:, None]
        return ((rounds - self.rows.start) * is_real).flatten(), is_real.flatten()

    @cached_property
    def _slots(self) -> Tensor:
        """For each round in the piece, its folded slot."""
        rounds = torch.arange(self.rows.start, self.rows.stop, device=self.device)
        block = torch.bucketize(rounds, self._edges[1:], right=True)
        return torch.add(rounds - self.starts[block], block, alpha=self.length)


def cut_into_pieces(
    blocks: Sequence[slice], device: torch.device, most_blocks: Callable[[int], int], padding: int
) -> Iterator[Piece]:
    """Join blocks into as few pieces as ``most_blocks(length)`` and ``padding`` rounds allow.

    Short blocks are scored otherwise than long ones, so the two never share a piece.
    """
    first = longest = 0
    for index, block in enumerate(blocks):
        count, length = index - first + 1, max(longest, _length(block))
        if count > 1 and (
            count > most_blocks(length)
            or count * length - (block.stop - blocks[first].start) > padding
            or (_length(block) <= SHORT_BLOCK) != (longest <= SHORT_BLOCK)
        ):
            yield Piece(blocks[first:index], device)
            first, length = index, _length(block)
        longest = length
    yield Piece(blocks[first:], device)


def carry(so_far: Tensor | None, per_block: Tensor) -> tuple[Tensor, Tensor]:
    """From the sum so far and ``(B, ...)`` sums: the sum before each block, and after the last.

    This is where the scan's past is defined. No block's own sum reaches its row.
    """
    first = torch.zeros_like(per_block[:1]) if so_far is None else so_far[None]
    sums = torch.cat([first, per_block]).cumsum_(dim=0)
    return sums[:-1], sums[-1].clone()


def _length(rows: slice) -> int:
    return rows.stop - rows.start
