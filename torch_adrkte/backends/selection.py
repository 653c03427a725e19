"""Order statistics of more non-negative numbers than fit in memory.

The numbers arrive in tiles that can be produced again. Ranks count down from the largest
number, rank 0, so that the zeros that pad a tile change none of them.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

Tiles = Callable[[], Iterable[np.ndarray]]

#: Standard errors of a sample quantile on each side of a bracket.
MARGIN = 4.0

# Numbers that a scan may keep. Past them it only counts, and selection by digits takes over.
_MOST_KEPT = 2**24
_DIGIT_BITS = 16


def middle_ranks(total: int, positive: int, *, nonzero: bool) -> tuple[tuple[int, int], bool]:
    """Return the ranks of the two middle numbers, and whether the median of all is 0.

    Zeros are left out if it is, or if ``nonzero`` is set.
    """
    tied = (total - 1) // 2 >= positive
    counted = positive if tied or nonzero else total
    return ((counted - 1) // 2, counted // 2), tied


def bracket(sample: np.ndarray | None, *, nonzero: bool) -> tuple[float, float]:
    """Return bounds that very likely hold the median: above the first, up to the second."""
    if sample is None or not sample.any():
        return 0.0, math.inf
    ordered = np.sort(sample)
    positive = ordered[np.searchsorted(ordered, 0, side="right") :]
    if nonzero or 2 * len(positive) < len(ordered):
        ordered = positive
    reach = MARGIN * math.sqrt(len(ordered)) / 2
    first, last = math.floor(len(ordered) / 2 - reach), math.ceil(len(ordered) / 2 + reach)
    # The tiles may round a tied value otherwise than the sample did.
    slack = math.sqrt(np.finfo(sample.dtype).eps) / 4
    low = float(ordered[first]) * (1 - slack) if first >= 0 else 0.0
    high = float(ordered[last]) * (1 + slack) if last < len(ordered) else math.inf
    return low, high


@dataclass
class Scan:
    """What one pass saw: two counts, and the numbers inside the bracket."""

    positive: int = 0
    above: int = 0
    singles: list[np.ndarray] = field(default_factory=list)
    repeated: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def select(self, ranks: tuple[int, int]) -> list[float] | None:
        """Return the numbers at two adjacent or equal ranks, or None if the bracket missed."""
        singles = np.concatenate(self.singles or [np.empty(0)])
        inside = len(singles) + sum(int(counts.sum()) for _, counts in self.repeated)
        upper, lower = (self.above + inside - 1 - rank for rank in ranks)
        if lower < 0 or upper >= inside:
            return None
        if not self.repeated:
            singles.partition(upper)
            below = singles[upper] if lower == upper else singles[:upper].max()
            return [float(singles[upper]), float(below)]
        tallies = [*self.repeated, np.unique(singles, return_counts=True)]
        values, counts = (np.concatenate(column) for column in zip(*tallies, strict=True))
        order = np.argsort(values)
        places = np.searchsorted(np.cumsum(counts[order]), [upper, lower], side="right")
        return values[order[places]].tolist()


def scan(tiles: Tiles, low: float, high: float) -> Scan:
    """Count the positive numbers and those above ``high``, and keep those in ``(low, high]``."""
    found, kept = Scan(), 0
    for tile in tiles():
        found.positive += int(np.count_nonzero(tile > 0))
        above = tile > high
        found.above += int(np.count_nonzero(above))
        if kept > _MOST_KEPT:
            continue
        inside = tile.take(np.flatnonzero((tile > low) ^ above))
        # A bracket this crowded holds ties, which take no room once they are tallied.
        if high < math.inf and 4 * len(inside) > len(tile):
            inside, counts = np.unique(inside, return_counts=True)
            found.repeated.append((inside, counts))
        else:
            found.singles.append(inside)
        kept += len(inside)
        if kept > _MOST_KEPT:
            found.singles.clear()
            found.repeated.clear()
    return found


def select_by_digits(tiles: Tiles, ranks: tuple[int, int]) -> list[float]:
    """Return the numbers at two ranks in four passes and constant memory, whatever they are.

    Non-negative floats are ordered as their bits are, so each pass fixes the next 16 bits.
    """
    base = 2**_DIGIT_BITS
    prefixes, remaining = [0, 0], list(ranks)
    for shift in range(64 - _DIGIT_BITS, -1, -_DIGIT_BITS):
        histograms = {prefix: np.zeros(base, np.int64) for prefix in prefixes}
        for tile in tiles():
            leading = tile[tile > 0].astype(np.float64).view(np.int64) >> shift
            for prefix, histogram in histograms.items():
                digits = leading[leading >> _DIGIT_BITS == prefix] & (base - 1)
                counts = np.bincount(digits)
                histogram[: len(counts)] += counts
        for which, prefix in enumerate(prefixes):
            from_top = np.cumsum(histograms[prefix][::-1])
            # A rank past the last positive number ends on digit 0 each time, and so gives 0.0.
            skipped = min(int(np.searchsorted(from_top, remaining[which], side="right")), base - 1)
            remaining[which] -= int(from_top[skipped - 1]) if skipped else 0
            prefixes[which] = prefix * base + base - 1 - skipped
    return np.array(prefixes, np.int64).view(np.float64).tolist()
