"""A variable together with the kernel that compares its values."""

import statistics
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from torch import Tensor

from torch_adrkte.backends import (
    Backend,
    choose_backend,
    gram_block,
    median_distance,
    median_of_squared,
)
from torch_adrkte.core.sample import sample_rounds, spread
from torch_adrkte.core.scaling import (
    Scaling,
    centring,
    keeping_in_range,
    standardizing,
    standardizing_robustly,
    unit_for_half,
)
from torch_adrkte.data.arrays import Rows
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.variable import Variable
from torch_adrkte.kernels import Kernel
from torch_adrkte.kernels.distances import squared_distances


@dataclass(frozen=True, eq=False)
class Space:
    """The points that a kernel is evaluated on, and that kernel with every length scale set."""

    variable: Variable
    kernel: Kernel
    scaling: Scaling | None
    """None for a kernel that is not radial, which sees the values as they are."""
    sample: Tensor
    """The rounds that the median was taken from."""
    is_constant: bool = False
    is_tied: bool = False
    """Whether the median of all distances is 0, so that the non-zero ones set the scale."""
    median: float = 1.0
    """The distance that set the kernel's open length scales."""
    _distances: list[Tensor] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.variable)

    def points(self, rows: Rows = slice(None)) -> Any:
        """The given rounds, ready for the kernel."""
        return self.place(self.variable[rows])

    def place(self, values: Any) -> Any:
        """Any values of this variable, ready for the kernel."""
        return values if self.scaling is None else self.scaling(values)

    def gram(self, rows: Rows = slice(None)) -> Tensor:
        """The kernel between the given rounds."""
        points = self.points(rows)
        return gram_block(self.kernel, points, points).to(self.variable.device)

    def backend(self, settings: Settings, rows: int, columns: int) -> Backend:
        """The back end for a ``rows`` x ``columns`` block of the kernel."""
        return choose_backend(
            settings.backend,
            kernel=self.kernel,
            rows=rows,
            columns=columns,
            width=self.variable.width,
            device=self.variable.device,
            memory_budget=settings.memory_budget,
        )

    def sample_gram(self) -> Tensor:
        """The kernel between the sample's rounds. Kept distances are used once, and let go."""
        if self._distances:
            return self.kernel._consume(self._distances.pop())
        return self.gram(self.sample)

    @cached_property
    def magnitude(self) -> float:
        """About how large ``k(y, y)`` is: the yardstick for what counts as rounding error."""
        rounds = self.sample[spread(len(self.sample), 1 if self.kernel.radial else 16)]
        return float(self.gram(rounds).detach().abs().max())

    @property
    def length_scale(self) -> float | None:
        """The kernel's length scale, or the middle one of several; None if it has none."""
        if self.is_constant or not self.kernel.length_scales or self.scaling is None:
            return None
        unit = self.scaling.unit if isinstance(self.scaling.unit, float) else 1.0
        return unit * statistics.median(self.kernel.length_scales)


def fit_space(
    variable: Variable,
    kernel: Kernel,
    *,
    standardize: bool,
    nonzero: bool,
    sample_size: int | None = None,
    keep_distances: bool = False,
    robust: bool = False,
    allow_half: bool = False,
    bounded: bool = False,
) -> Space:
    """Set a kernel's open length scales from the median distance between rounds.

    Parameters
    ----------
    standardize
        Give every column the same spread, unless the kernel has a scale in the data's units.
    nonzero
        Take the median of the non-zero distances, even where that of all is positive.
    sample_size
        How many rounds the median comes from; None for all.
    keep_distances
        Keep the sample's distances for the first call of :meth:`Space.sample_gram`.
    robust
        Standardize by medians. A standard deviation lets one outlier flatten its column.
    allow_half
        Round wide points to float16 where that is safe. The median and kept distances are not.
    bounded
        Hold points within a range where no distance overflows, for values that are yet to come.
    """
    sample = sample_rounds(variable, sample_size or len(variable))
    if not kernel.radial:
        return Space(variable, kernel, None, sample)
    values = variable[slice(None) if len(sample) == len(variable) else sample]
    if kernel.has_fixed_scale:
        scaling = centring(variable)
    elif standardize:
        scaling = (standardizing_robustly if robust else standardizing)(variable, values)
    else:
        scaling = keeping_in_range(variable, values)
    scaling = replace(scaling, is_bounded=bounded)
    points = scaling(values)
    is_constant = not points.any()
    if is_constant or not kernel.needs_median:
        return Space(variable, kernel.with_median(1.0), scaling, sample, is_constant)
    # On a line the median needs no distances, and the kernel forms them for next to nothing.
    keeps = keep_distances and kernel.isotropic and kernel._is_built_in and variable.width > 1
    squared = squared_distances(points, points) if keeps else None
    if squared is None:
        median, is_tied = median_distance(points, nonzero=nonzero)
    else:
        median, is_tied = median_of_squared(squared, nonzero=nonzero)
    kept = [] if squared is None else [squared]
    if allow_half and median and (unit := unit_for_half(points, len(variable), kernel, median)):
        scaling = replace(scaling, unit=scaling.unit * unit, is_half=True)
        median, kept = median / unit, [each / unit**2 for each in kept]
    resolved = kernel.with_median(median or 1.0)
    return Space(variable, resolved, scaling, sample, not median, is_tied, median or 1.0, kept)
