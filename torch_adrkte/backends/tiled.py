"""The back end that forms the Gram block a tile at a time."""

import math

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_adrkte.backends.base import Backend
from torch_adrkte.backends.tiles import Run, cut, tile_side
from torch_adrkte.kernels.base import Kernel, Points

# Autograd keeps about this many float64 copies of a tile for each part of a kernel.
_COPIES_IN_GRAPH = 4


class Tiled(Backend):
    """Square tiles, each used and dropped before the next is made.

    Parameters
    ----------
    side : int, optional
        The tiles' side. By default it suits the points' width and device.
    memory_budget : float, optional
        Bytes that autograd may keep. Past them, the backward pass computes each tile again.
    """

    name = "tiled"

    def __init__(self, *, side: int | None = None, memory_budget: float = math.inf) -> None:
        self.side = side
        self.memory_budget = memory_budget

    def _multiply(self, kernel: Kernel, x: Points, y: Points, v: Tensor) -> Tensor:
        side = self.side or tile_side(x)
        symmetric = x is y and kernel.radial
        rows = cut(x, side, with_norms=kernel.isotropic)
        columns = rows if symmetric else cut(y, side, with_norms=kernel.isotropic)
        weights = v.split(side)
        recompute = self._graph_passes_budget(kernel, x, y, v)

        totals = [v.new_zeros(len(run.points), *v.shape[1:]) for run in rows]
        for i, row in enumerate(rows):
            for j in range(i if symmetric else 0, len(columns)):
                mirrored = weights[i] if symmetric and j > i else None
                arguments = (kernel, row, columns[j], weights[j], mirrored)
                if recompute:
                    product, mirror = checkpoint(_tile_products, *arguments, use_reentrant=False)
                else:
                    product, mirror = _tile_products(*arguments)
                totals[i] += product
                if mirror is not None:
                    totals[j] += mirror
        return torch.cat(totals)

    def _graph_passes_budget(self, kernel: Kernel, x: Points, y: Points, v: Tensor) -> bool:
        parts = sum(isinstance(module, Kernel) for module in kernel.modules())
        graph = 8 * _COPIES_IN_GRAPH * parts * len(x) * len(y)
        tensors = [each for each in (x, y, v) if isinstance(each, Tensor)]
        return graph > self.memory_budget and kernel._tracks(*tensors)


def _tile_products(
    kernel: Kernel, row: Run, column: Run, weights: Tensor, mirrored: Tensor | None
) -> tuple[Tensor, Tensor | None]:
    """Return a tile times ``weights``, and its transpose times ``mirrored`` if that is given."""
    if kernel.isotropic:
        tile = kernel.from_squared_distances(row.squared_distances(column))
    else:
        tile = kernel.gram(row.points, column.points).to(weights.device)
    return tile @ weights, None if mirrored is None else tile.T @ mirrored
