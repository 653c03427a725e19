"""The exact median distance between rows, without a copy of all the distances."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.backends.median_line import median_on_line
from torch_adrkte.backends.selection import Tiles, bracket, middle_ranks, scan, select_by_digits
from torch_adrkte.backends.tiles import Run, cut, tile_side
from torch_adrkte.devices import move
from torch_adrkte.kernels.distances import slab_height, squared_distances

# The sample is every pair within random groups of this many rows. Each row counts equally, so
# it is about as precise as independent pairs, yet it costs only a batched matrix product.
_GROUP = 16
_SAMPLED_ENTRIES_AT_ONCE = 2**21

# With this few rows, sampling costs more than it saves.
_FEW_ROWS = 128

# A scan makes no copies of a tile, so the cache holds a larger one than it does for a kernel.
_SMALLEST_SIDE = 384


def median_distance(points: Tensor, *, nonzero: bool = False) -> tuple[float, bool]:
    """Return the median Euclidean distance over the pairs ``i < j`` of rows.

    An even number of pairs gives the mean of the two middle distances. The answer is exact,
    up to the rounding of each distance, and carries no gradient.

    Parameters
    ----------
    points : Tensor
        Centred, finite points of shape ``(n, d)``, float32 or float64.
    nonzero : bool, default False
        Leave out the zero distances even where their median is positive.

    Returns
    -------
    median : float
        Where the median is 0, that of the non-zero distances; 0.0 if there are none.
    tied : bool
        Whether the median of all the distances is 0.
    """
    points = points.detach()
    if len(points) < 2 or points.shape[1] == 0:
        return 0.0, True
    if points.shape[1] == 1:
        return median_on_line(points[:, 0].double(), nonzero=nonzero)
    runs = cut(points, max(tile_side(points), _SMALLEST_SIDE), with_norms=True)
    sample = _sample_of_points(points) if len(points) > _FEW_ROWS else None
    return _median(partial(_tiles_of_points, runs), sample, len(points), nonzero=nonzero)


def median_of_squared(squared: Tensor, *, nonzero: bool = False) -> tuple[float, bool]:
    """Return `median_distance` from the ``(n, n)`` matrix of squared distances, left intact."""
    squared = squared.detach()
    if len(squared) < 2:
        return 0.0, True
    sample = _sample_of_matrix(squared) if len(squared) > _FEW_ROWS else None
    return _median(partial(_tiles_of_matrix, squared), sample, len(squared), nonzero=nonzero)


def _median(
    tiles: Tiles, sample: Tensor | None, n_rows: int, *, nonzero: bool
) -> tuple[float, bool]:
    pairs = n_rows * (n_rows - 1) // 2
    found = scan(tiles, *bracket(sample, nonzero=nonzero))
    if not found.positive:
        return 0.0, True
    ranks, tied = middle_ranks(pairs, found.positive, nonzero=nonzero)
    middle = found.select(ranks) or select_by_digits(tiles, ranks)
    return (math.sqrt(middle[0]) + math.sqrt(middle[1])) / 2, tied


def _tiles_of_points(runs: list[Run]) -> Iterator[Tensor]:
    """Yield each pair's squared distance once, padded with zeros."""
    for i, row in enumerate(runs):
        yield row.squared_distances(row).triu_(1).ravel()
        for column in runs[i + 1 :]:
            yield row.squared_distances(column).ravel()


def _tiles_of_matrix(squared: Tensor) -> Iterator[Tensor]:
    """Yield the entries above the diagonal, padded with zeros."""
    height = slab_height(squared)
    for start in range(0, len(squared), height):
        yield squared[start : start + height, start:].triu(1).ravel()


def _random_groups(n_rows: int, device: torch.device) -> Tensor:
    # The seed decides only how fast the answer is found, never the answer.
    order = np.random.default_rng(0).permutation(n_rows)
    return move(torch.from_numpy(order[: n_rows - n_rows % _GROUP].reshape(-1, _GROUP)), device)


def _above_diagonals(squared: Tensor) -> Tensor:
    first, second = torch.triu_indices(_GROUP, _GROUP, 1, device=squared.device)
    return squared[:, first, second].ravel()


def _sample_of_points(points: Tensor) -> Tensor:
    at_once = _SAMPLED_ENTRIES_AT_ONCE if points.is_cpu else 2**5 * _SAMPLED_ENTRIES_AT_ONCE
    groups, pieces = _random_groups(len(points), points.device), []
    for some in groups.split(max(1, at_once // (_GROUP * points.shape[1]))):
        members = points.index_select(0, some.ravel()).unflatten(0, some.shape)
        pieces.append(_above_diagonals(squared_distances(members, members)))
    return torch.cat(pieces)


def _sample_of_matrix(squared: Tensor) -> Tensor:
    groups = _random_groups(len(squared), squared.device)
    return _above_diagonals(squared[groups[:, :, None], groups[:, None]])
