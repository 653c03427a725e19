"""The scan's passes that the CPU's module fuses, since a CPU's memory is slow.

Each has a twin in torch, which serves gradients, accelerators and installs without a compiler.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual
from torch.nn.functional import pad

from torch_adrkte.ops import native

# Past these, the work is mostly matrix products, at which torch is faster.
MOST_FEATURES, WIDEST_POINTS = 64, 16
# The most numbers that the kernels read or write as one, on any instruction set.
_LONGEST_RUN, _WIDEST_PANEL = 32, 16


class Affine(NamedTuple):
    """Values that are not formed yet, since a reader may need only a few of the rounds."""

    offset: Tensor | None
    """``(B, 1, M, m, n)``."""
    slopes: Tensor
    """``(B, P, M, m, r)``."""
    features: Tensor
    """``(B, n, r)``."""


def formed(values: Tensor | Affine) -> Tensor:
    """The ``(B, P, M, m, n)`` values of all rounds."""
    if isinstance(values, Tensor):
        return values
    products = linear(values.slopes, values.features)
    return products if values.offset is None else products.add_(values.offset)


def linear(slopes: Tensor, features: Tensor) -> Tensor:
    """``(B, ..., n)`` values, from ``(B, ..., r)`` slopes and ``(B, n, r)`` features."""
    return (slopes.flatten(1, -2) @ features.mT).unflatten(1, slopes.shape[1:-1])


def can_fuse(*tensors: Tensor) -> bool:
    """Whether the compiled passes may be given these tensors. They carry no derivative."""
    return (
        not torch.is_grad_enabled()
        and not torch.compiler.is_compiling()
        and all(each.is_cpu and each.dtype == torch.float64 for each in tensors)
        and all(unpack_dual(each).tangent is None for each in tensors)
        and native.is_enabled(tensors[0].device)
    )


def fused_gaussians(x: Tensor, y: Tensor, rates: Sequence[float], floor: float) -> Tensor:
    """The sum over ``rates`` of ``exp(max(rate |x_i - y_j|^2, floor))``, for ``(n, d)`` points."""
    x, y = x.contiguous(), y.expand(len(y), x.shape[1]).contiguous()
    factors, gram = x.new_tensor(sorted(rates, reverse=True)), x.new_empty(len(x), len(y))
    points = (x.data_ptr(), y.data_ptr(), *gram.shape, x.shape[1])
    native.launch(
        "gaussians", x.device, *points, factors.data_ptr(), len(rates), floor, gram.data_ptr()
    )
    return gram


def fused_arm_sums(features: Tensor, drawn: Tensor, targets: Tensor | None = None) -> Tensor:
    """The answer of ``ByArm.moments`` in :mod:`torch_adrkte.core.by_arm`, or of ``grams``."""
    n_blocks, n_arms, n_rounds = drawn.shape
    features = features.expand(n_blocks, n_rounds, -1).contiguous()
    drawn = drawn.bool().contiguous()
    values = features.mT if targets is None else targets.expand(n_blocks, -1, n_rounds)
    rank, n_columns = features.shape[2], values.shape[1]
    sums = features.new_zeros(n_blocks, n_arms, rank, n_columns + -n_columns % _WIDEST_PANEL)
    inputs = drawn.data_ptr(), features.data_ptr(), (values.data_ptr(), *values.stride())
    shape, output = (*drawn.shape, rank, n_columns), (sums.data_ptr(), sums.shape[3])
    native.launch("arm_sums", sums.device, shape, *inputs, targets is None, *output)
    return sums[..., :n_columns].mT


def fused_products(
    target: Tensor,
    gap: Tensor | Affine,
    difference: Tensor,
    factors: Tensor,
    total: Tensor,
    moments: Tensor,
    is_short: bool,
) -> tuple[Tensor, Tensor, Tensor]:
    """The answer of ``_products`` in :mod:`torch_adrkte.core.running`.

    An affine ``gap`` is formed only where an error has a factor on it, and is 0 elsewhere.
    """
    n_blocks, n_pairs, n_metrics, n_features, n_rounds = shape = difference.shape
    affine = 0, 0, 0, 0
    # expand refuses any other shape, so the kernel reads and writes within bounds.
    if isinstance(gap, Affine):
        assert gap.offset is not None
        slopes, features, gap = gap.slopes, gap.features, gap.offset
        rank = features.shape[-1]
        slopes = slopes.expand(*shape[:4], rank).mT
        slopes = pad(slopes, (0, -n_features % _LONGEST_RUN)).contiguous()
        features = features.expand(n_blocks, n_rounds, rank).contiguous()
        affine = slopes.data_ptr(), slopes.shape[-1], features.data_ptr(), rank
    folded = [_rounds_together(each.expand(shape)) for each in (target, gap, difference)]
    folded.append(_rounds_together(factors.expand(n_blocks, n_pairs, n_metrics, 4, n_rounds)))
    total = gap.new_empty(*shape[1:4], 1).copy_(total)
    moments = gap.new_empty(*shape[1:4], n_features).copy_(moments)
    products = gap.new_empty(5, *shape[:3], 1, n_rounds)
    described = [(each.data_ptr(), *each.stride()[:4]) for each in folded]
    addresses = map(Tensor.data_ptr, (total, moments, products))
    native.launch("project", gap.device, tuple(shape), is_short, *described, affine, *addresses)
    return total, moments, products


def _rounds_together(values: Tensor) -> Tensor:
    return values if values.stride(-1) == 1 else values.contiguous()
