"""The back end that forms the Gram block a tile at a time."""

import math

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_adrkte.backends.matvec import Backend, gram_block, times
from torch_adrkte.backends.tiles import Run, cut, tile_shape
from torch_adrkte.devices import move
from torch_adrkte.kernels.base import Kernel, Points

# Autograd keeps about this many float64 copies of a tile for each part of a kernel.
_COPIES_IN_GRAPH = 4


class Tiled(Backend):
    """Tiles, each used and dropped before the next is made.

    Parameters
    ----------
    side : int, optional
        The side of square tiles. By default their shape suits the points and their device.
    memory_budget : float, optional
        Bytes that autograd may keep. Past them, the backward pass computes each tile again.
    """

    name = "tiled"

    def __init__(self, *, side: int | None = None, memory_budget: float = math.inf) -> None:
        self.side = side
        self.memory_budget = memory_budget

    def _multiply(self, kernel: Kernel, x: Points, y: Points, v: Tensor) -> Tensor:
        height, side = (self.side,) * 2 if self.side else tile_shape(x, len(x), len(y))
        symmetric = x is y and kernel.radial
        rows = cut(x, height, with_norms=kernel.isotropic)
        columns = rows if symmetric else cut(y, side, with_norms=kernel.isotropic)
        weights = v.split(side)
        recompute = self._graph_passes_budget(kernel, x, y, v)

        totals: dict[int, Tensor] = {}
        for i, row in enumerate(rows):
            for j in range(i if symmetric else 0, len(columns)):
                mirrored = weights[i] if symmetric and j > i else None
                arguments = (kernel, row, columns[j], weights[j], mirrored)
                if recompute:
                    product, mirror = checkpoint(_tile_products, *arguments, use_reentrant=False)
                else:
                    product, mirror = _tile_products(*arguments)
                for run, part in ((i, product), (j, mirror)):
                    if part is not None:
                        totals[run] = totals[run].add_(part) if run in totals else part
        parts = [totals[i].t() for i in range(len(rows))]
        return (parts[0] if len(parts) == 1 else torch.cat(parts, dim=-1)).t()

    def _graph_passes_budget(self, kernel: Kernel, x: Points, y: Points, v: Tensor) -> bool:
        parts = sum(isinstance(module, Kernel) for module in kernel.modules())
        graph = 8 * _COPIES_IN_GRAPH * parts * len(x) * len(y)
        tensors = [each for each in (x, y, v) if isinstance(each, Tensor)]
        return graph > self.memory_budget and kernel._tracks(*tensors)


def _tile_products(
    kernel: Kernel, row: Run, column: Run, weights: Tensor, mirrored: Tensor | None
) -> tuple[Tensor, Tensor | None]:
    """Return a tile times ``weights``, and its transpose times ``mirrored`` if that is given."""
    tile = move(
        gram_block(kernel, row.points, column.points, row.norms_with(column)), weights.device
    )
    return times(tile, weights), None if mirrored is None else times(tile.T, mirrored)
