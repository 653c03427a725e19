"""Order statistics of more non-negative numbers than fit in memory.

The numbers arrive in tiles that can be produced again. Ranks count down from the largest
number, rank 0, so that the zeros that pad a tile change none of them. On a CPU, sorting and
selecting go through NumPy, which shares the memory and is several times faster at them.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

Tiles = Callable[[], Iterable[Tensor]]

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


def bracket(sample: Tensor | None, *, nonzero: bool) -> tuple[float, float]:
    """Return bounds that very likely hold the median: above the first, up to the second."""
    if sample is None:
        return 0.0, math.inf
    ordered = ascending(sample)
    n_positive = int(ordered.count_nonzero())
    if not n_positive:
        return 0.0, math.inf
    if nonzero or 2 * n_positive < len(ordered):
        ordered = ordered[-n_positive:]
    reach = MARGIN * math.sqrt(len(ordered)) / 2
    first, last = math.floor(len(ordered) / 2 - reach), math.ceil(len(ordered) / 2 + reach)
    # The tiles may round a tied value otherwise than the sample did.
    slack = math.sqrt(torch.finfo(sample.dtype).eps) / 4
    low = float(ordered[first]) * (1 - slack) if first >= 0 else 0.0
    high = float(ordered[last]) * (1 + slack) if last < len(ordered) else math.inf
    return low, high


@dataclass
class Tally:
    """What one pass saw: two counts, and the numbers inside the bracket."""

    positive: int = 0
    above: int = 0
    singles: list[Tensor] = field(default_factory=list)
    repeated: list[tuple[Tensor, Tensor]] = field(default_factory=list)

    def select(self, ranks: tuple[int, int]) -> list[float] | None:
        """Return the numbers at two adjacent or equal ranks, or None if the bracket missed."""
        inside = sum(map(len, self.singles)) + sum(int(tally.sum()) for _, tally in self.repeated)
        upper, lower = (self.above + inside - 1 - rank for rank in ranks)
        if lower < 0 or upper >= inside:
            return None
        if not self.repeated:
            at_upper, below = neighbours(torch.cat(self.singles), upper)
            return [at_upper, at_upper if lower == upper else below]
        tallies = [*self.repeated, *((each, torch.ones_like(each).long()) for each in self.singles)]
        values, counts = (torch.cat(column) for column in zip(*tallies, strict=True))
        values, order = values.sort()
        ends = counts[order].cumsum(dim=0)
        return [float(values[(ends <= place).sum()]) for place in (upper, lower)]


def scan(tiles: Tiles, low: float, high: float) -> Tally:
    """Count the positive numbers and those above ``high``, and keep those in ``(low, high]``."""
    found, kept = Tally(), 0
    for tile in tiles():
        n_positive, n_above, inside = sift(tile, low, high)
        found.positive += n_positive
        found.above += n_above
        if kept > _MOST_KEPT:
            continue
        # A bracket this crowded holds ties, which take no room once they are tallied.
        if high < math.inf and 4 * len(inside) > len(tile):
            inside, counts = ascending(inside).unique_consecutive(return_counts=True)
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
        histograms: dict[int, Tensor] = {}
        for tile in tiles():
            leading = tile[tile > 0].double().view(torch.int64) >> shift
            for prefix in set(prefixes):
                digits = leading[leading >> _DIGIT_BITS == prefix] & (base - 1)
                histograms[prefix] = digits.bincount(minlength=base) + histograms.get(prefix, 0)
        for which, prefix in enumerate(prefixes):
            from_top = histograms[prefix].flip(0).cumsum(dim=0)
            # A rank past the last positive number ends on digit 0 each time, and so gives 0.0.
            skipped = min(int((from_top <= remaining[which]).sum()), base - 1)
            remaining[which] -= int(from_top[skipped - 1]) if skipped else 0
            prefixes[which] = prefix * base + base - 1 - skipped
    return torch.tensor(prefixes, device="cpu").view(torch.float64).tolist()


def ascending(values: Tensor) -> Tensor:
    """Return the ``(n,)`` values in order."""
    return torch.from_numpy(np.sort(values.numpy())) if values.is_cpu else values.sort().values


def neighbours(values: Tensor, place: int) -> list[float]:
    """Return what sorting would put at ``place``, and just before it or else there too."""
    if not values.is_cpu:
        # A GPU's kthvalue leaves all but one of its processors idle.
        ordered = ascending(values)
        return torch.stack([ordered[place], ordered[max(place - 1, 0)]]).tolist()
    parted = np.partition(values.numpy(), place)
    return [float(parted[place]), float(parted[: max(place, 1)].max())]


def sift(values: Tensor, low: float, high: float) -> tuple[int, int, Tensor]:
    """Count the positive values and those over ``high``, and return those in ``(low, high]``."""
    if not values.is_cpu:
        above = values > high
        n_positive, n_above = torch.stack([(values > 0).sum(), above.sum()]).tolist()
        return n_positive, n_above, values[(values > low) ^ above]
    array = values.numpy()
    is_above = array > high
    inside = torch.from_numpy(array.take(np.flatnonzero((array > low) ^ is_above)))
    return int(np.count_nonzero(array > 0)), int(np.count_nonzero(is_above)), inside
