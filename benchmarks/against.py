"""Time this checkout against another commit, call by call, in one run.

Run as ``python -m benchmarks.against 48e7811``, which is release 0.1.0. Each side has a process
of its own, and they take turns, so that a busy spell slows both alike.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from tabulate import tabulate

ROOT = Path(__file__).parents[1]
LOGGED, IMAGES = {"policy": "logged"}, {"policy": "logged", "width": 64 * 64, "dtype": "float32"}
# The name, the arguments of a Workload or of the fused op, and how many turns it gets.
WORK: list[tuple[str, str, int, dict[str, Any], int]] = [
    ("online_kte", "online", 10**6, LOGGED, 5),
    ("online_kte", "online", 10**5, LOGGED, 8),
    ("online_kte", "online", 1000, LOGGED, 40),
    ("online_kte", "online", 200, LOGGED, 40),
    ("compare_arms, 20 arms", "control", 10**5, {"policy": "softmax", "n_arms": 20}, 5),
    ("mean_test", "mean", 10**6, LOGGED, 3),
    ("distribution_effects", "distribution", 10**6, LOGGED, 3),
    ("online_kte, images", "online", 50_000, IMAGES, 3),
    ("online_kte, images", "online", 5000, IMAGES, 8),
    ("adr_kte", "default", 1000, {}, 60),
    ("adr_kte", "default", 4000, {}, 40),
    ("adr_kte, snapshots", "default", 50_000, {"policy": "snapshots"}, 8),
    ("adr_kte, function", "default", 50_000, {"policy": "function"}, 2),
    ('preset="paper"', "paper", 1000, {}, 60),
    ('preset="paper"', "paper", 4000, {}, 12),
    ("fused op, float32", "fused", 10_000, {"dtype": "float32"}, 20),
    ("fused op, float64", "fused", 10_000, {"dtype": "float64"}, 20),
]
_prepared: dict[str, Any] = {}


def _prepare(test: str, n_rounds: int, options: dict[str, Any]) -> float:
    """In a worker: make the inputs, call once, and return a number that both sides must share."""
    import torch

    from benchmarks import fused_op
    from benchmarks.workloads import Workload

    _prepared.clear()
    if test == "fused":
        inputs = fused_op.inputs(n_rounds, getattr(torch, options["dtype"]), torch.device("cpu"))
        _prepared["call"] = partial(fused_op.recycled_sums, *inputs, fused_op.PAIR)
        return float(_prepared["call"]()[0].mean())
    workload = Workload(test, n_rounds, **options)
    _prepared["call"] = partial(workload.call, workload.inputs())
    return _prepared["call"]().statistic


def _time() -> float:
    # The other side's idle threads spin for a moment after its call.
    time.sleep(0.02)
    start = time.perf_counter()
    _prepared["call"]()
    return time.perf_counter() - start


def _import_from(folder: Path) -> None:
    sys.path.insert(0, str(folder))
    import torch_adrkte

    sys.path.pop(0)
    if Path(torch_adrkte.__file__).parents[1] != folder:
        raise RuntimeError(f"Imported {torch_adrkte.__file__}, which is not in {folder}.")


def check_out(commit: str, folder: Path) -> None:
    """Unpack a commit, and build its native code in place."""
    archive = folder / "source.tar"
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
    with tarfile.open(archive) as source:
        source.extractall(folder, filter="data")
    variables = {**os.environ, "ADRKTE_SKIP_CUDA": "1", "ADRKTE_STRICT_BUILD": "1"}
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, env=variables, check=True)


def compare(other: Path, work: Sequence[tuple[Any, ...]], shrink: int) -> Iterator[dict[str, Any]]:
    with ExitStack() as stack:
        sides = [
            stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"), _import_from, (tree,)))
            for tree in (other, ROOT)
        ]
        for name, test, n_rounds, options, turns in work:
            size = max(n_rounds // shrink, 200)
            old, new = (side.submit(_prepare, test, size, options).result() for side in sides)
            times = [[side.submit(_time).result() for side in sides] for _ in range(turns)]
            before, now = map(min, zip(*times, strict=True))
            yield {
                "Call": name,
                "Rounds": size,
                "Before, ms": 1e3 * before,
                "Now, ms": 1e3 * now,
                "Speed-up": before / now,
                "Gap in the answer": abs(new - old),
            }


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", default="", help="time the calls whose name holds this")
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a dry run")
    parser.add_argument("--output", type=Path, default=Path("results/against.json"))
    options = parser.parse_args(argv)
    work = [each for each in WORK if options.only in each[0]]
    with tempfile.TemporaryDirectory() as folder:
        check_out(options.commit, Path(folder))
        rows = list(compare(Path(folder), work, options.shrink))
    print(tabulate(rows, "keys", "github", floatfmt=("", "", ",.1f", ",.1f", ".2f", ".0e")))
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps(rows, indent=2))


if __name__ == "__main__":
    main()
