"""The back end that has KeOps compile the kernel and the product into one loop.

Compiling takes seconds, so a formula holds as little as it can: the kernel's family, how many
scales are summed and the points' width. The scales are arguments, ``v`` goes through in chunks
of a fixed width, and all work is in float64.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from torch_adrkte.backends.keops_runtime import keops, keops_error, sum_over_columns
from torch_adrkte.backends.matvec import Backend
from torch_adrkte.backends.tiled import Tiled
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Gaussian, Kernel, Sum
from torch_adrkte.kernels.radial import Radial

# Each chunk computes the distances again, so on a CPU wide points take wider chunks.
_CHUNK, _WIDE_CHUNK, _WIDE = 32, 256, 256

# On a CPU, KeOps keeps copies of a point on the stack. Wider ones could overflow its usual 8 MiB.
_WIDEST = {"products": 2**18, "gradients": 2**16}

# On CUDA, a formula with over 146 columns of output selects a mode that cannot sum it.
_MOST_CUDA_GRADIENTS = 132
# Up to this width, padding one column to a chunk would cost more than the distances do.
_NARROW = 16
# A formula that uses the distance twice must fit a whole point and a chunk in 48 KiB of shared
# memory. Otherwise KeOps divides by a block size of zero, which kills the process.
_WIDEST_WHOLE_POINT = 48 * 2**10 // 8 - _CHUNK


class KeOps(Backend):
    """No Gram block in memory, forward or backward. Each new formula and width compiles once."""

    name = "keops"

    def _multiply(self, kernel: Kernel, x: Any, y: Any, v: Tensor) -> Tensor:
        multiply = _with_gradients
        if torch.compiler.is_compiling():
            multiply = torch.compiler.disable(multiply)
        return multiply(kernel, x, y, v)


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


def _on_cuda(points: Tensor) -> bool:
    return points.is_cuda


def _with_gradients(kernel: Kernel, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
    x, y = (x.double(),) * 2 if x is y else (x.double(), y.double())
    n_gradients = x.shape[1] + len(require_radial(kernel))
    if not (_on_cuda(x) and n_gradients > _MOST_CUDA_GRADIENTS and kernel._tracks(x, y, v)):
        return _multiply(kernel, x, y, v)
    with torch.no_grad():
        product = _multiply(kernel, x, y, v)
    # Tiles lend their graph, and keep no tile in it. At this width they cost far less than KeOps.
    tiled = Tiled(memory_budget=0).matvec(kernel, x, y, v)
    return product + (tiled - tiled.detach())


def _multiply(kernel: Kernel, x: Tensor, y: Tensor, v: Tensor) -> Tensor:
    if not x.shape[1]:
        x, y = pad(x, (0, 1)), pad(y, (0, 1))
    columns = v.reshape(len(v), -1)
    products = []
    for family in _families(require_radial(kernel)):
        first = family[0]
        multipliers = torch.stack(
            [
                torch.as_tensor(part._multiplier(x), dtype=x.dtype, device=x.device)
                for part in family
            ]
        )
        _check_whole_point(first, x)
        formulas = _formulas(first, len(family), x.shape[1], _chunk_width(x, columns.shape[1]))
        points = first._rescale(x), first._rescale(y)
        products.append(_Product.apply(formulas, *points, columns, multipliers) / first.divisor)
    return sum(products[1:], products[0]).reshape(len(x), *v.shape[1:])


def _families(parts: list[Radial]) -> list[list[Radial]]:
    """Group the parts that differ only in a scalar scale, and so can share their distances."""
    families = defaultdict(list)
    for part in parts:
        families[(type(part)._formula, part.rate) if part.isotropic else id(part)].append(part)
    return list(families.values())


class _Formulas(NamedTuple):
    """Terms of ``K(x, y) @ v``, and of its gradients in ``x`` and the multipliers, side by side."""

    product: str
    gradients: str
    chunk: int


def _chunk_width(points: Tensor, n_columns: int) -> int:
    if _on_cuda(points):
        return 1 if n_columns == 1 and points.shape[1] <= _NARROW else _CHUNK
    return _WIDE_CHUNK if points.shape[1] >= _WIDE else _CHUNK


def _formulas(part: Radial, n_scales: int, width: int, chunk: int) -> _Formulas:
    symbols = keops()
    x, y, v = symbols.Vi(0, width), symbols.Vj(1, width), symbols.Vj(2, chunk)
    multipliers, upstream = symbols.Pm(3, n_scales), symbols.Vi(4, chunk)
    # KeOps gives the root a slope of 0 at 0, which keeps gradients finite at ties.
    term = part._formula(multipliers * x.sqdist(y)).sum(-1) * v
    gradients = term.grad(x, upstream).concat(term.grad(multipliers, upstream))
    product, slopes = (each.formula.replace("VarSymb", "Var") for each in (term, gradients))
    return _Formulas(product, slopes, chunk)


def _check_whole_point(part: Radial, points: Tensor) -> None:
    uses_distance_once = isinstance(part, Gaussian) or getattr(part, "nu", None) == 0.5
    if _on_cuda(points) and points.shape[1] > _WIDEST_WHOLE_POINT and not uses_distance_once:
        raise keops_error(
            f"computes {part!r} on CUDA for points of up to {_WIDEST_WHOLE_POINT:,} dimensions; "
            f"these have {points.shape[1]:,}"
        )


def _check_width(task: str, points: Tensor) -> None:
    if not _on_cuda(points) and points.shape[1] > _WIDEST[task]:
        raise keops_error(
            f"computes {task} on a CPU for points of up to {_WIDEST[task]:,} dimensions; these "
            f"have {points.shape[1]:,}"
        )


def _chunks(matrix: Tensor, width: int) -> list[Tensor]:
    return [pad(some, (0, width - some.shape[1])) for some in matrix.split(width, dim=1)]


def _product(formulas: _Formulas, x: Tensor, y: Tensor, v: Tensor, multipliers: Tensor) -> Tensor:
    _check_width("products", x)
    pieces = [
        sum_over_columns(formulas.product, x, y, chunk, multipliers)
        for chunk in _chunks(v, formulas.chunk)
    ]
    pieces[-1] = pieces[-1][:, : (v.shape[1] - 1) % formulas.chunk + 1]
    return torch.cat(pieces, dim=1)


def _gradients(
    formulas: _Formulas, x: Tensor, y: Tensor, v: Tensor, multipliers: Tensor, upstream: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the gradients of ``sum(upstream * (K(x, y) @ v))`` in ``x`` and the multipliers."""
    _check_width("gradients", x)
    width = x.shape[1]
    total = x.new_zeros(len(x), width + len(multipliers))
    for right, left in zip(*(_chunks(each, formulas.chunk) for each in (v, upstream)), strict=True):
        total += sum_over_columns(formulas.gradients, x, y, right, multipliers, left)
    return total[:, :width], total[:, width:].sum(0)


class _Product(torch.autograd.Function):
    """``K(x, y) @ v``. By the kernel's symmetry, one more formula gives all four gradients."""

    @staticmethod
    def forward(ctx: Any, formulas: _Formulas, *inputs: Tensor) -> Tensor:
        ctx.formulas = formulas
        ctx.save_for_backward(*inputs)
        return _product(formulas, *inputs)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        x, y, v, multipliers = ctx.saved_tensors
        _, wants_x, wants_y, wants_v, wants_multipliers = ctx.needs_input_grad
        to_x = to_y = to_v = to_multipliers = None
        if wants_x or wants_multipliers:
            to_x, to_multipliers = _gradients(ctx.formulas, x, y, v, multipliers, upstream)
        if wants_y:
            to_y, _ = _gradients(ctx.formulas, y, x, upstream, multipliers, v)
        if wants_v:
            to_v = _product(ctx.formulas, y, x, upstream, multipliers)
        return None, to_x, to_y, to_v, to_multipliers
