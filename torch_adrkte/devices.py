"""Where work runs, and how tensors get there."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.exceptions import BackendError, InputError, MemoryBudgetError
from torch_adrkte.process import numpy_defaults

Device = torch.device | str | int | None

CPU = torch.device("cpu")
CPU_SPAN = 2**16
GIB = 2**30
DEFAULT_MEMORY_BUDGET = 4 * GIB
WITHOUT_FLOAT64 = {"mps"}
"""The kinds of device whose inputs are computed on the CPU."""
# A card that others have filled fails as CUDA or its libraries start, outside torch's allocator.
_FULL_BEFORE_ALLOCATING = ("CUDA error: out of memory", "STATUS_ALLOC_FAILED")


class DeviceError(InputError, BackendError):
    """The device that was asked for is not on this machine."""


class DeviceMemoryError(MemoryBudgetError, torch.cuda.OutOfMemoryError):
    """The device ran out of memory. Code that waits for torch's own error catches this too."""


def parse_device(device: Device) -> torch.device | None:
    """The device that a ``device`` argument names, whether or not it is present."""
    try:
        return None if device is None else torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"device must be a torch device, such as 'cpu', 'cuda' or 'cuda:1', not {device!r}.",
            argument="device",
        ) from error


def choose_device(device: Device, *arguments: Any) -> tuple[torch.device, tuple[str, ...]]:
    """Where to compute, and a note if that is not where the caller would expect.

    Without a ``device``, it is that of the first tensor on an accelerator, or else the CPU.
    """
    if (wanted := parse_device(device)) is not None:
        wanted = _present(wanted)
    else:
        devices = (values.device for values in arguments if isinstance(values, Tensor))
        wanted = next((each for each in devices if each.type != "cpu"), CPU)
    if wanted.type not in WITHOUT_FLOAT64:
        return wanted, ()
    return CPU, (f"Computed on the CPU, because device '{wanted.type}' has no float64.",)


def move(values: Tensor, device: torch.device) -> Tensor:
    """``values`` on ``device``. The host does not wait for a copy that it sends."""
    return values.to(device, non_blocking=values.is_cpu)


def spans(values: Tensor) -> Iterator[slice]:
    """Cut the last axis for a run of elementwise passes, so that a CPU's stay in its cache."""
    n_rounds = values.shape[-1]
    size = max(CPU_SPAN * n_rounds // max(values.numel(), 1) if values.is_cpu else n_rounds, 1)
    return (slice(start, start + size) for start in range(0, n_rounds, size))


def off_narrow_device(values: Tensor) -> Tensor:
    """``values`` where they are, unless that device could not widen them to float64."""
    return values.cpu() if values.device.type in WITHOUT_FLOAT64 else values


@contextmanager
def public_call(*, gradients: bool = False) -> Iterator[None]:
    """Run with no graph and NumPy's defaults, and say what to do if a device's memory is full."""
    try:
        with numpy_defaults(), torch.set_grad_enabled(gradients and torch.is_grad_enabled()):
            yield
    except RuntimeError as error:
        is_full = isinstance(error, torch.cuda.OutOfMemoryError) or any(
            words in str(error) for words in _FULL_BEFORE_ALLOCATING
        )
        if isinstance(error, DeviceMemoryError) or not is_full:
            raise
        raise DeviceMemoryError(
            "The device ran out of memory. Lower memory_budget, so that it gets smaller chunks of "
            "the log; leave Y and X in CPU memory and name the device, which streams them; or "
            f"pass device='cpu'. torch said: {error}"
        ) from error


def _present(device: torch.device) -> torch.device:
    """The device with its index filled in, so that it equals its tensors' own."""
    if device.type == "cpu":
        return CPU
    if device.type == "meta":
        reason = "it holds no values"
    elif device.type == "cuda" and (obstacle := _cuda_obstacle(device)):
        reason = obstacle
    else:
        try:
            return torch.empty(0, device=device).device
        except (AssertionError, ImportError, RuntimeError):
            reason = "torch cannot reach such a device here"
    raise DeviceError._about(
        "device",
        "{device=} cannot be used: {reason}. Pass {device=cpu} instead.",
        device=str(device),
        reason=reason,
    )


def _cuda_obstacle(device: torch.device) -> str | None:
    if not torch.backends.cuda.is_built():
        return f"torch {torch.__version__} was built without CUDA; install a CUDA build of torch"
    if not torch.cuda.is_available():
        return "torch finds no GPU; check the driver with nvidia-smi, and CUDA_VISIBLE_DEVICES"
    count = torch.cuda.device_count()
    return f"the GPUs are numbered 0 to {count - 1}" if (device.index or 0) >= count else None
