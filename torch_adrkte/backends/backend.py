"""The one operation that a back end provides: a Gram matrix times vectors."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from torch import Tensor

from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels.base import Kernel, Points
from torch_adrkte.kernels.distances import check_points, near_origin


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
