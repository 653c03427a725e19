"""The CPU against a GPU: whether every public call agrees, and how long the large ones take.

Run as ``python -m benchmarks.gpu``, or through ``scripts/gpu-check``. It writes a table, JSON and
a plot, and fails if any answer differs or any call raises.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from tabulate import tabulate

from benchmarks import agreement, fused_op
from benchmarks.timing import best_times, peak_memory
from benchmarks.workloads import Workload
from torch_adrkte import InputError
from torch_adrkte.backends import choose_backend
from torch_adrkte.backends.keops_runtime import obstacle
from torch_adrkte.devices import CPU, DEFAULT_MEMORY_BUDGET, GIB, choose_device
from torch_adrkte.kernels import Gaussian
from torch_adrkte.policies import Chosen
from torch_adrkte.progress import track

Row = dict[str, Any]
LOGGED, MATRIX = {"policy": "softmax"}, {"policy": "softmax matrix"}
CALLS = [
    ("online_kte", Workload("online", 200, **LOGGED)),
    ("online_kte", Workload("online", 10**4, **LOGGED)),
    ("online_kte", Workload("online", 10**6, **LOGGED)),
    ("online_kte, images", Workload("online", 50_000, 64 * 64, "float32", **LOGGED)),
    ("omnibus_kte", Workload("omnibus", 10**4, **LOGGED)),
    ("omnibus_kte", Workload("omnibus", 10**6, **LOGGED)),
    ("omnibus_kte, images", Workload("omnibus", 50_000, 64 * 64, "float32", **LOGGED)),
    ("adr_kte", Workload("default", 4000, **MATRIX)),
    ('preset="paper"', Workload("paper", 4000, **MATRIX)),
    ('preset="paper"', Workload("paper", 16_000, **MATRIX)),
    ("compare_arms, 20 arms", Workload("control", 10**5, n_arms=20, **LOGGED)),
    ("the same, chosen only", Workload("control", 10**5, n_arms=20, policy="softmax chosen")),
    ("mean_test", Workload("mean", 10**6, **LOGGED)),
    ("distribution_effects", Workload("distribution", 10**6, **LOGGED)),
]
# Too long for a CPU to wait for, and made on the device.
LONGEST = ("online_kte", Workload("online", 10**8, **LOGGED))
MEMORY_FOR_LONGEST = 40 * GIB
FUSED_ROUNDS = 20_000
KERNEL, BLOCKS = Gaussian(1.0), [(30_000, 1), (30_000, 8), (30_000, 32), (4000, 4096)]
REPEATS, PATIENCE = 5, 2.0
REHEARSAL = "A rehearsal: both sides ran on the CPU, so this says nothing about a GPU."


def best_time(call: Callable[[], object], device: torch.device, repeats: int) -> float:
    """The best of a few calls, or of as many as fit in ``PATIENCE`` seconds."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < PATIENCE:
        times += best_times([call], device, 1, warm_up=False)
    return min(times)


def time_call(workload: Workload, device: torch.device, with_cpu: bool, repeats: int) -> Row:
    inputs = (workload if with_cpu else replace(workload, device=str(device))).inputs()
    on_device = tuple(_place(each, device) for each in inputs)
    with peak_memory(device) as memory:
        statistic = workload.call(on_device).statistic
    seconds = best_time(partial(workload.call, on_device), device, repeats)
    row = {"Device, ms": 1e3 * seconds, "Added memory, MiB": memory["added_mib"]}
    if not with_cpu:
        return row
    answers = []
    on_cpu = best_time(lambda: answers.append(workload.call(inputs).statistic), CPU, repeats)
    gap = agreement.gap(np.array([statistic]), np.array(answers[:1]))
    fault = "" if gap <= agreement.TOLERANCE[workload.dtype] else "differs from the CPU"
    return {
        **row,
        "CPU, ms": 1e3 * on_cpu,
        "Speed-up": on_cpu / seconds,
        "Gap": gap,
        "Fault": fault,
    }


def _place(values: Any, device: torch.device) -> Any:
    is_chosen = isinstance(values, Chosen)
    return Chosen(values.probabilities.to(device)) if is_chosen else values.to(device)


def time_calls(device: torch.device, shrink: int) -> Iterator[Row]:
    has_room = device.type == "cuda" and torch.cuda.mem_get_info(device)[0] >= MEMORY_FOR_LONGEST
    repeats = REPEATS if shrink == 1 else 1
    for call in track([*CALLS, *[LONGEST] * has_room], "Timing"):
        name, workload = call
        shortest = min(workload.n_rounds, 400)
        workload = replace(workload, n_rounds=max(workload.n_rounds // shrink, shortest))
        blank = dict.fromkeys(["CPU, ms", "Device, ms", "Speed-up", "Gap", "Added memory, MiB"])
        row = {"Call": name, "Rounds": workload.n_rounds, **blank}
        yield {**row, **_or_fault(time_call, workload, device, call is not LONGEST, repeats)}


def time_fused_op(device: torch.device, shrink: int) -> Iterator[Row]:
    def measure(dtype: torch.dtype) -> Row:
        (row,) = fused_op.measure([FUSED_ROUNDS // shrink], dtypes=[dtype], device=device)
        return {
            "Ran": row["implementation"],
            "Forward, ms": 1e3 * row["fused_seconds"],
            "Forward over a sum of its bytes": row["ratio_to_sum"],
            "Backward over it": row["backward_ratio_to_sum"],
        }

    for dtype in (torch.float64, torch.float32):
        name = f"fused op, n = {FUSED_ROUNDS // shrink:,}, {str(dtype).removeprefix('torch.')}"
        yield {"Call": name, **_or_fault(measure, dtype)}


def time_backends(device: torch.device, shrink: int) -> Iterator[Row]:
    """The figures that the rule of ``backend="auto"`` rests on."""

    def measure(n_points: int, width: int) -> Row:
        points = torch.randn(n_points, width, dtype=torch.float64, device=device) / width**0.5
        size = {"rows": n_points, "columns": n_points, "width": width, "device": device}
        choose = partial(choose_backend, kernel=KERNEL, **size, memory_budget=DEFAULT_MEMORY_BUDGET)
        row: Row = {"Auto takes": choose("auto").name}
        for name in ["tiled"] if obstacle(device) else ["tiled", "keops"]:
            call = partial(choose(name).matvec, KERNEL, points, points.clone(), points[:, 0])
            row[f"{name}, ms"] = 1e3 * best_times([call], device, REPEATS)[0]
        return row

    # A CPU takes seconds to compile each width, so a dry run keeps to one.
    for n_points, width in BLOCKS if shrink == 1 else BLOCKS[:1]:
        name = f"one product, {n_points // shrink:,} points of width {width:,}"
        yield {"Call": name, **_or_fault(measure, n_points // shrink, width)}


def _or_fault(measure: Callable[..., Row], *arguments: Any) -> Row:
    """One run on a borrowed GPU should show every fault, and not only the first."""
    try:
        row = measure(*arguments)
    except Exception as error:
        return {"Fault": f"{type(error).__name__}: {error}"}
    return {**row, "Fault": row.get("Fault", "")}


def describe(device: torch.device) -> Row:
    try:
        command = ["git", "describe", "--always", "--dirty"]
        commit = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
    except (OSError, subprocess.CalledProcessError):
        commit = "unknown"
    return {
        "device": torch.cuda.get_device_name(device) if device.type == "cuda" else "the CPU again",
        "CPU threads": torch.get_num_threads(),
        "torch": torch.__version__,
        "KeOps": obstacle(device) or "available",
        "commit": commit,
    }


def plot(rows: Sequence[Row], device_name: str, path: Path) -> None:
    figure = Figure(figsize=(9, 1.2 + 0.45 * len(rows)), layout="constrained")
    ax, places = figure.subplots(), np.arange(len(rows))
    for offset, key, label in ((-0.2, "CPU, ms", "CPU"), (0.2, "Device, ms", device_name)):
        times = np.array([row[key] for row in rows], dtype=float)
        bars = ax.barh(places + offset, times, height=0.4, label=label)
        ax.bar_label(bars, ["" if np.isnan(each) else f"{each:,.0f}" for each in times], padding=3)
    ax.set_yticks(places, [f"{row['Call']}, T = {row['Rounds']:,}" for row in rows])
    ax.set(xscale="log", xlabel="whole call, ms", ylim=(len(rows) - 0.5, -0.5), xmargin=0.15)
    ax.set_xlim(left=0.5)
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.xaxis.set_minor_formatter("")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda", help="cuda, cuda:N, or cpu for a rehearsal")
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a dry run")
    parser.add_argument("--output", type=Path, default=Path("results/gpu"))
    options = parser.parse_args(argv)
    try:
        device, _ = choose_device(options.device)
    except InputError as error:
        parser.error(str(error))

    machine = describe(device)
    tables = {
        "agreement": list(agreement.compare(device, 1 if options.shrink == 1 else 5)),
        "calls": list(time_calls(device, options.shrink)),
        "backends": list(time_backends(device, options.shrink)),
        "fused_op": list(time_fused_op(device, options.shrink)),
    }
    faults = [row["Call"] for rows in tables.values() for row in rows if row["Fault"]]
    verdict = f"Failed: {'; '.join(faults)}." if faults else "Every call agrees with the CPU."
    formats = {"agreement": ".0e", "calls": ("", "", ",.1f", ",.1f", ".1f", ".0e", ",.0f")}
    parts = [
        tabulate(machine.items(), tablefmt="plain"),
        *(
            tabulate(rows, "keys", "github", floatfmt=formats.get(name, ".2f"), intfmt=",")
            for name, rows in tables.items()
        ),
        *[REHEARSAL] * (device == CPU),
        verdict,
    ]
    text = "\n\n".join(parts)
    print(text)
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "gpu.md").write_text(text + "\n", encoding="utf-8")
    (options.output / "gpu.json").write_text(json.dumps({"machine": machine, **tables}, indent=2))
    plot(tables["calls"], machine["device"], options.output / "gpu.png")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
