"""The CPU's fused pass for the online test's products. Its twin is in ``scores.running``."""

import torch
from torch import Tensor

from torch_adrkte.ops import native

MOST_FEATURES = 64
"""With more, the work is matrix products, at which torch is faster."""


def can_fuse(*arguments: Tensor) -> bool:
    """Whether :func:`fused_products` runs on, and pays for, these arguments of its own."""
    wants_gradients = torch.is_grad_enabled() and any(each.requires_grad for each in arguments)
    return (
        all(each.is_cpu and each.dtype == torch.float64 for each in arguments)
        and native.is_enabled(arguments[0].device)
        and arguments[0].shape[-2] <= MOST_FEATURES
        and not wants_gradients
    )


def fused_products(
    target: Tensor, gap: Tensor, difference: Tensor, factors: Tensor, total: Tensor, moments: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The twin's answer for long blocks, on arguments that :func:`can_fuse`."""
    n_blocks, n_pairs, n_metrics, n_features, n_rounds = shape = gap.shape
    # expand refuses any other shape, so the kernel reads and writes within bounds.
    folded = [_rounds_together(each.expand(shape)) for each in (target, gap, difference)]
    folded.append(_rounds_together(factors.expand(n_blocks, n_pairs, n_metrics, 4, n_rounds)))
    total = gap.new_empty(*shape[1:4], 1).copy_(total)
    moments = gap.new_empty(*shape[1:4], n_features).copy_(moments)
    products = gap.new_empty(5, *shape[:3], 1, n_rounds)
    described = [(each.data_ptr(), *each.stride()[:4]) for each in folded]
    addresses = map(Tensor.data_ptr, (total, moments, products))
    native.launch("project", gap.device, tuple(shape), *described, *addresses)
    return total, moments, products


def _rounds_together(values: Tensor) -> Tensor:
    return values if values.stride(-1) == 1 else values.contiguous()
