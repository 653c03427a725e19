"""A radial kernel's Gram matrix, by operations that read no value and overwrite no tensor.

The back ends branch on the data and work in place, which ``torch.compile`` and ``torch.func``
cannot follow. The formulas are the kernels' own.
"""

import torch
from torch import Tensor

from torch_adrkte.kernels.base import Kernel, Sum
from torch_adrkte.kernels.distances import CACHED_ENTRIES, rounding_floors
from torch_adrkte.kernels.radial import Radial


def radial_parts(kernel: Kernel) -> list[Radial]:
    """The terms of a built-in radial kernel, each of which is 1 between equal points."""
    return [part for part in _parts(kernel) if isinstance(part, Radial)]


def is_traceable(kernel: Kernel) -> bool:
    """Whether :func:`traceable_gram` takes this kernel."""
    return kernel.radial and kernel._is_built_in and not kernel.needs_median


def traceable_gram(kernel: Kernel, points: Tensor, n_columns: int | None = None) -> Tensor:
    """The kernel between the rows of float64 ``points`` and the first ``n_columns``, or all."""
    parts = radial_parts(kernel)
    shared = _mutual_distances(points, n_columns) if kernel.isotropic else None
    first, *others = [
        part._of_distances(
            _mutual_distances(part._rescale(points), n_columns) if shared is None else shared
        )
        for part in parts
    ]
    return sum(others, first)


def _parts(kernel: Kernel) -> tuple[Kernel, ...]:
    return kernel.parts if isinstance(kernel, Sum) else (kernel,)


def _mutual_distances(points: Tensor, n_columns: int | None) -> Tensor:
    """Squared distances, exactly 0 between equal rows."""
    n_rows, width = points.shape
    if width == 1 or n_rows**2 * width <= CACHED_ENTRIES:
        differences = points.unsqueeze(1) - (points if n_columns is None else points[:n_columns])
        return differences.square().sum(dim=2)
    # About the median, since the product's rounding error grows with the rows' lengths.
    points = points - points.detach().median(dim=0).values
    norms = (points * points).sum(dim=1, keepdim=True)
    squared = torch.addmm(norms + norms[:n_columns].T, points, points[:n_columns].T, alpha=-2)
    values = squared.detach()
    # Subtracted and not masked, so that second derivatives at ties stay right.
    return squared - values * (values <= rounding_floors(norms.detach(), width))
