"""How points are cut into runs, each pair of which makes one tile of a Gram matrix."""

import math
from typing import Any, NamedTuple

from torch import Tensor

from torch_adrkte.kernels.base import Points
from torch_adrkte.kernels.distances import (
    CACHED_ENTRIES,
    SLAB_ENTRIES,
    squared_distances,
    squared_norms,
)

# From this width on, the matrix product outweighs the elementwise passes, and wants large tiles.
_WIDE = 128
_WIDE_SIDE = 512
_ACCELERATOR_SIDE = 4096


class Run(NamedTuple):
    """Consecutive points, and their squared norms where distances will need them."""

    points: Any
    norms: Tensor | None

    def norms_with(self, other: "Run") -> tuple[Tensor, Tensor] | None:
        """Return both runs' norms, if they have them."""
        return None if self.norms is None or other.norms is None else (self.norms, other.norms)

    def squared_distances(self, other: "Run") -> Tensor:
        """Return the tile of squared distances from these points to the other's."""
        return squared_distances(self.points, other.points, norms=self.norms_with(other))


def tile_side(points: Points) -> int:
    """Return the side of the square tile that suits these points."""
    if not isinstance(points, Tensor):
        return _WIDE_SIDE
    if points.device.type != "cpu":
        return _ACCELERATOR_SIDE
    return _WIDE_SIDE if math.prod(points.shape[1:]) >= _WIDE else math.isqrt(CACHED_ENTRIES)


def tile_shape(points: Points, n_rows: int, n_columns: int) -> tuple[int, int]:
    """Return the height and width of a tile: square, unless the whole block is thinner."""
    side = tile_side(points)
    if min(n_rows, n_columns) >= side:
        return side, side
    area = max(side**2, SLAB_ENTRIES)
    return (area // n_columns, side) if n_columns < n_rows else (side, area // n_rows)


def cut(points: Points, side: int, *, with_norms: bool) -> list[Run]:
    """Cut points into runs of ``side``, without copying a tensor."""
    if not isinstance(points, Tensor):
        return [Run(points[start : start + side], None) for start in range(0, len(points), side)]
    # The backward pass of split is one concatenation; each slice would fill a whole gradient.
    with_norms = with_norms and points.shape[1] > 1
    return [Run(run, squared_norms(run) if with_norms else None) for run in points.split(side)]
