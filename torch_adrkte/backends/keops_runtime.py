"""Loading KeOps and compiling its formulas: lazily, silently, and with errors that say why."""

import atexit
import importlib
import io
import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.backends.keops_cache import breaks_in_shell, cache_folder, writing
from torch_adrkte.devices import CPU
from torch_adrkte.exceptions import BackendError
from torch_adrkte.messages import message

# A compiled formula keeps its arguments' addresses on itself, so threads take turns.
_TURN = threading.RLock()
_compiled: dict[tuple[str, str], Callable[..., Tensor]] = {}


def obstacle(device: torch.device = CPU) -> str | None:
    """Return why KeOps cannot run on a device, or None if nothing is known to stop it.

    For a GPU, the first call loads KeOps and has it run a small formula there.
    """
    if device.type not in ("cpu", "cuda"):
        return f"KeOps runs on CPUs and CUDA, not on {device}"
    if find_spec("fcntl") is None:
        return "KeOps does not run on Windows (it needs fcntl); use WSL"
    spec = find_spec("pykeops")
    if spec is None:
        return "pykeops is not installed; run `pip install pykeops`"
    compilers = [os.environ.get("CXX", ""), "g++", "clang++" if sys.platform == "darwin" else ""]
    if not any(shutil.which(compiler) for compiler in compilers if compiler):
        return "no C++ compiler was found; install g++, or name one in the variable CXX"
    for path in (sys.executable, spec.origin or ""):
        if breaks_in_shell(path):
            return f"KeOps cannot compile from {path!r}; install under a path with no spaces"
    return _trial(device) if device.type == "cuda" else None


@cache
def _trial(device: torch.device) -> str | None:
    try:
        keops()
        if not sys.modules["pykeops.config"].gpu_available:
            return (
                "KeOps finds no CUDA driver, NVRTC library or CUDA headers; install the CUDA "
                "toolkit, and set CUDA_PATH to it"
            )
        one = torch.ones(1, 1, dtype=torch.float64, device=device)
        sum_over_columns("Var(0,1,0)*Var(1,1,1)", one, one)
    except BackendError as error:
        return f"KeOps {error.args[0].values['problem']}"
    return None


def require_keops(device: torch.device = CPU) -> None:
    """Raise `BackendError` if there is an `obstacle`."""
    if reason := obstacle(device):
        raise keops_error(f"cannot run: {reason}")


def keops_error(problem: str, details: str = "") -> BackendError:
    """The error for something that KeOps cannot do."""
    template = "{backend=keops} {problem}. {backend=tiled} gives the same answer without it.{more}"
    return BackendError(message(template, problem=problem, more=details))


def keops() -> Any:
    """Return the module ``pykeops.torch``, imported on first use."""
    with _TURN:
        _load()
    return sys.modules["pykeops.torch"]


def sum_over_columns(formula: str, *arguments: Tensor) -> Tensor:
    """Return the sum over ``j`` of a KeOps formula, which is compiled on first use."""
    device = arguments[0].device
    if device.type not in ("cpu", "cuda"):
        raise keops_error(f"cannot run on {device}")
    engine = "CPU" if device.type == "cpu" else "GPU"
    if engine == "CPU":
        # Otherwise the distance is computed again wherever the formula mentions it.
        formula = f"AutoFactorize({formula})"
    arguments = tuple(argument.detach().contiguous() for argument in arguments)
    with _TURN, _after_queued_work(device):
        if (key := (formula, str(device))) not in _compiled:
            _compiled[key] = _compile(formula, arguments, engine)
        return _compiled[key](*arguments, backend=engine)


@contextmanager
def _after_queued_work(device: torch.device) -> Iterator[None]:
    """KeOps launches on the null stream, which does not wait for the caller's; so wait here.

    It waits for its own kernel before it returns, so later work on any stream is safe.
    """
    if device.type != "cuda":
        yield
        return
    with torch.cuda.device(device):
        torch.cuda.current_stream(device).synchronize()
        yield


def _compile(formula: str, arguments: tuple[Tensor, ...], engine: str) -> Callable[..., Tensor]:
    folder = _load()
    with _explained("compile a formula"), writing(folder) if folder else nullcontext():
        # After a failed or interrupted build, KeOps would remember files that are gone.
        _generated_sources().reset()
        reduction = keops().Genred(formula, [], axis=1, sum_scheme="direct_sum")
        # One row is enough to compile, and spares other processes a long wait for the folder.
        reduction(*(each[:1] if each.ndim == 2 else each for each in arguments), backend=engine)
    return reduction


@cache
def _load() -> Path | None:
    """Import KeOps. Return its folder, or None if the program had already set KeOps up."""
    require_keops()
    with _explained("be imported"):
        if "keopscore" in sys.modules:
            importlib.import_module("pykeops.torch")
            return None
        folder = cache_folder()
        with writing(folder), _variable("KEOPS_CACHE_FOLDER", str(folder)):
            importlib.import_module("pykeops.torch")
        # KeOps would rewrite its indexes at exit, under the eyes of processes that are starting.
        # They save no compilation.
        binders = importlib.import_module("pykeops.common.keops_io").keops_binder
        for index in (_generated_sources(), *binders.values()):
            atexit.unregister(index.save_cache)
    return folder


def _generated_sources() -> Any:
    return importlib.import_module("keopscore.get_keops_dll").get_keops_dll


@contextmanager
def _variable(name: str, value: str) -> Iterator[None]:
    before = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before


class _Transcript(io.StringIO):
    """Keeps what this thread prints, and lets other threads' output through."""

    def __init__(self) -> None:
        super().__init__()
        self._thread, self._stdout = threading.get_ident(), sys.stdout

    def write(self, text: str) -> int:
        if threading.get_ident() == self._thread:
            return super().write(text)
        return self._stdout.write(text)


@contextmanager
def _explained(task: str) -> Iterator[None]:
    """Silence KeOps. It only prints the compiler's complaints, so a failure quotes them."""
    transcript = _Transcript()
    try:
        with redirect_stdout(transcript):
            yield
    except Exception as error:
        printed = transcript.getvalue().strip()[-1500:]
        raise keops_error(
            f"could not {task} ({type(error).__name__}: {error}). It needs a C++ compiler "
            "with OpenMP, Python's headers, and an intact cache whose path has no spaces: set "
            "KEOPS_CACHE_FOLDER to a new folder",
            f"\nKeOps printed:\n{printed}" if printed else "",
        ) from error
