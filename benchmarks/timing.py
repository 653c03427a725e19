"""Time, time per stage and peak memory of one call, on any device."""

import math
import resource
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import torch

MIB = 2**20
PACKAGE = "torch_adrkte"
# A stage is the time inside these functions, less any spent in another stage's.
STAGES = {
    "validation": [
        "inference.split.read_experiment",
        "inference.online.read_experiment",
        "data.experiment.Experiment.vetted_pair",
    ],
    "bandwidths": [
        "inference.paper.fit_space",
        "core.workspace.fit_space",
        "core.workspace.fit_basis",
    ],
    "regression": [
        "inference.paper.fold_regression",
        "core.workspace.Workspace.regression",
        "inference.calibrated.pilot_coefficients",
        "core.ridge.Regression.residuals",
        "core.exact.ExactRidge.residuals",
        "inference.online.online_tests",
    ],
    "outcome kernel": ["backends.matvec.Backend.matvec", "inference.online.project_on_past"],
    "variance": ["inference.paper.replay", "inference.calibrated.conditional_variance"],
}


def wait_for(device: torch.device) -> None:
    """An accelerator runs behind the host, so a clock must wait for it."""
    if device.type == "cuda":
        torch.cuda.synchronize(device)


def best_times(
    calls: Sequence[Callable[[], object]], device: torch.device, repeats: int, warm_up: bool = True
) -> list[float]:
    """Each call's best time in seconds. They take turns, so that a busy spell slows them alike."""
    best = [math.inf] * len(calls)
    for turn in range(repeats + warm_up):
        for index, call in enumerate(calls):
            wait_for(device)
            start = time.perf_counter()
            call()
            wait_for(device)
            if turn >= warm_up:
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def stage_times(call: Callable[[], object], device: torch.device) -> dict[str, float]:
    """Seconds in each stage of one call."""
    seconds: dict[str, float] = defaultdict(float)
    stack, last = ["other"], [time.perf_counter()]

    def charge() -> None:
        wait_for(device)
        now = time.perf_counter()
        seconds[stack[-1]] += now - last[0]
        last[0] = now

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            charge()
            stack.append(stage)
            try:
                return function(*args, **kwargs)
            finally:
                charge()
                stack.pop()

        return wrapper

    with ExitStack() as patches:
        for stage, names in STAGES.items():
            for name in names:
                target = f"{PACKAGE}.{name}"
                patches.enter_context(patch(target, timed(stage, resolve_name(target))))
        last[0] = time.perf_counter()
        call()
        charge()
    return {stage: seconds[stage] for stage in [*STAGES, "other"]}


@contextmanager
def peak_memory(device: torch.device) -> Iterator[dict[str, float]]:
    """Fill in, in MiB, the peak while the block runs and how far that is above its start.

    On a CPU it is the whole process's resident memory, so measure in a fresh process.
    """
    found: dict[str, float] = {}
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        yield found
        peak = torch.cuda.max_memory_allocated(device)
    else:
        before = _resident_peak(reset=True)
        yield found
        peak = _resident_peak()
    found.update(peak_mib=peak / MIB, added_mib=(peak - before) / MIB)


def _resident_peak(reset: bool = False) -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])
