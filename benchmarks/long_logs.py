"""Logs in partitions: time and memory as they grow, and what chapters cost in level and power.

Run as ``python -m benchmarks.long_logs [scale] [held] [errors]``. ``scale`` writes 2 GB of files.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import norm
from tabulate import tabulate

from benchmarks.scorecard import SEED, rate
from torch_adrkte import ExperimentWarning, analyze
from torch_adrkte.progress import track
from torch_adrkte.simulate.company import as_flags

PARTITION_ROWS, UPDATES, LEADER = 10**6, 20, 0.8
COUNTRIES = ("DE", "FR", "UK", "US")
KEYWORDS: dict[str, Any] = {
    "metrics": "y",
    "action": "arm",
    "propensity": ["p_new", "p_old"],
    "control": "old",
    "context": "x",
    "time": "time",
}
SHORT_CHAPTER, SHORT_LOG = 1000, 6000


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    peak_bytes: int


def partitions(
    n_rows: int, rng: np.random.Generator, shift: float = 0.0, spread: float = 1.0
) -> Iterator[pd.DataFrame]:
    """Without end. Twenty times in each, the arm with the higher mean so far gets 80%."""
    sums, counts, start = np.zeros(2), np.ones(2), np.datetime64("2026-03-02", "ms")
    while True:
        x, noise = rng.normal(size=(2, n_rows))
        outcomes = x + noise, x + shift + spread * noise
        p, A = np.empty(n_rows), np.empty(n_rows, int)
        for rows in np.array_split(np.arange(n_rows), UPDATES):
            p[rows] = LEADER if np.argmax(sums / counts) else 1 - LEADER
            A[rows] = rng.random(len(rows)) < p[rows]
            sums += np.bincount(A[rows], np.choose(A[rows], [y[rows] for y in outcomes]), 2)
            counts += np.bincount(A[rows], minlength=2)
        yield pd.DataFrame(
            {
                "time": start + 86 * np.arange(n_rows),
                "country": pd.Categorical.from_codes(rng.integers(4, size=n_rows), COUNTRIES),
                "x": x.astype(np.float32),
                "arm": pd.Categorical.from_codes(A, ["old", "new"]),
                "p_new": p,
                "p_old": 1 - p,
                "y": np.choose(A, outcomes),
            }
        )
        start += 86 * n_rows


def write_log(folder: Path, count: int, n_rows: int = PARTITION_ROWS) -> None:
    """The new arm widens the noise by 1%."""
    frames = partitions(n_rows, np.random.default_rng(SEED), spread=1.01)
    for place in track(range(count), "Writing"):
        next(frames).to_parquet(folder / f"part-{place:03}.parquet")


def cost_of(source: Path, report: Path, *flags: str) -> Cost:
    """Of the whole command, in a process of its own."""
    argv = ["test", str(source), *as_flags(KEYWORDS), "--report", str(report), *flags]
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "torch_adrkte", *argv], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, argv)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak)


def scale(count: int, n_rows: int = PARTITION_ROWS) -> str:
    """A log of so many partitions, against its first tenth."""
    with TemporaryDirectory() as name:
        folder, costs = Path(name), {}
        for size in (max(count // 10, 1), count):
            (log := folder / str(size)).mkdir()
            write_log(log, size, n_rows)
            costs[size] = cost_of(log, folder / "report.html")
    base = next(iter(costs.values()))
    rows = [
        [f"{size * n_rows:,}", size, *np.divide(cost[:2], base[:2]), cost[2] / 2**30, cost[0]]
        for size, cost in costs.items()
    ]
    headers = ["Rows", "Partitions", "Time", "Processor time", "Peak, GiB", "Seconds"]
    return tabulate(rows, headers, "github", floatfmt=".2f")


def held(count: int) -> str:
    """The memory that each further row takes where a log must be held whole."""
    rows, sizes = [], np.array([count, 2 * count]) * PARTITION_ROWS // 10
    cases = {
        "online_kte": ["--method", "online_kte"],
        "units": ["--unit", "user"],
        "units, segments, 3 metrics": ["--unit", "user", "--by", "country", "--metrics", "a", "b"],
    }
    with TemporaryDirectory() as name:
        paths = [Path(name, f"{size}.parquet") for size in sizes]
        for path, size in zip(paths, sizes, strict=True):
            log = next(partitions(size, np.random.default_rng(SEED)))
            log.assign(user=log.index // 2, a=log.y**2, b=log.y.abs()).to_parquet(path)
        for case, flags in cases.items():
            peaks = [cost_of(path, Path(name, "report.html"), *flags).peak_bytes for path in paths]
            rows.append([case, *np.divide(peaks, 2**30), np.ptp(peaks) / np.ptp(sizes)])
    headers = ["Log", *(f"GiB at {size:,} rows" for size in sizes), "Bytes a row"]
    return tabulate(rows, headers, "github", floatfmt=["", ".2f", ".2f", ".0f"])


def errors(runs: int) -> str:
    """The same logs whole and in six short chapters, where a new regression costs the most."""
    rows = []
    cases = {"none": (0.0, 1.0, runs), "mean + 0.09": (0.09, 1.0, runs // 3)}
    for name, (shift, spread, count) in (cases | {"spread x 1.1": (0.0, 1.1, runs // 3)}).items():
        found: dict[int, list[Any]] = {SHORT_LOG: [], SHORT_CHAPTER: []}
        for run in track(range(max(count, 1)), name):
            rng = np.random.default_rng([SEED, *name.encode(), run])
            log = next(partitions(SHORT_LOG, rng, shift, spread))
            for size, own in found.items():
                with patch("torch_adrkte.streaming.chapters.CHAPTER_ROWS", size):
                    own.append(_verdicts(analyze(log, **KEYWORDS).to_dict(), shift, spread))
        for route, own in zip(("whole", "chapters"), found.values(), strict=True):
            rows.append([name, route, len(own), *map(rate, np.transpose(own))])
    headers = ["Effect", "Read", "Runs", "Rejects", "Mean covered", "Quantiles covered", "Alarm"]
    return tabulate(rows, headers, "github")


def _verdicts(answer: dict[str, Any], shift: float, spread: float) -> list[bool]:
    (pair,) = answer["contrasts"]
    means, quantiles = pair["mean_test"], pair["quantiles"]
    gaps = shift + norm.ppf(quantiles["levels"]) * (np.hypot(1, spread) - np.sqrt(2))
    return [
        answer["pvalue"] < 0.05,
        means["low"] <= shift <= means["high"],
        bool(np.all((quantiles["low"] <= gaps) & (gaps <= quantiles["high"]))),
        not answer["reliable"],
    ]


PARTS = {"scale": (scale, 100), "held": (held, 5), "errors": (errors, 600)}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--size", type=int, help="partitions, or runs; by default, as in the docs")
    options = parser.parse_args(argv)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore", ExperimentWarning)
    for measure, size in map(PARTS.__getitem__, options.parts or PARTS):
        print(measure(options.size or size), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
