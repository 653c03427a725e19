"""How much of the scan a device is given at once. No size changes an answer beyond rounding.

An accelerator wants few, large operations, so only ``memory_budget`` limits it. A CPU gains
nothing from pieces of more than a few blocks.
"""

from dataclasses import dataclass
from functools import cached_property

import torch

from torch_adrkte.core.by_arm import tile_layout
from torch_adrkte.core.pieces import (
    LONGEST_BLOCK,
    SHORT_BLOCK,
    Piece,
    cut_into_pieces,
    refit_blocks,
)
from torch_adrkte.data.rows import row_blocks

CPU_BYTES = 192 * 2**20
CPU_KEPT_ROUNDS = 2**15
# From 32 MiB on, glibc maps a tensor anew each time, and every page of it then faults.
CPU_PIECE_ROUNDS = 12 * LONGEST_BLOCK
# Padding is worth its arithmetic up to about what one more piece's operations would cost.
CPU_PADDING_BYTES, ACCELERATOR_PADDING_BYTES = 2**21, 2**28

# How many float64 copies the scan holds at its peak: of a round's features, of a pair's targets,
# and of a block's square matrices.
FEATURE_COPIES, TARGET_COPIES, SQUARE_COPIES = 4, 10, 4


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

    def pieces(self, n_rounds: int) -> list[Piece]:
        """A log of this length, cut up."""
        per_round = FEATURE_COPIES * self.n_features + TARGET_COPIES * self.n_pairs * self.n_targets
        wasted = CPU_PADDING_BYTES if self.device.type == "cpu" else ACCELERATOR_PADDING_BYTES
        blocks, padding = refit_blocks(n_rounds), wasted // (8 * per_round)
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
