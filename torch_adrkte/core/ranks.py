"""Functions of one column's ranks: one for each plain way in which a distribution can change.

A sample fixes a grid of quantiles, and every function is a table over the grid's cells. So any
later value gets its features by one search, and a log need never be ranked as a whole.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.devices import move

CELLS = 1024
FEWEST_IN_TAIL = 6
OUTLIERS = 2
"""So many at either end are drawn in, or one would flatten the value's own feature."""
FEW_VALUES = 8
"""With no more values than this, polynomials span every change."""
LONG_SAMPLE = 1000
MOST_BUMPS = 64
FAINTEST_BUMP = 0.05
"""A bump that varies less than this lies where ties leave no ranks."""

# Prior weights, which a column's kinds of change share in these proportions. They were chosen on
# simulated logs. None of them bears on the level.
ON_VALUE, ON_TAILS, ON_BUMPS = 1.5, 4.0, 4.0
ON_RANKS = {1: 1.5, 2: 3.0, 3: 0.1, 4: 0.7}
ON_NORMAL_SCORES = {2: 1.5, 3: 0.6}
# Changes in all polynomials up to a degree: the variance of each one's final z, and the weight.
IN_RANKS = {2: (4.0, 2.0), 8: (1.5, 1.0), 16: (1.0, 0.7)}
IN_NORMAL_SCORES = {4: (3.0, 1.0)}


class Feature(NamedTuple):
    """What a function of the outcome responds to. It is high where there is more of that."""

    kind: str
    weight: float
    """The prior weight of a change in this feature alone."""
    columns: tuple[int, ...] = ()
    low: float = -math.inf
    high: float = math.inf


class Group(NamedTuple):
    """A change that is spread over several features."""

    members: range | list[int]
    variance: float
    """The prior variance of each one's z at the end of the log."""
    weight: float


@dataclass(frozen=True, eq=False)
class RankTable:
    """Features of mean 0 and variance 1. The first is the rank, and the second its square."""

    edges: Tensor
    """``(G - 1,)``: each cell's largest value, except the last's."""
    values: Tensor
    """``(m, G)``."""
    features: list[Feature]
    groups: list[Group]

    def fill(self, out: Tensor, column: Tensor) -> None:
        """Write the ``(m, n)`` features of ``n`` values."""
        cells = torch.searchsorted(self.edges, column.contiguous())
        torch.gather(self.values, 1, cells.expand_as(out), out=out)


def fit_ranks(sample: np.ndarray, in_detail: bool, device: torch.device) -> RankTable | None:
    """The features of a column, with prior weights that sum to 1. None if it is constant."""
    grid = _Grid(np.sort(sample))
    if len(grid.edges) == 1:
        return None
    degree = (16 if len(sample) >= LONG_SAMPLE else 8) if in_detail else 4
    rows = list(grid.polynomials(grid.ranks - 0.5, degree))
    features, groups = _polynomials(len(rows), 0, ON_RANKS, IN_RANKS)
    if len(grid.edges) > 2:
        scores = torch.special.ndtri(torch.from_numpy(grid.ranks)).numpy()
        normal = list(grid.polynomials(scores, 4 if in_detail else 2))
        more, joint = _polynomials(len(normal), len(rows), ON_NORMAL_SCORES, IN_NORMAL_SCORES)
        rows += [*normal, grid.means]
        features, groups = [*features, *more, Feature("level", ON_VALUE)], groups + joint
    if len(grid.edges) > FEW_VALUES:
        tails, bumps = list(grid.tails(2 if in_detail else 4)), list(grid.bumps()) * in_detail
        for found, weight in ((tails, ON_TAILS), (bumps, ON_BUMPS)):
            rows += [row for row, _ in found]
            features += [feature._replace(weight=weight / len(found)) for _, feature in found]
    else:
        # A rank's square also moves when a share passes between two of a few values.
        features = [f._replace(kind="shape") if f.kind == "spread" else f for f in features]
    total = sum(each.weight for each in features) + sum(each.weight for each in groups)
    return RankTable(
        move(torch.from_numpy(grid.edges[:-1].copy()), device),
        move(torch.from_numpy(grid.standardized(np.stack(rows))), device),
        [each._replace(weight=each.weight / total) for each in features],
        [each._replace(weight=each.weight / total) for each in groups],
    )


def _polynomials(
    count: int, first: int, alone: dict[int, float], together: dict[int, tuple[float, float]]
) -> tuple[list[Feature], list[Group]]:
    degrees, kinds = range(1, count + 1), {1: "level", 2: "spread"}
    features = [Feature(kinds.get(each, "shape"), alone.get(each, 0.0)) for each in degrees]
    # Where ties or many columns leave fewer degrees, the first group to reach them stands for all.
    sizes = {min(degree, count): prior for degree, prior in reversed(together.items())}
    groups = [Group(range(first, first + size), *sizes[size]) for size in sizes if size > 1]
    return features, groups


class _Grid:
    """The cells of a sorted sample. Equal values share one, and the tails have smaller ones."""

    def __init__(self, ordered: np.ndarray) -> None:
        self.size = n = len(ordered)
        outer = np.concatenate([np.arange(1, FEWEST_IN_TAIL), self._tail_counts(2)])
        places = np.concatenate([np.arange(1, CELLS + 1) * n // CELLS, outer, n - outer])
        self.edges = np.unique(ordered[places.clip(1, n) - 1])
        self.stops = np.searchsorted(ordered, self.edges, side="right")
        counts = np.diff(self.stops, prepend=0)
        self.shares, self.ranks = counts / n, (self.stops - counts / 2) / n
        low, high = ordered[[OUTLIERS, -1 - OUTLIERS]] if n > 2 * OUTLIERS else (0, 0)
        tamed = ordered.clip(low, high) if low < high else ordered
        in_range = tamed / (np.abs(tamed[[0, -1]]).max() or 1.0)
        self.means = np.add.reduceat(in_range, self.stops - counts) / counts

    def standardized(self, rows: np.ndarray) -> np.ndarray:
        centred = rows - (rows @ self.shares)[..., None]
        return centred / np.sqrt(centred**2 @ self.shares)[..., None]

    def polynomials(self, scores: np.ndarray, degree: int) -> np.ndarray:
        """Those of degree 1 and up that are orthonormal on the sample, ties and all."""
        rows = np.ones((min(degree + 1, len(scores)), len(scores)))
        for k in range(1, len(rows)):
            row = scores * rows[k - 1]
            # Once is not enough where ties crowd the cells into a corner.
            for _ in range(2):
                row -= rows[:k] @ (row * self.shares) @ rows[:k]
            rows[k] = row / math.sqrt(row**2 @ self.shares)
        return rows[1:]

    def tails(self, ratio: int) -> Iterator[tuple[np.ndarray, Feature]]:
        """Indicators of each tail, from an eighth of the sample down by steps of ``ratio``."""
        cells, counts = np.arange(len(self.edges)), self._tail_counts(ratio)
        for last in np.unique(np.searchsorted(self.stops, self.size - counts)):
            if last < cells[-1]:
                yield cells > last, Feature("upper tail", 0, low=float(self.edges[last]))
        for last in np.unique(np.searchsorted(self.stops, counts, side="right") - 1):
            if last >= 0:
                yield cells <= last, Feature("lower tail", 0, high=float(self.edges[last]))

    def bumps(self) -> Iterator[tuple[np.ndarray, Feature]]:
        """Narrow Gaussians of the rank, a standard deviation apart."""
        count = min(round(1.7 * math.sqrt(self.size)), MOST_BUMPS)
        centres = np.arange(1, count)[:, None]
        rows = np.exp(-((self.ranks * count - centres) ** 2) / 2)
        variances = rows**2 @ self.shares - (rows @ self.shares) ** 2
        for row in rows[variances > FAINTEST_BUMP**2]:
            first, last = np.flatnonzero(row >= row.max() / 2)[[0, -1]]
            yield row, self._range(first, last)

    def _range(self, first: int, last: int) -> Feature:
        """What these cells are called. Several at either end are a tail."""
        if 0 < first < last == len(self.edges) - 1:
            return Feature("upper tail", 0, low=float(self.edges[first - 1]))
        if 0 == first < last:
            return Feature("lower tail", 0, high=float(self.edges[last]))
        return Feature("narrow range", 0, (), float(self.edges[first]), float(self.edges[last]))

    def _tail_counts(self, ratio: int) -> np.ndarray:
        counts = self.size // (8 * ratio ** np.arange(24))
        return counts[counts >= FEWEST_IN_TAIL]
