"""The back end that has KeOps compile the kernel and the product into one loop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.backends.base import Backend
from torch_adrkte.backends.keops_runtime import guarded, lazy_tensor
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel, Sum
from torch_adrkte.kernels.radial import Radial


class KeOps(Backend):
    """No Gram block in memory, forward or backward. Each new formula and width compiles once."""

    name = "keops"

    def _multiply(self, kernel: Kernel, x: Any, y: Any, v: Tensor) -> Tensor:
        parts = require_radial(kernel)
        shared = [part for part in parts if part.isotropic]
        products = [_product(shared, x, y, v)] if shared else []
        for part in parts:
            if not part.isotropic:
                products.append(_product([part], part._rescale(x), part._rescale(y), v))
        return sum(products[1:], products[0])


def require_radial(kernel: Kernel) -> list[Radial]:
    """Return the kernel's parts, or raise if KeOps has no formula for one."""
    parts = kernel.parts if isinstance(kernel, Sum) else (kernel,)
    radial = [part for part in parts if isinstance(part, Radial)]
    if len(radial) < len(parts):
        raise InputError(
            f"backend='keops' has no formula for {kernel!r}: it runs Gaussian, Laplacian and "
            "Matern kernels and their sums. Use backend='tiled' or 'auto'."
        )
    return radial


def _product(parts: list[Radial], x: Tensor, y: Tensor, v: Tensor) -> Tensor:
    raise NotImplementedError
