"""Loads the compiled modules, and hands them the addresses of checked tensors."""

import importlib
import os
from types import ModuleType

import torch
from torch import Tensor

from torch_adrkte.ops.history import SUM_TOLERANCE, History


def _load(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(f"torch_adrkte.ops.{name}")
    except ImportError:
        return None


# Loaded after torch, so that the OpenMP runtime they find is torch's.
_cpu = _load("_cpu")
_cuda = _load("_cuda") if torch.version.cuda else None

# Following torch's choice of instruction set honours ATEN_CPU_CAPABILITY.
_max_lanes = {"AVX512": 8, "AVX2": 4}.get(torch.backends.cpu.get_cpu_capability(), 2)
_runs_on_gpu: dict[int, bool] = {}
_forked = False


def _note_fork() -> None:
    # OpenMP's threads do not survive a fork, and a child that waits for them hangs.
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def is_available(device: torch.device) -> bool:
    """Say whether a compiled kernel can run on ``device``."""
    if device.type == "cpu":
        return _cpu is not None
    if device.type != "cuda" or _cuda is None or not torch.cuda.is_available():
        return False
    index = torch.cuda.current_device() if device.index is None else device.index
    if index not in _runs_on_gpu:
        with torch.cuda.device(index):
            _runs_on_gpu[index] = _cuda.runs_on(index)
    return _runs_on_gpu[index]


def is_enabled(device: torch.device) -> bool:
    """Say whether a compiled kernel can run on ``device``, and has not been switched off."""
    return os.environ.get("ADRKTE_NO_NATIVE", "") in ("", "0") and is_available(device)


def forward(
    policy: Tensor, history: History, pair: tuple[int, int], offset: int
) -> tuple[Tensor, Tensor]:
    """Return the sums, ``(R, 3)``, and each row's first bad column, ``(R,)``."""
    n_rows = policy.shape[0]
    sums, first_bad = history.weight.new_empty(n_rows, 3), history.action.new_empty(n_rows)
    _run("forward", policy, history, pair, offset, (sums, first_bad))
    return sums, first_bad


def backward(
    upstream: Tensor, policy: Tensor, history: History, pair: tuple[int, int], offset: int
) -> Tensor:
    """Return the gradients of the residual, the difference and the gap, ``(3, C)``."""
    gradients = history.weight.new_empty(3, policy.shape[1])
    _run("backward", policy, history, pair, offset, (upstream.contiguous(), gradients))
    return gradients


def _run(
    kernel: str,
    policy: Tensor,
    history: History,
    pair: tuple[int, int],
    offset: int,
    buffers: tuple[Tensor, Tensor],
) -> None:
    # Named, so that any copy outlives the call that reads its address.
    fields = [field.contiguous() for field in history]
    padding = (0,) if policy.ndim == 2 else ()
    problem = (
        policy.data_ptr(),
        policy.dtype == torch.float64,
        *policy.shape,
        *padding,
        *policy.stride(),
        *padding,
        *map(Tensor.data_ptr, fields),
        *pair,
        offset,
        SUM_TOLERANCE,
    )
    launch(kernel, policy.device, problem, buffers[0].data_ptr(), buffers[1].data_ptr())


def launch(kernel: str, device: torch.device, *arguments: object) -> None:
    """Run a compiled kernel on the addresses of tensors that the caller keeps alive."""
    if not is_available(device):
        raise RuntimeError(f"No compiled kernel runs on {device}; call recycled_sums instead.")
    if device.type == "cpu":
        threads = 1 if _forked else torch.get_num_threads()
        getattr(_cpu, kernel)(*arguments, (threads, _max_lanes))
        return
    with torch.cuda.device(device):
        stream = torch.cuda.current_stream(device).cuda_stream
        getattr(_cuda, kernel)(*arguments, (device.index, stream))
