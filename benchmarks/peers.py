"""The omnibus test beside the usual two-sample tests, on 50/50 logs, where all of them are valid.

Run as ``python -m benchmarks.peers``. It can be stopped and resumed.
"""

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from tabulate import tabulate

from benchmarks.calibration import describe_rate, mean_power, measure
from benchmarks.field import FieldLog
from benchmarks.grid import BESIDE_PANEL, PANELS, Case
from benchmarks.panel import LONG, SHORT
from torch_adrkte import InputError, omnibus_kte
from torch_adrkte.studies import run_study
from torch_adrkte.studies.rates import Cell

N_PERMUTATIONS = 199
RUNS = {SHORT: 1000, LONG: 200}


def by_column(test: Callable[..., Any], log: FieldLog) -> float:
    """A test of two samples of numbers. Over several columns, it takes Bonferroni's adjustment."""
    columns = log.Y.reshape(len(log.Y), -1).T
    with warnings.catch_warnings():
        # Anderson-Darling's table ends at 0.001 and 0.25, which decides nothing at 0.05.
        warnings.simplefilter("ignore")
        try:
            pvalues = [test(each[log.A == 1], each[log.A == 0]).pvalue for each in columns]
        except np.linalg.LinAlgError as error:
            raise InputError(str(error)) from error
    if np.isnan(pvalues).any():
        raise InputError("The test gave no p-value.")
    return min(1.0, len(columns) * float(min(pvalues)))


def permutation_mmd(log: FieldLog, rng: Any = None) -> float:
    """With a Gaussian kernel whose length scale is the median of the distances that are not 0."""
    distances = pdist(log.Y.reshape(len(log.Y), -1))
    gram = np.exp(-0.5 * squareform(distances / np.median(distances[distances > 0])) ** 2)
    contrast = np.where(log.A == 1, 1 / log.A.sum(), -1 / (1 - log.A).sum())
    shuffled = np.random.default_rng(rng).permuted(np.tile(contrast, (N_PERMUTATIONS, 1)), axis=1)
    contrasts = np.vstack([contrast, shuffled])
    statistics = (contrasts @ gram * contrasts).sum(axis=1)
    return float(np.mean(statistics >= statistics[0] - 1e-12))


def _anderson_darling(*samples: np.ndarray) -> Any:
    return stats.anderson_ksamp(samples)


def _omnibus_without_contexts(log: FieldLog) -> Any:
    return omnibus_kte(log.Y, None, *log[2:4])


TESTS: dict[str, Callable[..., Any]] = {
    "Welch": partial(by_column, partial(stats.ttest_ind, equal_var=False)),
    "Kolmogorov-Smirnov": partial(by_column, stats.ks_2samp),
    "Anderson-Darling": partial(by_column, _anderson_darling),
    "Epps-Singleton": partial(by_column, stats.epps_singleton_2samp),
    "MMD": permutation_mmd,
    "omnibus, no contexts": _omnibus_without_contexts,
}
WITH_CONTEXTS = ("omnibus", "online")


def measure_all(case: Case, runs: int, **options: Any) -> list[Cell]:
    """Every test, on the logs of ``benchmarks.calibration``, whose checkpoints it shares."""
    study = run_study({case.name: case.design}, case.n_rounds, TESTS, replications=runs, **options)
    cells = [study[case.name, case.n_rounds, test] for test in TESTS]
    return cells + [measure(case, test, runs, **options) for test in WITH_CONTEXTS]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, help="in place of 1,000 for short logs, 200 for long")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("results/calibration"))
    options = parser.parse_args(argv)
    options.output.mkdir(parents=True, exist_ok=True)
    beside = [case for case in BESIDE_PANEL if case.n_rounds == SHORT]
    for cases in (PANELS[SHORT], PANELS[LONG], beside):
        runs, cells, rows = options.runs or RUNS[cases[0].n_rounds], [], []
        for case in cases:
            checkpoint = options.output / f"{case.name}.jsonl"
            cells.append(measure_all(case, runs, n_jobs=options.jobs, checkpoint=checkpoint))
            rows.append([case.description, f"{case.n_rounds:,}", *map(describe_rate, cells[-1])])
        if cases is not beside:
            rows.append(["mean power", "", *map(mean_power, zip(*cells, strict=True))])
        headers = ["Design", "T", *TESTS, *WITH_CONTEXTS]
        print(tabulate(rows, headers, "github", disable_numparse=True), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
