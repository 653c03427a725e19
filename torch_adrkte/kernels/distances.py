"""Squared Euclidean distances by matrix product, with exact zeros between equal rows."""

import math

import torch
from torch import Tensor

from torch_adrkte.exceptions import InputError

#: Entries of a block that stays in a core's cache, with its temporaries, between passes.
CACHED_ENTRIES = 2**16
#: Entries for passes that make few temporaries, where fewer and longer operations are faster.
SLAB_ENTRIES = 2**18

# Rows that locate a cloud of points, and how many of its radii it may lie from the origin.
_PROBES = 9
_FAR = 4.0


def slab_height(matrix: Tensor) -> int:
    """Return how many rows of ``matrix`` to take at once for a run of elementwise passes."""
    if matrix.device.type != "cpu":
        return max(1, len(matrix))
    return max(1, SLAB_ENTRIES * len(matrix) // max(1, matrix.numel()))


def check_points(x: Tensor, y: Tensor) -> None:
    """Raise unless ``x`` and ``y`` are points that a radial kernel can compare."""
    for name, points in (("x", x), ("y", y)):
        if not isinstance(points, Tensor):
            raise InputError(f"{name} must be a tensor of points, not {type(points).__name__}.")
        is_half = points.dtype == torch.float16 and not points.is_cpu
        if points.ndim != 2 or not (is_half or points.dtype in (torch.float32, torch.float64)):
            raise InputError(
                f"{name} must be float32 or float64 with one point a row, shape (n, d); "
                f"got {points.dtype} of shape {tuple(points.shape)}."
            )
    if x.shape[1] != y.shape[1] or x.dtype != y.dtype:
        raise InputError(
            f"x and y must have the same width and dtype; got {x.shape[1]} columns of {x.dtype} "
            f"and {y.shape[1]} of {y.dtype}."
        )


def near_origin(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
    """Return checked points, shifted together if their offset would cost distances precision.

    On a CPU, points that are centred already come back as they are, with no copy.
    """
    # Shifting points of half precision would round them again.
    if not y.numel() or y.dtype == torch.float16:
        return x, y
    # Medians, so that an outlier does not drag the other rows away from the origin.
    probes = y.detach()[:: math.ceil(len(y) / _PROBES)]
    centre = probes.median(0).values
    # An accelerator shifts them regardless: waiting for the answer would cost more than the copy.
    if y.is_cpu and squared_norms(centre) <= _FAR**2 * squared_norms(probes - centre).median():
        return x, y
    shifted = y - centre
    return shifted if x is y else x - centre, shifted


def squared_norms(points: Tensor) -> Tensor:
    """Return each row's squared length, in float32 at least."""
    if points.dtype == torch.float16:
        return torch.linalg.vector_norm(points, dim=-1, dtype=torch.float32).square()
    if points.ndim == 2 and points.is_cpu and points.numel() > 2 * SLAB_ENTRIES:
        return torch.cat([slab.square().sum(-1) for slab in points.split(slab_height(points))])
    return points.square().sum(-1)


def has_half_product(device: torch.device) -> bool:
    """Return whether torch, as it is set now, sums products of float16 in float32 there."""
    one = torch.ones(1, 1, dtype=torch.float16, device=device)
    try:
        torch.mm(one, one, out_dtype=torch.float32)
    except (RuntimeError, TypeError):
        return False
    return True


def squared_distances(
    x: Tensor, y: Tensor, *, norms: tuple[Tensor, Tensor] | None = None
) -> Tensor:
    """Return ``|x_i - y_j|^2`` at the points' dtype, or in float32 for float16.

    Rounding error grows with the two rows' lengths, so the caller centres the points. No
    other row enters a distance, and so an outlier spoils none but its own.

    Parameters
    ----------
    x, y : Tensor
        Points of shapes ``(n, d)`` and ``(m, d)``, with one leading batch dimension or none.
    norms : pair of Tensor, optional
        `squared_norms` of ``x`` and ``y``, where the caller has them.

    Returns
    -------
    Tensor
        Shape ``(n, m)``: never negative, and exactly 0 between equal rows.
    """
    is_half = x.dtype == torch.float16
    if is_half and (x.requires_grad or y.requires_grad or not has_half_product(x.device)):
        return squared_distances(x.float(), y.float())
    if x.shape[-1] == 1 and not is_half:
        differences = x - y.mT
        return differences.square() if differences.requires_grad else differences.mul_(differences)
    x_norms, y_norms = norms or (squared_norms(x), squared_norms(y))
    squared = x_norms.unsqueeze(-1) + y_norms.unsqueeze(-2)
    if is_half:
        squared.sub_(torch.mm(x, y.T, out_dtype=torch.float32), alpha=2)
    else:
        # In-place products are exempt from autocast, which would leave three digits of a distance.
        add_product = squared.addmm_ if x.ndim == 2 else squared.baddbmm_
        add_product(x, y.mT, alpha=-2)
    # Autograd need not see the snap: the gradient 2 (x - y) vanishes there anyway.
    values = squared.detach()
    # A row's distance to itself is known, and would send every such block down the slow path.
    own = values.diagonal(dim1=-2, dim2=-1) if x is y else values.new_empty(0)
    own.fill_(math.inf)
    _snap_to_zero(values, x_norms.detach(), width=x.shape[-1])
    own.zero_()
    return squared


def rounding_floors(row_norms: Tensor, width: int) -> Tensor:
    """Return the product's rounding error in each row's squared distances to rows near it."""
    # The worst case grows like the width; blocked summation keeps wide rows well under that.
    error = min(width + 2, 8 * math.sqrt(width)) * torch.finfo(row_norms.dtype).eps
    # Two rows this close have the same norm, so one of them can stand for both.
    return 2 * error * row_norms


def _snap_to_zero(squared: Tensor, row_norms: Tensor, *, width: int) -> None:
    """Zero, in place, the distances that are smaller than the product's rounding error."""
    floors = rounding_floors(row_norms, width).unsqueeze(-1)
    # Most tiles hold no tie, which one read shows. Elsewhere the answer would stall the device.
    if squared.is_cpu and squared.numel() and (squared.amin(-1, keepdim=True) > floors).all():
        return
    height = slab_height(squared)
    for start in range(0, len(squared), height):
        slab = squared[start : start + height]
        # A floating-point mask is vectorized; masked_fill_ is several times slower.
        slab.mul_(torch.gt(slab, floors[start : start + height], out=torch.empty_like(slab)))
