"""The headline figures: speed against a round-by-round NumPy implementation, and scale.

Run as ``python -m benchmarks.targets``. Every ratio is between timings of this one run.
"""

import argparse
import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from tabulate import tabulate

from benchmarks import fused_op
from benchmarks.numpy_baseline import numpy_adr_kte
from benchmarks.timing import best_times
from benchmarks.workloads import Workload, measure_apart

CPU = torch.device("cpu")
SPEEDUPS = {1000: {"paper": 8, "default": 8}, 4000: {"paper": 12, "default": 50}}


class Figure(NamedTuple):
    work: str
    measure: str
    value: float
    relation: str
    target: float
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.value >= self.target if self.relation == ">=" else self.value <= self.target


def against_numpy(n_rounds: int, shrink: int, repeats: int) -> tuple[float, list[Figure]]:
    """The yardstick's time, and both presets' speed-ups over it."""
    workloads = [Workload(test, n_rounds // shrink) for test in SPEEDUPS[n_rounds]]
    inputs = workloads[0].inputs()
    yardstick = partial(numpy_adr_kte, *(tensor.numpy() for tensor in inputs))
    np.testing.assert_allclose(workloads[0].call(inputs).statistic, yardstick(), rtol=1e-6)
    calls = [partial(work.call, inputs) for work in workloads]
    # Several of our calls a turn, because NumPy's idle threads spin for a while after its own.
    turns = [
        best_times([yardstick], CPU, 1, warm_up=False) + best_times(calls, CPU, 4)
        for _ in range(repeats)
    ]
    baseline, *times = np.min(turns, axis=0).tolist()
    return baseline, [
        Figure(
            f"adr_kte, {work.test}, T = {work.n_rounds:,}",
            "speed-up over NumPy",
            baseline / seconds,
            ">=",
            SPEEDUPS[n_rounds][work.test],
            f"{1e3 * seconds:,.1f} ms against {1e3 * baseline:,.0f} ms",
        )
        for work, seconds in zip(workloads, times, strict=True)
    ]


def fused(shrink: int) -> Iterator[Figure]:
    for row in fused_op.measure([4000 // shrink]):
        work = f"fused op, n = {row['n']:,}, {row['dtype']}"
        yield Figure(work, "speed-up over tiled torch", row["speedup_over_twin"], ">=", 8)
    for row in fused_op.measure([10_000 // shrink]):
        work, detail = f"fused op, n = {row['n']:,}, {row['dtype']}", row["fused_seconds"] * 1e3
        measure = "time over torch's sum of its bytes"
        yield Figure(work, measure, row["ratio_to_sum"], "<=", 1.5, f"{detail:.1f} ms")


def scale(baseline: float, shrink: int) -> Iterator[Figure]:
    def run(test: str, n_rounds: int, **options: Any) -> dict[str, Any]:
        return measure_apart(Workload(test, n_rounds // shrink, **options), repeats=1)

    small, large = (run("online", n, policy="logged") for n in (10**5, 10**6))
    work, detail = f"online_kte, T = {large['n_rounds']:,}", f"{large['seconds']:.2f} s"
    yield Figure(work, "time over NumPy's longest", large["seconds"] / baseline, "<=", 1, detail)
    yield Figure(work, "time over a tenth's", large["seconds"] / small["seconds"], "<=", 12)
    yield Figure(work, "peak of the process, GiB", large["peak_mib"] / 1024, "<=", 1.5)

    images = {"width": 64 * 64, "dtype": "float32", "policy": "logged"}
    small, large = (run("online", n, **images) for n in (5000, 50_000))
    work, detail = f"online_kte, {large['n_rounds']:,} images", f"{large['seconds']:.2f} s"
    yield Figure(work, "time over a tenth's", large["seconds"] / small["seconds"], "<=", 12, detail)
    yield Figure(work, "GiB beyond the input", large["added_mib"] / 1024, "<=", 1)

    for policy in ("snapshots", "function"):
        row = run("default", 50_000, policy=policy)
        work, detail = f"adr_kte, T = {row['n_rounds']:,}, {policy}", f"{row['seconds']:.2f} s"
        yield Figure(work, "peak of the process, GiB", row["peak_mib"] / 1024, "<=", 2, detail)


def omnibus(shrink: int) -> Iterator[Figure]:
    work = [Workload(test, 10**6 // shrink, policy="logged") for test in ("online", "omnibus")]
    inputs = work[0].inputs()
    online, seconds = best_times([partial(each.call, inputs) for each in work], CPU, 3)
    name, detail = f"omnibus_kte, T = {work[0].n_rounds:,}", f"{seconds:.2f} s"
    yield Figure(name, "time over online_kte's", seconds / online, "<=", 3, detail)
    peak = measure_apart(work[1], repeats=1)["peak_mib"] / 1024
    yield Figure(name, "peak of the process, GiB", peak, "<=", 1.5)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a dry run")
    parser.add_argument("--output", type=Path, default=Path("results/targets.json"))
    options = parser.parse_args(argv)
    _, short = against_numpy(1000, options.shrink, repeats=15)
    baseline, long = against_numpy(4000, options.shrink, repeats=2)
    figures = [*short, *long, *fused(options.shrink), *scale(baseline, options.shrink)]
    figures += omnibus(options.shrink)
    rows = [
        [f.work, f.measure, f"{f.value:.3g}", f"{f.relation} {f.target}", f.met, f.detail]
        for f in figures
    ]
    headers = ["Work", "Measure", "Measured", "Target", "Met", "Time"]
    print(tabulate(rows, headers, "github", disable_numparse=True))
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps([figure._asdict() for figure in figures], indent=2))


if __name__ == "__main__":
    main()
