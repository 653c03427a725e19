"""The one operation that a back end provides, a Gram matrix times vectors, and its blocks."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import torch
from torch import Tensor

from torch_adrkte.devices import move
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Gaussian, Kernel, Sum
from torch_adrkte.kernels.base import Points
from torch_adrkte.kernels.distances import check_points, near_origin, squared_distances
from torch_adrkte.kernels.radial import DEEPEST_DECAY
from torch_adrkte.ops.passes import WIDEST_POINTS, can_fuse, fused_gaussians


class Backend(ABC):
    """A way to compute ``K(x, y) @ v``."""

    name: ClassVar[str]

    def matvec(self, kernel: Kernel, x: Any, y: Any, v: Tensor) -> Tensor:
        """Return ``K(x, y) @ v``, differentiable in ``x``, ``y``, ``v`` and the kernel.

        Parameters
        ----------
        kernel : Kernel
            A kernel whose length scales are all set.
        x, y : Tensor or list
            ``n`` and ``m`` points. Centring them for a radial kernel saves a copy.
        v : Tensor
            Float64, of shape ``(m,)`` or ``(m, k)``.

        Returns
        -------
        Tensor
            Float64, of shape ``(n,)`` or ``(n, k)``, on the inputs' device.
        """
        if kernel.radial:
            check_points(x, y)
            x, y = near_origin(x, y)
        if v.ndim not in (1, 2) or len(v) != len(y):
            raise InputError(
                f"v must have a row for each of the {len(y)} points of y; got shape "
                f"{tuple(v.shape)}."
            )
        v = v.double()
        if not len(x) or not v.numel():
            return v.new_zeros(len(x), *v.shape[1:])
        return self._multiply(kernel, x, y, v)

    @abstractmethod
    def _multiply(self, kernel: Kernel, x: Points, y: Points, v: Tensor) -> Tensor:
        """Do the work of `matvec` on checked arguments, none of them empty."""

    def __repr__(self) -> str:
        return f"<{self.name} back end>"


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


class Dense(Backend):
    """One block and one product: the least overhead, and the reference for the others."""

    name = "dense"

    def _multiply(self, kernel: Kernel, x: Points, y: Points, v: Tensor) -> Tensor:
        return times(move(gram_block(kernel, x, y), v.device), v)
