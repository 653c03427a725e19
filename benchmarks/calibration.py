"""Level and power on the grid of designs, with Monte Carlo errors.

Run as ``python -m benchmarks.calibration``. It can be stopped and resumed, and exits with status 1
if a test other than the published one misses a level gate.
"""

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from benchmarks.field import FieldLog
from benchmarks.grid import BESIDE_PANEL, EXTENDED, FIELD, GRID, PANELS, Case
from benchmarks.panel import LONG, SHORT
from torch_adrkte import adr_kte, compare_arms, omnibus_kte, online_kte
from torch_adrkte.simulate import Design
from torch_adrkte.studies import on_log, run_study
from torch_adrkte.studies.rates import Cell

ALPHA = 0.05
GATE_RUNS = 4000
PUBLISHED = "published"
FAMILY, OMNIBUS_FAMILY = "family-wise", "family-wise, omnibus"
# How a test is called: its function, what it is told of the policy, and its options.
TESTS: dict[str, tuple[Callable[..., Any], str, dict[str, str]]] = {
    PUBLISHED: (adr_kte, "policy", {"preset": "paper"}),
    "default": (adr_kte, "policy", {}),
    "default, logged": (adr_kte, "logged", {}),
    "online": (online_kte, "logged", {}),
    "omnibus": (omnibus_kte, "logged", {}),
    "default, low rank": (adr_kte, "policy", {"approximation": "low_rank"}),
    "online, low rank": (online_kte, "logged", {"approximation": "low_rank"}),
    "omnibus, low rank": (omnibus_kte, "logged", {"approximation": "low_rank"}),
    "omnibus, by row": (omnibus_kte, "logged", {"weighting": "row"}),
    "online, by row": (online_kte, "logged", {"weighting": "row"}),
    "default, by row": (adr_kte, "logged", {"weighting": "row"}),
    FAMILY: (compare_arms, "logged", {}),
    OMNIBUS_FAMILY: (compare_arms, "logged", {"method": "omnibus_kte"}),
}


@dataclass(frozen=True)
class Part:
    """One table: some tests on some cases."""

    cases: Sequence[Case]
    null_runs: dict[str, int]
    """Each test, and how many runs it has on a null."""
    effect_runs: int = 0


def _named(name: str) -> list[Case]:
    return [case for case in EXTENDED if case.name in (name, f"{name}-chosen")]


FEWER_RUNS = {PUBLISHED: 1000} | {test: 500 for test in TESTS if test.endswith("low rank")}
PARTS = {
    "grid": Part(GRID, {t: FEWER_RUNS.get(t, GATE_RUNS) for t in [*TESTS][:8]}, 1000),
    "short-panel": Part(PANELS[SHORT], {"online": 0, "omnibus": 0}, 1000),
    "long-panel": Part(PANELS[LONG], {"online": 0, "omnibus": 0}, 400),
    "beside-panel": Part(BESIDE_PANEL, {"online": 1000, "omnibus": 1000}, 200),
    "extended": Part(EXTENDED, {"default, logged": 500, "online": 4000, "omnibus": 1000}, 200),
    "field": Part(FIELD, {"default": 4000, "online": 4000, "omnibus": 1000}, 500),
    "field-by-row": Part(
        [case for case in FIELD if getattr(case.design, "sizes", "") != "one"],
        {"default, by row": 1000, "online, by row": 1000, "omnibus, by row": 1000},
        200,
    ),
    "five-arms": Part(_named("five-arms"), {FAMILY: 1000, OMNIBUS_FAMILY: 1000}),
    "twenty-arms": Part(_named("twenty-arms"), {FAMILY: 400, OMNIBUS_FAMILY: 100}),
}


def measure(case: Case, test: str, replications: int, **options: Any) -> Cell:
    """Run one test on one case. Every test of a case sees the same logs."""
    function, probabilities, settings = TESTS[test]
    target = {"control": 0} if function is compare_arms else {"arms": case.arms}
    told = "chosen" if case.log == "chosen" else probabilities
    if not isinstance(case.design, Design):
        call: Callable[..., Any] = partial(_on_field_log, function, **target, **settings)
    else:
        call = on_log(function, probabilities=told, **target, **settings)
    study = run_study(
        {case.name: case.design},
        [case.n_rounds],
        {test: call},
        replications=replications,
        alpha=ALPHA,
        **options,
    )
    return study[case.name, case.n_rounds, test]


def _on_field_log(function: Callable[..., Any], log: FieldLog, **options: Any) -> Any:
    return function(*log[:4], unit=log.unit, rounds="shared", **options)


def misses_gate(case: Case, cell: Cell) -> bool:
    """Whether a null is over its gate, which widens for fewer runs than it was set for."""
    if case.gate is None:
        return False
    error = math.sqrt(ALPHA * (1 - ALPHA))
    extra = max(0.0, 1 / math.sqrt(len(cell.pvalues)) - 1 / math.sqrt(GATE_RUNS))
    return cell.rate > case.gate + 3 * error * extra


def run_part(part: Part, options: argparse.Namespace, checkpoints: Path) -> tuple[str, list[str]]:
    """The part's table in Markdown, and the cells that miss their gate."""
    tests = [test for test in part.null_runs if not options.tests or test in options.tests]
    cases = [case for case in part.cases if not options.cases or case.name in options.cases]
    if not tests:
        return "", []
    rows, misses = [], []
    powers: dict[str, list[Cell]] = {test: [] for test in tests}
    for case in cases:
        row = [case.description, f"{case.n_rounds:,}"]
        for test in tests:
            if case.null:
                runs = options.null_runs or part.null_runs[test]
            else:
                runs = options.effect_runs or part.effect_runs
            checkpoint = checkpoints / f"{case.name}.jsonl"
            cell = measure(case, test, runs, checkpoint=checkpoint, n_jobs=options.jobs)
            row.append(describe_rate(cell))
            if not case.null:
                powers[test].append(cell)
            elif test != PUBLISHED and misses_gate(case, cell):
                misses.append(f"{test} on {case.name}: {cell.rate:.4f}")
        rows.append(row)
    if all(powers.values()):
        rows.append(["mean power", "", *map(mean_power, powers.values())])
    return tabulate(rows, ["Design", "T", *tests], "github", disable_numparse=True), misses


def _standard_error(cell: Cell) -> float:
    return math.sqrt(cell.rate * (1 - cell.rate) / len(cell.pvalues))


def describe_rate(cell: Cell) -> str:
    refused = len(cell.refusals) / len(cell.pvalues)
    text = f"{cell.rate:.3f} ± {_standard_error(cell):.3f}"
    return f"{text} ({refused:.0%} refused)" if refused >= 0.005 else text


def mean_power(cells: Sequence[Cell]) -> str:
    error = math.hypot(*map(_standard_error, cells)) / len(cells)
    return f"{np.mean([cell.rate for cell in cells]):.3f} ± {error:.3f}"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--tests", nargs="+", choices=TESTS)
    names = dict.fromkeys(case.name for part in PARTS.values() for case in part.cases)
    parser.add_argument("--cases", nargs="+", choices=names)
    parser.add_argument("--null-runs", type=int, help="in place of each test's own number")
    parser.add_argument("--effect-runs", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("results/calibration"))
    options = parser.parse_args(argv)
    options.output.mkdir(parents=True, exist_ok=True)
    all_misses = []
    for name in options.parts:
        table, misses = run_part(PARTS[name], options, options.output)
        (options.output / f"{name}.md").write_text(table + "\n", encoding="utf-8")
        print(table, end="\n\n", flush=True)
        all_misses += misses
    print("\n".join(f"Over the gate: {miss}" for miss in all_misses) or "Every gate holds.")
    return 1 if all_misses else 0


if __name__ == "__main__":
    sys.exit(main())
