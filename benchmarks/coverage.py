"""Measure how often the intervals and bands of docs/effects.md hold the truth, and their widths.

Run as ``python -m benchmarks.coverage``. Every replicate is kept under results/coverage, so a run
resumes, and more replications extend it. Delete that folder after changing a method.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tabulate import tabulate

from benchmarks.grid import EXTENDED, GRID, Case
from torch_adrkte import (
    ExperimentWarning,
    KTEResult,
    SupportError,
    adr_kte,
    distribution_effects,
    mean_test,
    online_kte,
    policies,
)
from torch_adrkte.studies import replicate_seed

N_ROUNDS = 1000
ALPHA = 0.05
DRAWS_PER_ROUND = 200
SUPPORT_POINTS = 300
LEVELS = np.arange(1, 20) / 20
ROUNDING = 1e-9
NAN = float("nan")
CASES = {case.name: case for case in (*GRID, *EXTENDED)}
# Only a case's design is used, so the size in a name such as "greedy-200" does not apply.
DESIGNS = (
    *("greedy-200", "greedy-text", "commit", "commit-hard", "marginals-200", "binary"),
    *("five-arms-chosen", "clicks", "heavy-tails"),
    *("shift", "mixture-thompson", "five-arms-mixture-chosen", "clicks-lift", "trend-shift"),
    "one-slope-shift",
)

Row = dict[str, float]


class Truth:
    """Fresh potential outcomes of every round, so that a drifting law can be weighted over time."""

    def __init__(self, case: Case) -> None:
        self.null, self.arms = case.null, case.arms or (1, 0)
        fresh = case.design.environment.draw(N_ROUNDS * DRAWS_PER_ROUND, np.random.default_rng(0))
        draws = np.stack([fresh.outcomes(arm) for arm in self.arms])
        order = draws.argsort(axis=1)
        self.sorted, self.rounds = np.take_along_axis(draws, order, 1), order // DRAWS_PER_ROUND

        # Each round's difference of laws, as signed masses on a few points.
        levels = (np.arange(SUPPORT_POINTS) + 0.5) / SUPPORT_POINTS
        self.support = np.unique(np.quantile(draws, levels, method="inverted_cdf"))
        nearest = np.searchsorted((self.support[1:] + self.support[:-1]) / 2, self.sorted)
        self.masses = np.zeros((N_ROUNDS, len(self.support)))
        self.effects = np.zeros(N_ROUNDS)
        if not case.null:
            np.add.at(self.masses, (self.rounds, nearest), np.array([[1], [-1]]) / DRAWS_PER_ROUND)
            self.effects = (draws[0] - draws[1]).reshape(N_ROUNDS, -1).mean(axis=1)

    def laws(self, weights: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Both arms' distribution functions at ``thresholds``, and quantiles at ``LEVELS``."""
        cdfs, quantiles = [], []
        for arm in (0, 0) if self.null else (0, 1):
            cumulative = np.append(0, weights[self.rounds[arm]].cumsum() / DRAWS_PER_ROUND)
            cdfs.append(cumulative[np.searchsorted(self.sorted[arm], thresholds, side="right")])
            quantiles.append(self.sorted[arm, np.searchsorted(cumulative[1:], LEVELS)])
        return np.array(cdfs), np.array(quantiles)

    def kernel_effects(self, result: KTEResult) -> tuple[float, float]:
        """The mean difference of the result's witness, and the arms' MMD under its kernel."""
        weights = (result.weights / result.weights.sum()).numpy()
        masses = torch.from_numpy(weights @ self.masses[result.rounds.numpy()])
        space = result._witness.space
        points = space.place(torch.from_numpy(self.support))
        squared = masses @ space.kernel.gram(points, points) @ masses
        return float(masses @ result.witness(self.support)), float(squared.clamp_min(0).sqrt())


def covers(low: Any, truth: Any, high: Any) -> bool:
    """Whether every true value lies within its limits."""
    inside = (np.asarray(low) <= truth + ROUNDING) & (truth - ROUNDING <= np.asarray(high))
    return bool(inside.all())


def measure_means(log: tuple[Any, ...], truth: Truth) -> Row:
    result = mean_test(*log, arms=truth.arms)
    low, high = result.confidence_interval()
    return {
        "covers": covers(low, result.weights.numpy() @ truth.effects, high),
        "width": high - low,
        "rejects": result.pvalue <= ALPHA,
    }


def measure_bands(log: tuple[Any, ...], truth: Truth) -> Row:
    result = distribution_effects(*log, arms=truth.arms)
    cdfs, quantiles = truth.laws(result.weights.numpy(), result.thresholds.numpy())
    _, low, high = np.stack([torch.stack(band).numpy() for band in result.cdfs.values()], axis=1)
    difference, shifts = result.difference, result.quantile_differences(LEVELS)
    median = result.quantile_differences(0.5)
    return {
        "arms cover": covers(low, cdfs, high),
        "arms width": (high - low).mean(),
        "difference covers": covers(difference.low, cdfs[0] - cdfs[1], difference.high),
        "difference width": (difference.high - difference.low).mean(),
        "quantiles cover": covers(shifts.low, quantiles[0] - quantiles[1], shifts.high),
        "median's width": median.high - median.low,
        "rejects": bool(result.regions),
    }


def measure_kernel(log: tuple[Any, ...], truth: Truth) -> Row:
    row: Row = {}
    for name, test in (("split", adr_kte), ("online", online_kte)):
        result = test(*log, arms=truth.arms)
        effect, distance = truth.kernel_effects(result) if result.standard_error else (0.0, 0.0)
        low, high = result.confidence_interval()
        # The online witness moves, so its estimand is known only where it is 0.
        row[f"{name} covers"] = covers(low, effect, high) if test is adr_kte or truth.null else NAN
        row[f"{name} width"] = high - low
        row[f"{name} bound holds"] = result.kte_lower_bound() <= distance
        row[f"{name} bound / MMD"] = result.kte_lower_bound() / distance if distance else NAN
    return row


PARTS: dict[str, tuple[Callable[[tuple[Any, ...], Truth], Row], int]] = {
    "means": (measure_means, 1000),
    "bands": (measure_bands, 300),
    "kernel": (measure_kernel, 400),
}


def replicates(part: str, case: Case, count: int, folder: Path) -> list[Row]:
    """The first ``count`` replicates, from the checkpoint where it has them. Refusals are empty."""
    path = folder / f"{part}-{case.name}.jsonl"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    lines = [line for line in lines if line.endswith("\n")]
    if len(lines) < count:
        truth = Truth(case)
        with path.open("w", buffering=1) as file:
            file.writelines(lines)
            for number in range(len(lines), count):
                lines.append(json.dumps(_replicate(part, case, number, truth)) + "\n")
                file.write(lines[-1])
    return [json.loads(line) for line in lines[:count]]


def _replicate(part: str, case: Case, number: int, truth: Truth) -> Row:
    log = case.design.run(N_ROUNDS, rng=replicate_seed(0, case.name, N_ROUNDS, number))
    logged = policies.Chosen(log.chosen_propensity) if case.log == "chosen" else log.propensity
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExperimentWarning)
        try:
            row = PARTS[part][0]((log.Y, log.X, log.A, logged), truth)
        except SupportError:
            return {}
    return {name: float(value) for name, value in row.items()}


def summarize(rows: Sequence[Row]) -> Row:
    """Rates and median sizes over the logs that were not refused."""
    answered = [row for row in rows if row]
    summary: Row = {"runs": len(answered)}
    for name in answered[0] if answered else ():
        values = [row[name] for row in answered if not np.isnan(row[name])]
        is_size = name.endswith(("width", "MMD"))
        summary[name] = float((np.median if is_size else np.mean)(values)) if values else NAN
    return summary


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--designs", nargs="+", choices=CASES, default=DESIGNS, metavar="NAME")
    parser.add_argument("--replications", type=int, help="by default, as in the docs")
    parser.add_argument("--folder", type=Path, default=Path("results/coverage"))
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    for part in options.parts:
        count = options.replications or PARTS[part][1]
        rows = [
            {"design": name, **summarize(replicates(part, CASES[name], count, options.folder))}
            for name in options.designs
        ]
        error = (ALPHA * (1 - ALPHA) / count) ** 0.5
        print(f"\n{part}: a rate near 0.95 has a Monte Carlo error of {error:.3f}")
        print(tabulate(rows, "keys", tablefmt="github", floatfmt=".3f"), flush=True)


if __name__ == "__main__":
    main()
