"""The exact median distance between numbers on a line, by sorting.

For sorted numbers, the gaps ``x[j] - x[i]`` rise along each row ``i``. The gaps that may still
be the median are therefore a range of columns in each row, which a sample narrows until few
enough are left to list.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.backends.selection import MARGIN, ascending, middle_ranks, neighbours
from torch_adrkte.devices import move

_SAMPLE = 4096
_SEARCH_BITS = 4
# An accelerator sorts many gaps in less time than it takes to narrow them down once more.
_FEW_GAPS, _FEW_GAPS_ON_ACCELERATOR = 2**15, 2**23


def median_on_line(numbers: Tensor, *, nonzero: bool) -> tuple[float, bool]:
    """Return `median_distance` for a float64 tensor of shape ``(n,)``."""
    x = ascending(numbers)
    first_larger = torch.searchsorted(x, x, right=True)
    positive = len(x) ** 2 - int(first_larger.sum())
    if not positive:
        return 0.0, True
    pairs = len(x) * (len(x) - 1) // 2
    (upper_rank, lower_rank), tied = middle_ranks(pairs, positive, nonzero=nonzero)
    upper, lower = _select(x, first_larger, positive, positive - 1 - upper_rank)
    if lower_rank == upper_rank:
        return upper, tied
    if lower is None:
        reached = _first_beyond(x, math.nextafter(upper, 0))
        if len(x) ** 2 - int(reached.sum()) > lower_rank:
            return upper, tied
        lower = float((x[reached - 1] - x).max())
    return (upper + lower) / 2, tied


def _select(x: Tensor, start: Tensor, total: int, rank: int) -> tuple[float, float | None]:
    """Return the gap of a given rank, from the smallest, and the one before if it is at hand.

    The gaps are the ``total`` in each row's columns ``start`` and later.
    """
    stop = torch.full_like(start, len(x))
    # The seed decides only how fast the answer is found, never the answer.
    rng = np.random.default_rng(0)
    previous = math.inf
    while total > (_FEW_GAPS if x.is_cpu else _FEW_GAPS_ON_ACCELERATOR):
        # One draw from each of equal strata comes out in order, which makes the search fast.
        drawn = ((np.arange(_SAMPLE) + rng.random(_SAMPLE)) * (total / _SAMPLE)).astype(np.int64)
        places = move(torch.from_numpy(np.minimum(drawn, total - 1)), x.device)
        sample = ascending(_gaps(x, start, stop, places))

        # Ties can hold a bracket open; a single pivot always removes something.
        reach = MARGIN * math.sqrt(_SAMPLE) / 2 if 2 * total < previous else 0
        centre, previous = rank / total * _SAMPLE, total
        low = float(sample[max(0, int(centre - reach))])
        high = float(sample[min(int(centre + reach), _SAMPLE - 1)])
        first, last = _first_beyond(x, math.nextafter(low, 0)), _first_beyond(x, high)
        below, through = (torch.stack([first, last]) - start).sum(dim=1).tolist()
        if rank < below:
            stop, total = first, below
        elif rank >= through:
            start, rank, total = last, rank - through, total - through
        elif low == high:
            return low, low if rank > below else None
        else:
            start, stop, rank, total = first, last, rank - below, through - below

    gap, before = neighbours(_gaps(x, start, stop, total), rank)
    return gap, before if rank else None


def _gaps(x: Tensor, start: Tensor, stop: Tensor, places: Tensor | int) -> Tensor:
    """Return some of the gaps in the rows' ranges, laid end to end; or all, given their number."""
    widths = stop - start
    ends = widths.cumsum(dim=0)
    if isinstance(places, int):
        rows = torch.repeat_interleave(widths, output_size=places)
        places = torch.arange(places, device=x.device)
    else:
        rows = torch.searchsorted(ends, places, right=True)
    columns = (stop - ends).index_select(0, rows).add_(places)
    return x.index_select(0, columns).sub_(x.index_select(0, rows))


def _first_beyond(x: Tensor, gap: float) -> Tensor:
    """Return, for each row ``i``, the first column with ``x[j] - x[i] > gap``, or ``n``."""
    padded = pad(x, (0, 1), value=math.inf)
    columns = torch.searchsorted(x, x + gap, right=True)
    # x[i] + gap rounds otherwise than x[j] - x[i]. Bisect on the gaps where the two disagree.
    is_wrong = (padded.take(columns) - x <= gap) | (padded.take(columns - 1) - x > gap)
    wrong = is_wrong.nonzero()[:, 0]
    if len(wrong):
        columns[wrong] = _bisect(padded, wrong, gap)
    return columns


def _bisect(padded: Tensor, rows: Tensor, gap: float) -> Tensor:
    """Search by trying many columns at a step: few steps, since each costs several operations."""
    within, origins = rows[:, None], padded[rows, None]
    tries = torch.arange(1, 2**_SEARCH_BITS, device=rows.device)
    for power in reversed(range(0, len(padded).bit_length(), _SEARCH_BITS)):
        further = within.add(tries, alpha=2**power).clamp_max_(len(padded) - 1)
        passed = (padded.take(further) - origins <= gap).sum(dim=1, keepdim=True)
        within = within.add(passed, alpha=2**power)
    return within[:, 0] + 1
