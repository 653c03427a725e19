"""Each arm's sums of products over each block, at a cost that hardly grows with the arms.

Masking a block once for each arm would multiply the work by their number, and selecting an arm's
rounds would make shapes depend on the data. So a block's rounds are dealt into tiles of a fixed
height, each of one arm. There are at most ``length / height + K``, whatever was drawn.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.ops.passes import can_fuse, fused_arm_sums


class ArmTiles(NamedTuple):
    """The features of B blocks, sorted by arm."""

    rounds: Tensor
    """``(B * tiles * height,)``: the round that each row holds, counted through all blocks."""
    features: Tensor
    """``(B, tiles, height, r)``: zero in the rows that hold none."""
    owners: Tensor
    """``(B, K, tiles)``: 1 where the tile is that arm's."""

    def grams(self) -> Tensor:
        return self._by_arm(self.features.mT @ self.features)

    def moments(self, targets: Tensor) -> Tensor:
        rows = targets.transpose(0, 1).flatten(1)
        dealt = rows.gather(1, self.rounds.expand(len(rows), -1))
        return self._by_arm(
            dealt.unflatten(1, self.features.shape[:3]).movedim(0, 2) @ self.features
        )

    def _by_arm(self, per_tile: Tensor) -> Tensor:
        # A product, because a GPU's scattered additions come in no fixed order.
        return (self.owners @ per_tile.flatten(2)).unflatten(2, per_tile.shape[2:])


@dataclass(frozen=True, eq=False)
class ByArm:
    """Sums by arm of ``(B, n, r)`` features, for ``(B, K, n)`` arms drawn: fused, or by tiles."""

    features: Tensor
    drawn: Tensor

    def grams(self) -> Tensor:
        """``(B, K, r, r)``: each arm's sum of ``feature x feature``."""
        if can_fuse(self.features):
            return fused_arm_sums(self.features, self.drawn)
        return self._tiles.grams()

    def moments(self, targets: Tensor) -> Tensor:
        """``(B, K, m, r)``: each arm's sum of ``target x feature``, for ``(B, m, n)`` targets."""
        if can_fuse(self.features, targets):
            return fused_arm_sums(self.features, self.drawn, targets)
        return self._tiles.moments(targets)

    @cached_property
    def _tiles(self) -> ArmTiles:
        return deal(self.features, self.drawn)


def tile_layout(length: int, n_arms: int) -> tuple[int, int]:
    """How many tiles a block needs, and their height. That balances empty rows against tiles."""
    height = 2 * math.isqrt(length)
    return min((length + n_arms * (height - 1)) // height, length), height


def deal(features: Tensor, drawn: Tensor) -> ArmTiles:
    """Sort ``(B, n, r)`` features by the ``(B, K, n)`` arms drawn. Other rounds are left out."""
    n_blocks, n_arms, length = drawn.shape
    n_tiles, height = tile_layout(length, n_arms)
    device, n_rows = drawn.device, n_tiles * height

    counts = drawn.cumsum(dim=2)
    needed = (counts[..., -1:] + (height - 1)) // height
    stops = needed.cumsum(dim=1)
    starts, tiles = stops - needed, torch.arange(n_tiles, device=device)
    owners = (starts <= tiles) & (tiles < stops)

    # Rows and rounds count from 1 here, so that 0 can stand for "none".
    rows = counts.add_(starts, alpha=height).mul_(drawn).sum(dim=1)
    numbers = torch.arange(1, length + 1, device=device).expand_as(rows)
    held = rows.new_zeros(n_blocks, 1 + n_rows).scatter_(1, rows, numbers)[:, 1:]
    offsets = torch.arange(0, n_blocks * length, length, device=device)[:, None]
    rounds = (held - 1).clamp_min_(0).add_(offsets).flatten()

    dealt = features.flatten(0, 1).index_select(0, rounds)
    dealt.mul_((held > 0).to(dealt.dtype).view(-1, 1))
    return ArmTiles(rounds, dealt.view(n_blocks, n_tiles, height, -1), owners.to(dealt.dtype))
