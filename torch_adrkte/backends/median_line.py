"""The exact median distance between numbers on a line, by sorting.

For sorted numbers, the gaps ``x[j] - x[i]`` rise along each row ``i``. The gaps that may still
be the median are therefore a range of columns in each row, which a sample narrows until few
enough are left to list.
"""

import math

import numpy as np

from torch_adrkte.backends.selection import MARGIN, middle_ranks

_SAMPLE = 4096
_FEW_GAPS = 2**15


def median_on_line(numbers: np.ndarray, *, nonzero: bool) -> tuple[float, bool]:
    """Return `median_distance` for a float64 array of shape ``(n,)``."""
    x = np.sort(numbers)
    pairs = len(x) * (len(x) - 1) // 2
    first_larger = np.searchsorted(x, x, side="right")
    positive = int((len(x) - first_larger).sum())
    if not positive:
        return 0.0, True
    (upper_rank, lower_rank), tied = middle_ranks(pairs, positive, nonzero=nonzero)
    upper = _select(x, first_larger, positive - 1 - upper_rank)
    if lower_rank == upper_rank:
        return upper, tied
    reached = _first_beyond(x, np.nextafter(upper, 0))
    if (len(x) - reached).sum() > lower_rank:
        return upper, tied
    return (upper + float((x[reached - 1] - x).max())) / 2, tied


def _select(x: np.ndarray, start: np.ndarray, rank: int) -> float:
    """Return the gap of a given rank, from the smallest, among columns ``start`` and later."""
    stop = np.full(len(x), len(x))
    # The seed decides only how fast the answer is found, never the answer.
    rng = np.random.default_rng(0)
    previous = math.inf
    while (total := int((stop - start).sum())) > _FEW_GAPS:
        # One draw from each of equal strata comes out in order, which makes the search fast.
        places = ((np.arange(_SAMPLE) + rng.random(_SAMPLE)) * (total / _SAMPLE)).astype(np.int64)
        ends = np.cumsum(stop - start)
        places = np.minimum(places, total - 1)
        rows = np.searchsorted(ends, places, side="right")
        sample = np.sort(x[stop[rows] - (ends[rows] - places)] - x[rows])

        # Ties can hold a bracket open; a single pivot always removes something.
        reach = MARGIN * math.sqrt(_SAMPLE) / 2 if 2 * total < previous else 0
        centre, previous = rank / total * _SAMPLE, total
        low, high = sample[max(0, int(centre - reach))], sample[: int(centre + reach) + 1][-1]
        first, last = _first_beyond(x, np.nextafter(low, 0)), _first_beyond(x, high)
        below, through = int((first - start).sum()), int((last - start).sum())
        if rank < below:
            stop = first
        elif rank >= through:
            start, rank = last, rank - through
        elif low == high:
            return float(low)
        else:
            start, stop, rank = first, last, rank - below

    widths = stop - start
    columns = np.arange(total) + np.repeat(stop - np.cumsum(widths), widths)
    gaps = x[columns] - np.repeat(x, widths)
    gaps.partition(rank)
    return float(gaps[rank])


def _first_beyond(x: np.ndarray, gap: float) -> np.ndarray:
    """Return, for each row ``i``, the first column with ``x[j] - x[i] > gap``, or ``n``."""
    padded = np.append(x, math.inf)
    columns = np.searchsorted(x, x + gap, side="right")
    # x[i] + gap rounds otherwise than x[j] - x[i]. Bisect on the gaps where the two disagree.
    wrong = np.flatnonzero((padded[columns] - x <= gap) | (padded[columns - 1] - x > gap))
    if len(wrong):
        columns[wrong] = _bisect(padded, wrong, gap)
    return columns


def _bisect(padded: np.ndarray, rows: np.ndarray, gap: float) -> np.ndarray:
    within, origins = rows, padded[rows]
    for power in reversed(range(len(padded).bit_length())):
        further = within + 2**power
        within = np.where(padded.take(further, mode="clip") - origins <= gap, further, within)
    return within + 1
