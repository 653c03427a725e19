"""Sweep length, outcome width, dtype and back end on every device present, CPU against GPU.

Run as ``python -m benchmarks.speed``. It writes a table, JSON and a plot of the time per stage.
"""

import argparse
import json
import platform
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from tabulate import tabulate

from benchmarks import fused_op
from benchmarks.workloads import Workload, measure_apart
from torch_adrkte.backends import available_backends
from torch_adrkte.progress import track

Row = dict[str, Any]
TOLERANCE = {"float64": 1e-6, "float32": 1e-2}
NO_GPU = "No CUDA device was found, so nothing was timed on a GPU."


def present_devices() -> list[str]:
    """The CPU and every CUDA device. The tests need float64, which Apple's GPUs lack."""
    return ["cpu", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]


def sweep(backends: Sequence[str], quick: bool) -> list[Workload]:
    """Vary the length under "auto", then the back end at each width and dtype."""
    if quick:
        return [Workload("paper", 200, backend=backend) for backend in backends]
    lengths = [Workload(test, n) for test in ("paper", "default") for n in (500, 2000, 8000)]
    lengths += [Workload("online", n, policy="logged") for n in (2000, 20_000, 200_000)]
    shapes = [(500, 1, "float64"), (4000, 1, "float64"), (4000, 16, "float64")]
    shapes += [(1000, 4096, "float64"), (1000, 4096, "float32")]
    return lengths + [
        Workload("paper", *shape, backend) for shape in shapes for backend in backends
    ]


def check_agreement(rows: Sequence[Row]) -> float:
    """Raise unless all devices and back ends give one answer; return their largest gap."""
    answers = defaultdict(list)
    for row in rows:
        answers[row["test"], row["n_rounds"], row["width"], row["dtype"]].append(row["statistic"])
    for key, statistics in answers.items():
        if not np.ptp(statistics) <= TOLERANCE[key[-1]]:
            raise RuntimeError(f"Devices or back ends disagree on {key}: {statistics}")
    return float(max(map(np.ptp, answers.values())))


def label(row: Row) -> str:
    return "{test}, T = {n_rounds:,}, d = {width:,}, {dtype}, {backend}, {device}".format(**row)


def tables(rows: Sequence[Row], op_rows: Sequence[Row]) -> str:
    calls = [
        {
            "Call": label(row),
            "Ran": row["ran"],
            "Total, ms": 1e3 * row["seconds"],
            **{stage: 1e3 * seconds for stage, seconds in row["stages"].items()},
            "Added memory, MiB": row["added_mib"],
        }
        for row in rows
    ]
    shown = ("device", "n", "dtype", "implementation", "speedup_over_twin", "ratio_to_sum")
    ops = [{key: row[key] for key in shown} for row in op_rows]
    return "\n\n".join(tabulate(part, "keys", "github", floatfmt=".1f") for part in (calls, ops))


def plot(rows: Sequence[Row], path: Path) -> None:
    figure = Figure(figsize=(13, 1.5 + 0.3 * len(rows)), layout="constrained")
    total, shares, memory = figure.subplots(1, 3, sharey=True)
    labels = [label(row) for row in rows]
    total.barh(labels, [1e3 * row["seconds"] for row in rows], color="0.4", log=True)
    stages = np.array([list(row["stages"].values()) for row in rows])
    stages /= stages.sum(axis=1, keepdims=True)
    for name, share, end in zip(rows[0]["stages"], stages.T, stages.cumsum(axis=1).T, strict=True):
        shares.barh(labels, share, left=end - share, label=name)
    memory.barh(labels, [row["added_mib"] for row in rows], color="0.4")
    total.set(xlabel="whole call, ms", ylim=(len(rows) - 0.5, -0.5))
    shares.set(xlabel="share of the time")
    memory.set(xlabel="peak memory added, MiB")
    figure.legend(loc="outside upper center", ncols=stages.shape[1], frameon=False)
    figure.savefig(path, dpi=90)


def main(argv: Sequence[str] | None = None) -> None:
    usable = [name for name, state in available_backends().items() if state == "available"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small size, for a dry run")
    parser.add_argument("--backends", nargs="+", choices=usable, default=usable)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--output", type=Path, default=Path("results/speed"))
    options = parser.parse_args(argv)

    devices = present_devices()
    work = [replace(w, device=d) for w in sweep(options.backends, options.quick) for d in devices]
    rows = [measure_apart(workload, options.repeats) for workload in track(work, "Timing")]
    sizes = [200] if options.quick else fused_op.SIZES
    op_rows = [{"device": d, **row} for d in devices for row in fused_op.measure(sizes, device=d)]
    machine = {
        "platform": platform.platform(),
        "torch": torch.__version__,
        "threads": torch.get_num_threads(),
        "gpus": [torch.cuda.get_device_name(device) for device in devices[1:]],
        "backends": available_backends(),
    }
    notes = [f"Devices and back ends agree on the statistic within {check_agreement(rows):.1g}."]
    notes += [] if machine["gpus"] else [NO_GPU]
    text = "\n\n".join([tables(rows, op_rows), *notes])

    options.output.mkdir(parents=True, exist_ok=True)
    record = {"machine": machine, "notes": notes, "calls": rows, "fused_op": op_rows}
    (options.output / "speed.json").write_text(json.dumps(record, indent=2))
    (options.output / "speed.md").write_text(text + "\n")
    plot(rows, options.output / "speed.png")
    print(text)


if __name__ == "__main__":
    main()
