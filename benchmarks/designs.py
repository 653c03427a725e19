"""Coverage of intervals and bands on the grid's ordinary experiments, and the checks' error rates.

Run as ``python -m benchmarks.designs``. Level and power are in ``benchmarks.calibration``.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from joblib import Parallel, delayed
from tabulate import tabulate

from benchmarks.faulty import SOUND, SPOILT, is_flagged
from benchmarks.field import PLAN_EDGES, PLANS, Field, population
from benchmarks.grid import FIELD, Case
from torch_adrkte import (
    ExperimentWarning,
    SupportError,
    category_shares,
    distribution_effects,
    mean_test,
)
from torch_adrkte.inference.bands import Band
from torch_adrkte.studies import replicate_seed

SEED = 0


def covers(case: Case, weighting: str, seed: int) -> list[float]:
    """Whether the mean's interval, the difference's band and both arms' bands hold the truth."""
    design = case.design
    assert isinstance(design, Field)
    log, arms = design.run(case.n_rounds, rng=seed), case.arms or (1, 0)
    laws = [population(design, weighting)[arm] for arm in arms]
    options: dict[str, Any] = {"arms": arms, "unit": log.unit, "weighting": weighting}
    options["rounds"] = "shared"
    if design.is_categorical:
        shares = category_shares(*log[:4], **options)
        truths = [np.diff(np.interp(PLAN_EDGES, *law[:2]), prepend=0, append=1) for law in laws]
        truths = [each[np.isin(PLANS, shares.categories)] for each in truths]
        return [math.nan, *_bands_hold(shares.difference, [*shares.shares.values()], truths)]
    low, high = mean_test(*log[:4], **options).confidence_interval()
    effects = distribution_effects(*log[:4], **options)
    # Under a trend, what is estimated is the mixture over rounds by their weights.
    drifts, places = np.unique(log.drift, return_inverse=True)
    mixture = np.bincount(places, effects.weights.numpy())
    points = effects.thresholds.numpy()[:, None] - drifts
    truths = [np.interp(points, *law[:2]) @ mixture for law in laws]
    bands = _bands_hold(effects.difference, [*effects.cdfs.values()], truths)
    return [low <= laws[0][2] - laws[1][2] <= high, *bands]


def _bands_hold(difference: Band, arms: list[Band], truths: list[np.ndarray]) -> list[float]:
    def holds(band: Band, truth: np.ndarray) -> bool:
        return bool(
            ((band.low.numpy() - 1e-9 <= truth) & (truth <= band.high.numpy() + 1e-9)).all()
        )

    return [holds(difference, truths[0] - truths[1]), all(map(holds, arms, truths))]


def rates(trial: Callable[[int], Any], name: str, runs: int, jobs: int) -> list[str]:
    """The share of runs in which each of a trial's answers is true, among those not refused."""
    seeds = np.array_split(np.arange(runs), min(runs, 8))
    parts = Parallel(jobs)(delayed(_quietly)(trial, name, each) for each in seeds)
    answers = np.array([answer for part in parts for answer in part], float)
    shares = answers.reshape(len(answers), -1).mean(axis=0)
    errors = np.sqrt(shares * (1 - shares) / len(answers))
    return ["" if p != p else f"{p:.3f} ± {e:.3f}" for p, e in zip(shares, errors, strict=True)]


def _quietly(trial: Callable[[int], Any], name: str, numbers: np.ndarray) -> list[Any]:
    answers, threads = [], torch.get_num_threads()
    torch.set_num_threads(1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExperimentWarning)
        for number in numbers:
            try:
                answers.append(trial(replicate_seed(SEED, name, 0, number)))
            except SupportError:
                continue
    torch.set_num_threads(threads)
    return answers


def coverage_table(cases: Sequence[Case], runs: int, jobs: int) -> str:
    rows = [
        [case.description, by, *rates(partial(covers, case, by), case.name, runs, jobs)]
        for case in cases
        for by in (("unit",) if getattr(case.design, "sizes", "") == "one" else ("unit", "row"))
    ]
    headers = ["Design", "Counts each", "Mean", "Difference band", "Arms' bands"]
    return tabulate(rows, headers, "github", disable_numparse=True)


def checks_table(runs: int, jobs: int) -> str:
    rows = [
        [name, *rates(partial(is_flagged, make, cause), name, n_runs, jobs)]
        for logs, n_runs in ((SOUND, runs), (SPOILT, max(runs // 5, 1)))
        for name, (make, cause) in logs.items()
    ]
    return tabulate(rows, ["Log", "Flagged"], "github", disable_numparse=True)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["coverage", "checks"])
    parser.add_argument("--cases", nargs="+", choices=[case.name for case in FIELD])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(argv)
    if "coverage" in options.parts:
        names = options.cases or [case.name for case in FIELD if not case.null]
        cases = [case for case in FIELD if case.name in names]
        print(coverage_table(cases, options.runs, options.jobs), end="\n\n", flush=True)
    if "checks" in options.parts:
        print(checks_table(options.runs, options.jobs))


if __name__ == "__main__":
    main()
