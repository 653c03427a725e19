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

from benchmarks.calibration import describe_rate, mean_power
from benchmarks.field import FieldLog
from benchmarks.grid import BESIDE_PANEL, PANELS, Case
from benchmarks.panel import LONG, SHORT
from torch_adrkte import InputError, omnibus_kte
from torch_adrkte.studies import run_study

N_PERMUTATIONS = 199
RUNS = {SHORT: 1000, LONG: 400}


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


def _omnibus(log: FieldLog, has_contexts: bool) -> Any:
    return omnibus_kte(log.Y, log.X if has_contexts else None, *log[2:4])


TESTS: dict[str, Callable[..., Any]] = {
    "Welch": partial(by_column, partial(stats.ttest_ind, equal_var=False)),
    "Kolmogorov-Smirnov": partial(by_column, stats.ks_2samp),
    "Anderson-Darling": partial(by_column, _anderson_darling),
    "Epps-Singleton": partial(by_column, stats.epps_singleton_2samp),
    "MMD": permutation_mmd,
    "omnibus, no contexts": partial(_omnibus, has_contexts=False),
    "omnibus": partial(_omnibus, has_contexts=True),
}


def table(cases: Sequence[Case], runs: int, is_panel: bool, **options: Any) -> str:
    """Every test on the same logs, which are those of ``benchmarks.calibration``."""
    designs, sizes = ({c.name: getattr(c, part) for c in cases} for part in ("design", "n_rounds"))
    study = run_study(designs, sizes, TESTS, replications=runs, **options)
    cells = [[study[case.name, case.n_rounds, test] for test in TESTS] for case in cases]
    rows = [
        [case.description, f"{case.n_rounds:,}", *map(describe_rate, row)]
        for case, row in zip(cases, cells, strict=True)
    ]
    if is_panel:
        rows.append(["mean power", "", *map(mean_power, zip(*cells, strict=True))])
    return tabulate(rows, ["Design", "T", *TESTS], "github", disable_numparse=True)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, help="in place of 1,000 for short logs, 400 for long")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("results/peers"))
    options = parser.parse_args(argv)
    options.output.mkdir(parents=True, exist_ok=True)
    beside = [case for case in BESIDE_PANEL if case.n_rounds == SHORT]
    for name, cases in {"short": PANELS[SHORT], "long": PANELS[LONG], "beside": beside}.items():
        runs = options.runs or RUNS[cases[0].n_rounds]
        where = {"n_jobs": options.jobs, "checkpoint": options.output / f"{name}.jsonl"}
        print(table(cases, runs, cases is not beside, **where), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
