"""One block of a Gram matrix, by the fastest way that this kernel and these points allow."""

from typing import Any

import torch
from torch import Tensor

from torch_adrkte.kernels import Gaussian, Kernel, Sum
from torch_adrkte.kernels.distances import squared_distances
from torch_adrkte.kernels.radial import DEEPEST_DECAY
from torch_adrkte.ops.passes import WIDEST_POINTS, can_fuse, fused_gaussians


def gram_block(
    kernel: Kernel, x: Any, y: Any, norms: tuple[Tensor, Tensor] | None = None
) -> Tensor:
    """Return ``kernel.gram(x, y)`` for checked points, whose squared ``norms`` may be known."""
    if not (kernel.isotropic and kernel._is_built_in):
        return kernel.gram(x, y)
    parts = kernel.parts if isinstance(kernel, Sum) else (kernel,)
    gaussians = [part for part in parts if type(part) is Gaussian]
    if len(gaussians) == len(parts) and x.shape[1] <= WIDEST_POINTS:
        rates = [part._multiplier(x) for part in gaussians]
        if can_fuse(x, y, *(rate for rate in rates if isinstance(rate, Tensor))):
            return fused_gaussians(x, y, [*map(float, rates)], -DEEPEST_DECAY[torch.float64])
    return kernel._consume(squared_distances(x, y, norms=norms))


def times(block: Tensor, v: Tensor) -> Tensor:
    """Return ``block @ v``, stored a column at a time, which is how the scan reads features."""
    return block @ v if v.ndim == 1 else (v.T @ block.T).T
