"""The one place where a back end is picked."""

import torch

from torch_adrkte.backends.keops import KeOps, require_radial
from torch_adrkte.backends.keops_runtime import obstacle, require_keops
from torch_adrkte.backends.matvec import Backend, Dense
from torch_adrkte.backends.tiled import Tiled
from torch_adrkte.checks import check_choice
from torch_adrkte.exceptions import MemoryBudgetError
from torch_adrkte.kernels import Kernel

BACKENDS = ("auto", "dense", "tiled", "keops")

# The distances and the kernel's values, both float64, are held at once.
_DENSE_BYTES_PER_ENTRY = 16

# On a CPU, a block with more entries than this leaves the cache, and tiles are faster.
_LARGEST_DENSE_ON_CPU = 2**18

# On CUDA, KeOps beats tiles on large blocks of narrow points. On wide ones a matrix product wins.
_SMALLEST_FOR_KEOPS, _WIDEST_FOR_KEOPS = 2**28, 8


def choose_backend(
    name: str,
    *,
    kernel: Kernel,
    rows: int,
    columns: int,
    width: int = 1,
    device: torch.device | str,
    memory_budget: int,
) -> Backend:
    """Return the back end for a Gram block of ``rows`` by ``columns``.

    A back end that is asked for by name is returned or refused, never swapped for another.

    Parameters
    ----------
    name : {"auto", "dense", "tiled", "keops"}
        ``"auto"`` takes dense for small blocks and tiles otherwise on a CPU. On CUDA it takes
        KeOps for large blocks of narrow points, if it can run; or else dense or tiles.
    kernel : Kernel
        The kernel that will be evaluated.
    rows, columns : int
        The block's size.
    width : int
        How many numbers a point holds.
    device : torch.device or str
        Where the points are.
    memory_budget : int
        Bytes that the block may take.
    """
    check_choice(name, "backend", BACKENDS)
    device, needed = torch.device(device), _DENSE_BYTES_PER_ENTRY * rows * columns
    if name == "auto":
        name = _fastest(kernel, rows * columns, width, device, fits=needed <= memory_budget)
    if name == "tiled":
        return Tiled(memory_budget=memory_budget)
    if name == "keops":
        require_radial(kernel)
        require_keops(device)
        return KeOps()
    if needed > memory_budget:
        raise MemoryBudgetError._about(
            "memory_budget",
            "{backend=dense} needs {needed:,.1f} MiB for a {shape} Gram matrix, but the "
            "{argument} allows {budget:,.1f} MiB. Use {backend=tiled}, which gives the same "
            "answer{or_raise_budget}.",
            needed=needed / 2**20,
            shape=f"{rows:,} x {columns:,}",
            budget=memory_budget / 2**20,
        )
    return Dense()


def available_backends() -> dict[str, str]:
    """Map each back end's name to ``"available"`` or the reason why not. Compiles nothing."""
    return {"dense": "available", "tiled": "available", "keops": obstacle() or "available"}


def _fastest(kernel: Kernel, entries: int, width: int, device: torch.device, *, fits: bool) -> str:
    has_formula = kernel.radial and kernel._is_built_in
    suits_keops = has_formula and entries >= _SMALLEST_FOR_KEOPS and width <= _WIDEST_FOR_KEOPS
    if device.type == "cuda" and suits_keops and obstacle(device) is None:
        return "keops"
    if fits and (device.type != "cpu" or entries <= _LARGEST_DENSE_ON_CPU):
        return "dense"
    return "tiled"
