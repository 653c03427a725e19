"""What ``--device`` means. Importing this loads no torch."""

from collections.abc import Callable
from typing import TypeVar

from torch_adrkte.exceptions import InputError

Answer = TypeVar("Answer")

# A GPU takes seconds to start, which a CPU needs for about this many rounds of one pair of arms.
ROUNDS_FOR_GPU = 10**6
NUMBERS_PER_ROUND = 200
"""Each so many numbers of an outcome and its context cost about one round more."""


def check_device(name: str) -> None:
    """Refuse a device that is misspelt or absent, before a long file is read."""
    if name in ("auto", "cpu"):
        return
    from torch_adrkte.devices import DeviceError, choose_device
    from torch_adrkte.readers.wording import FileWording

    try:
        with FileWording().errors():
            choose_device(name)
    except DeviceError:
        raise
    except InputError:
        raise InputError(f"--device must be auto, cpu, cuda or cuda:N, not {name!r}.") from None


def device_for(name: str, n_rounds: int, n_pairs: int, width: int) -> str:
    """The device that ``--device name`` stands for, on a log of this size."""
    if name != "auto":
        return name
    import torch

    work = n_rounds * (n_pairs + width / NUMBERS_PER_ROUND)
    return "cuda" if work >= ROUNDS_FOR_GPU and torch.cuda.is_available() else "cpu"


def run_on(
    name: str, size: tuple[int, int, int], compute: Callable[[str], Answer]
) -> tuple[Answer, list[str]]:
    """``compute(device)`` for a log of this ``size``, and a note unless the CPU simply did it.

    A GPU that was not asked for must not make the command fail, so ``auto`` falls back.
    """
    from torch_adrkte.devices import DeviceMemoryError

    device = device_for(name, *size)
    try:
        return compute(device), [] if device == "cpu" else [f"Computed with --device {device}."]
    except RuntimeError as error:
        is_full = isinstance(error, DeviceMemoryError)
        if name == "auto" and device != "cpu":
            cause = "it ran out of memory" if is_full else str(error).partition("\n")[0].rstrip(".")
        elif is_full:
            raise DeviceMemoryError(
                "The GPU ran out of memory. Stop other programs that use it, or pass --device cpu."
            ) from error
        else:
            raise
    return compute("cpu"), [f"Computed on the CPU, because the GPU failed: {cause}."]
