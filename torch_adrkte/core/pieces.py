"""How a log is cut up: into blocks that share one fit, and pieces of blocks handled at once.

No piece's size changes an answer beyond rounding. An accelerator wants few, large operations, so
only ``memory_budget`` limits it. A CPU gains nothing from pieces of more than a few blocks.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torch_adrkte.core.by_arm import tile_layout
from torch_adrkte.data.rows import row_blocks
from torch_adrkte.devices import move

FIRST_BLOCK = 16
LONGEST_BLOCK = 4096
USUAL_PACE = 2
"""How many times shorter than its past a block is."""
SHORT_BLOCK = 512
"""In a block up to this long, a round's variance also draws on the block's earlier rounds."""
CPU_BYTES = 192 * 2**20
CPU_KEPT_ROUNDS = 2**15
# From 32 MiB on, glibc maps a tensor anew each time, and every page of it then faults.
CPU_PIECE_ROUNDS = 12 * LONGEST_BLOCK
# Padding is worth its arithmetic up to about what one more piece's operations would cost.
CPU_PADDING_BYTES, ACCELERATOR_PADDING_BYTES = 2**21, 2**28

# How many float64 copies the scan holds at its peak: of a round's features, of a pair's targets,
# and of a block's square matrices.
FEATURE_COPIES, TARGET_COPIES, SQUARE_COPIES = 4, 10, 4


def refit_blocks(n_rounds: int, pace: int = USUAL_PACE) -> list[slice]:
    """Blocks ``pace`` times shorter than their past, within fixed bounds, wherever the log ends."""
    blocks, start = [], 0
    while start < n_rounds:
        shortest = min(start // USUAL_PACE, 2 * FIRST_BLOCK)
        length = min(max(start // pace, shortest), LONGEST_BLOCK) if start else FIRST_BLOCK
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


def before_each_block(so_far: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """:func:`carry`, for ``(B, ..., n)`` values of rounds."""
    return carry(so_far, values.sum(dim=-1, keepdim=True))


def before_each_round(so_far: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """Likewise, a round at a time: the sum before each, and after the piece."""
    before_block, after = before_each_block(so_far, values)
    return torch.cat([before_block, values[..., :-1]], dim=-1).cumsum_(dim=-1), after


def _length(rows: slice) -> int:
    return rows.stop - rows.start


@dataclass(frozen=True)
class Sizes:
    """The sizes for a scan of ``n_pairs`` pairs among ``n_arms`` arms."""

    device: torch.device
    memory_budget: int
    n_features: int
    n_arms: int
    n_pairs: int
    n_targets: int

    @cached_property
    def groups(self) -> list[slice]:
        """The pairs that are scored together: as many as fit with one block."""
        most = max(self._bytes // 2 // self._pair_bytes(LONGEST_BLOCK), 1)
        n_groups = -(-self.n_pairs // most)
        return list(row_blocks(self.n_pairs, -(-self.n_pairs // n_groups)))

    def pieces(self, n_rounds: int, pace: int = USUAL_PACE) -> list[Piece]:
        """A log of this length, cut up."""
        per_round = FEATURE_COPIES * self.n_features + TARGET_COPIES * self.n_pairs * self.n_targets
        wasted = CPU_PADDING_BYTES if self.device.type == "cpu" else ACCELERATOR_PADDING_BYTES
        blocks, padding = refit_blocks(n_rounds, pace), wasted // (8 * per_round)
        return list(cut_into_pieces(blocks, self.device, self.most_blocks, padding))

    def most_blocks(self, length: int) -> int:
        """How many blocks of this length a piece may hold. It holds one whatever this says."""
        together = self.groups[0].stop
        fit = self._bytes // (self._shared_bytes(length) + together * self._pair_bytes(length))
        return min(fit, CPU_PIECE_ROUNDS // length) if self.device.type == "cpu" else fit

    def keeps(self, n_rounds: int) -> bool:
        """Whether the log's features and factors are small enough to keep for a second pass."""
        if self.n_pairs > 1 or (self.device.type == "cpu" and n_rounds > CPU_KEPT_ROUNDS):
            return False
        return 8 * FEATURE_COPIES * self.n_features * n_rounds <= self.memory_budget // 2

    @property
    def _bytes(self) -> int:
        budget = int(self.memory_budget)
        return min(budget, CPU_BYTES) if self.device.type == "cpu" else budget

    def _shared_bytes(self, length: int) -> int:
        r, (n_tiles, height) = self.n_features, tile_layout(length, self.n_arms)
        rounds = (FEATURE_COPIES * r + self.n_arms) * length + r * self.n_arms * height
        squares = n_tiles + SQUARE_COPIES * (self.n_arms + 2 * self.n_pairs)
        return 8 * (rounds + squares * r * (r + self.n_targets))

    def _pair_bytes(self, length: int) -> int:
        within = length if length <= SHORT_BLOCK else 0
        per_round = TARGET_COPIES * (self.n_targets + 2) + within
        return 8 * (per_round * length + SQUARE_COPIES * self.n_targets**2)
