"""Settings of the whole process that a call depends on. It leaves them as it found them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import numpy as np


class Borrowed:
    """A change to the process, made by the first thread in and undone by the last one out."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._n_users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._n_users == 0:
                self._undo.enter_context(self._change())
            self._n_users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_users -= 1
            if self._n_users == 0:
                self._undo.close()


@contextmanager
def numpy_defaults() -> Iterator[None]:
    """NumPy's own handling of floating-point errors. Bets and tails underflow by design."""
    with np.errstate(all="warn", under="ignore"):
        yield


@contextmanager
def full_precision(device: Any) -> Iterator[None]:
    """Switch autocast and TF32 off: distances and factorizations do not survive them."""
    import torch

    with torch.autocast(device.type, enabled=False), _EXACT_PRODUCTS:
        yield


@contextmanager
def _exact_products() -> Iterator[None]:
    """torch has an older switch for all back ends and newer ones for each. They must agree."""
    import torch

    backends: Any = torch.backends
    switches = []
    if hasattr(backends, "fp32_precision"):
        # Each inherits from its family, which for CUDA goes by cuDNN's name.
        switches = [
            (backends.cuda.matmul, backends.cudnn),
            (backends.mkldnn.matmul, backends.mkldnn),
        ]
        is_exact = all(matmul.fp32_precision in ("none", "ieee") for matmul, _ in switches)
    else:
        is_exact = torch.get_float32_matmul_precision() == "highest"
    with ExitStack() as undo:
        if not is_exact:
            for matmul, family in switches:
                undo.callback(setattr, matmul, "fp32_precision", _own(matmul, family, backends))
                matmul.fp32_precision = "ieee"
            # Only now is the older switch sure to answer. Setting it overwrites the newer ones.
            undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
            torch.set_float32_matmul_precision("highest")
        yield


_EXACT_PRODUCTS = Borrowed(_exact_products)


def _own(matmul: Any, family: Any, root: Any) -> str:
    """What was set on a switch itself: "none" if it only shows what it inherits."""
    shown, everywhere = matmul.fp32_precision, root.fp32_precision
    if shown != family.fp32_precision:
        return shown
    root.fp32_precision = "tf32" if shown == "ieee" else "ieee"
    inherits = matmul.fp32_precision == family.fp32_precision
    root.fp32_precision = everywhere
    return "none" if inherits else shown
