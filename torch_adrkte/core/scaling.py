"""Take the offset, and where asked the units, out of a variable before distances are formed.

Wide outcomes may then be rounded to float16, so that tensor cores form their distances. That is a
fixed map of the outcomes, so a test stays valid whatever it does. :func:`unit_for_half` keeps it
from moving the statistic: docs/gpu.md has the figures.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_adrkte.backends.median_line import median_on_line
from torch_adrkte.core.sample import spread
from torch_adrkte.data.variable import Variable
from torch_adrkte.kernels import Gaussian, Kernel, Sum
from torch_adrkte.kernels.distances import has_half_product

TABULAR_WIDTH = 32
"""Outcomes up to this wide are columns, each in its own units. Wider ones share one unit."""
WIDE = 128
"""Beyond this many numbers a round, distances are formed in float32 unless the input is finer."""
CENTRE_ROWS = 31
LARGEST_HALF = torch.finfo(torch.float16).max
FAR = 1e100
"""A radial kernel is as flat here as further out, where squared distances would overflow."""
# Squares of numbers outside this range overflow or vanish in float32.
SAFE_MAGNITUDES = (1e-12, 1e12)
FEWEST_ENTRIES = 2**24
"""With fewer numbers in all, the product takes no time to speak of."""
# In units of the shortest length scale. A coordinate's rounding grows with its size, and the
# product's with a point's length.
LARGEST_COORDINATE, LONGEST_POINT = 0.25, 6.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """The map ``x -> (x - centre) / unit`` onto rows of ``dtype``. Both are detached."""

    centre: Tensor
    dtype: torch.dtype
    unit: Tensor | float = 1.0
    is_half: bool = False
    """Whether the rows are then rounded to float16."""
    is_bounded: bool = False
    """Whether they are held within ``FAR``."""

    def __call__(self, values: Tensor) -> Tensor:
        flat = values.reshape(len(values), self.centre.numel())
        if flat.dtype == self.centre.dtype == torch.int64:
            # A float would round away the low digits of a time stamp or a large count.
            centred = (flat - self.centre).to(self.dtype)
        else:
            centred = flat.to(self.dtype) - self.centre.to(self.dtype)
        if not (isinstance(self.unit, float) and self.unit == 1):
            centred = centred / self.unit
        if self.is_bounded:
            return centred.nan_to_num_(FAR).clamp_(-FAR, FAR)
        # A point that reaches the limit is thousands of length scales from every landmark, so the
        # kernel is 0 there with or without it.
        return centred.half().clamp_(-LARGEST_HALF, LARGEST_HALF) if self.is_half else centred


def centring(variable: Variable) -> Scaling:
    """Centre each column on a median, which no outlier can move."""
    values = variable[spread(len(variable), CENTRE_ROWS)].detach()
    values = values.reshape(len(values), -1)
    is_fine = values.dtype in (torch.float64, torch.int64, torch.int32)
    dtype = torch.float64 if is_fine or variable.width <= WIDE else torch.float32
    exact = values if values.dtype == torch.int64 else values.to(dtype)
    return Scaling(exact.median(dim=0).values, dtype)


def standardizing(variable: Variable, sample: Tensor) -> Scaling:
    """Centre, and divide each column that varies by its standard deviation over all rounds."""
    scaling = centring(variable)
    largest = scaling(sample.detach()).abs().amax(dim=0)
    rough = replace(scaling, unit=torch.where(largest > 0, largest, 1.0))
    total = torch.zeros_like(largest, dtype=torch.float64)
    squares = torch.zeros_like(total)
    for rows in variable.blocks():
        block = rough(variable[rows].detach())
        total += block.sum(dim=0)
        squares += block.square().sum(dim=0)
    variance = squares / len(variable) - (total / len(variable)).square()
    deviation = torch.where(variance > 0, variance, 1.0).sqrt()
    return replace(scaling, unit=(rough.unit * deviation).to(scaling.dtype))


def standardizing_robustly(variable: Variable, sample: Tensor) -> Scaling:
    """Centre, and divide each column by its median non-zero gap, which no outlier can move."""
    scaling = centring(variable)
    columns = scaling(sample.detach())
    units = [median_on_line(column, nonzero=True)[0] for column in columns.double().T.contiguous()]
    unit = columns.new_tensor(units)
    if not all(units):
        largest = torch.zeros_like(unit)
        for rows in variable.blocks():
            largest = largest.maximum(scaling(variable[rows].detach()).abs().amax(dim=0))
        unit = torch.where(unit > 0, unit, torch.where(largest > 0, largest, 1.0))
    return replace(scaling, unit=unit)


def keeping_in_range(variable: Variable, sample: Tensor) -> Scaling:
    """Centre, and change the unit only if squared distances would overflow or vanish."""
    scaling = centring(variable)
    sizes = scaling(sample.detach()).abs().amax(dim=1)
    typical = float(sizes[sizes > 0].median()) if sizes.any() else 1.0
    low, high = SAFE_MAGNITUDES
    return scaling if low < typical < high else replace(scaling, unit=typical)


def unit_for_half(sample: Tensor, n_rounds: int, kernel: Kernel, median: float) -> float | None:
    """The unit in which to round points like ``sample``, or None if they must stay as they are.

    ``kernel`` is still open. The unit is a power of two, so dividing by it rounds nothing.
    """
    parts = kernel.parts if isinstance(kernel, Sum) else (kernel,)
    if (
        sample.is_cpu
        or sample.dtype != torch.float32
        or sample.requires_grad
        or n_rounds * sample.shape[1] < FEWEST_ENTRIES
        or not kernel._is_built_in
        # A kink at 0 would magnify the error of small distances.
        or not all(isinstance(part, Gaussian) and part.needs_median for part in parts)
        or not has_half_product(sample.device)
    ):
        return None
    shortest = min(kernel.with_median(median).length_scales)
    largest, longest = torch.stack([sample.abs().max(), sample.norm(dim=1).max()]).tolist()
    if largest > LARGEST_COORDINATE * shortest or longest > LONGEST_POINT * shortest:
        return None
    return 2.0 ** round(math.log2(median))
