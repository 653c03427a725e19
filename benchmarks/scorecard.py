"""The scorecard's claims: far percentiles, the warning of drift, its error rate, and its speed.

Run as ``python -m benchmarks.scorecard [percentiles] [drift] [family] [speed]``.
"""

import argparse
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import norm
from tabulate import tabulate

from torch_adrkte import ExperimentWarning, analyze, distribution_effects
from torch_adrkte.progress import track
from torch_adrkte.simulate.company import KEYWORDS, as_flags, company_log

SEED = 2026
MEDIAN, SIGMA, SLOWED = 200.0, 0.5, 0.015
N_DAYS, EXPLORING_DAYS, PER_DAY, FLOOR = 20, 4, 500, 0.02


def rate(flags: Sequence[Any]) -> str:
    share = float(np.mean(flags))
    return f"{share:.3f} ± {np.sqrt(share * (1 - share) / len(flags)):.3f}"


def _generators(name: str, runs: int) -> Any:
    return (np.random.default_rng([SEED, *name.encode(), run]) for run in track(range(runs), name))


def slowed_log(n_rows: int, rng: np.random.Generator, is_adaptive: bool = False) -> tuple[Any, ...]:
    """Log-normal latencies, of which arm 1 makes a few four times as long."""
    p, Y, A = np.full(n_rows, 0.5), np.empty(n_rows), np.empty(n_rows, dtype=int)
    for rows in np.array_split(np.arange(n_rows), 10):
        if is_adaptive and rows[0]:
            faster = np.argmin([np.median(Y[: rows[0]][A[: rows[0]] == arm]) for arm in (0, 1)])
            p[rows] = 0.8 if faster else 0.2
        A[rows] = rng.random(len(rows)) < p[rows]
        is_slow = rng.random(len(rows)) < SLOWED * A[rows]
        Y[rows] = MEDIAN * rng.lognormal(0, SIGMA, len(rows)) * (1 + 3 * is_slow)
    return Y, None, A, p if is_adaptive else 0.5


def true_gap(level: float) -> float:
    """Between the arms' quantiles in :func:`slowed_log`."""

    def excess(z: float) -> float:
        return (1 - SLOWED) * norm.cdf(z) + SLOWED * norm.cdf(z - np.log(4) / SIGMA) - level

    return MEDIAN * float(np.exp(SIGMA * brentq(excess, -9, 9)) - np.exp(SIGMA * norm.ppf(level)))


def percentiles(runs: int) -> str:
    """With the tails' own thresholds, and with only the 100 evenly spaced ones."""
    rows = []
    cases = [(20_000, False, 0.99, 1), (20_000, True, 0.99, 1), (200_000, False, 0.999, 4)]
    for n_rows, is_adaptive, level, fewer in cases:
        name, found, truth = f"{n_rows:,}{', adaptive' * is_adaptive}", [], true_gap(level)
        for rng in _generators(name, max(runs // fewer, 1)):
            effects = distribution_effects(*slowed_log(n_rows, rng, is_adaptive))
            both = effects, replace(effects, _tails=None)
            found.append([np.ravel(each.quantile_differences(level)) for each in both])
        (estimate, low, high), (coarse, coarse_low, coarse_high) = np.transpose(found, (1, 2, 0))
        covers = rate((low <= truth) & (truth <= high))
        medians = np.median([estimate, high - low, coarse, coarse_high - coarse_low], axis=1)
        rows.append([name, len(found), level, round(truth), *medians[:2], covers, *medians[2:]])
    headers = ["Rows", "Runs", "Level", "Truth", "Estimate", "Width", "Covers", "Coarse", "Width"]
    return tabulate(rows, headers, "github", floatfmt=["", "", "g", *[".0f"] * 6])


def daily_log(outcomes: Callable[..., np.ndarray], rng: Any, locks_in: bool = True) -> pd.DataFrame:
    """After a few days at 50/50, a policy may give the arm that then looks best nearly all."""
    day = np.arange(N_DAYS * PER_DAY) // PER_DAY
    chance, p = rng.random(len(day)), np.full(len(day), 0.5)
    potential = np.stack([outcomes(day, arm, rng) for arm in (0, 1)])
    if locks_in:
        early = [potential[arm, (day < EXPLORING_DAYS) & ((chance < 0.5) == arm)] for arm in (0, 1)]
        p[day >= EXPLORING_DAYS] = 1 - FLOOR if early[1].mean() > early[0].mean() else FLOOR
    A = (chance < p).astype(int)
    date = np.datetime64("2026-03-02") + day
    return pd.DataFrame({"date": date, "arm": A, "p": p, "y": np.choose(A, potential)})


def fading(day: np.ndarray, arm: int, rng: Any) -> np.ndarray:
    return rng.normal(arm * np.where(day < EXPLORING_DAYS, 0.5, -0.2))


# Each design's outcomes, whether its policy locks in, and its mean effect over all rounds.
DRIFT_DESIGNS: dict[str, tuple[Callable[..., np.ndarray], bool, float]] = {
    "fades from +0.5 to -0.2, policy locks in": (fading, True, -0.06),
    "steady +0.5, policy locks in": (
        lambda day, arm, rng: rng.normal(arm / 2 + 0 * day),
        True,
        0.5,
    ),
    "steady +0.3 under a shared trend": (
        lambda day, arm, rng: rng.normal(0.3 * arm + day / 5),
        False,
        0.3,
    ),
    "steady lift of revenue": (
        lambda day, arm, rng: (
            (rng.random(len(day)) < 0.1 + arm / 20) * rng.lognormal(0, 1, len(day))
        ),
        False,
        np.exp(0.5) / 20,
    ),
    "steady lift of clicks, policy locks in": (
        lambda day, arm, rng: 1.0 * (rng.random(len(day)) < 0.05 + arm / 20),
        True,
        0.05,
    ),
}
DAILY = {"metrics": "y", "action": "arm", "propensity": "p", "propensity_of": 1, "time": "date"}


def drift(runs: int) -> str:
    rows = []
    for name, (outcomes, locks_in, truth) in DRIFT_DESIGNS.items():
        found = []
        for rng in _generators(name, runs):
            # The warning does not depend on the kernel test, so this takes the quicker one.
            card = analyze(daily_log(outcomes, rng, locks_in), **DAILY, method="online_kte")
            (pair,) = card.to_dict()["contrasts"]
            means = pair["mean_test"], pair["mean_over_all_rounds"]
            covers = [each["low"] <= truth <= each["high"] for each in means]
            found.append([any("not steady" in each for each in card.doubts), *covers])
        rows.append([name, *map(rate, np.transpose(found))])
    return tabulate(rows, ["Effect", "Warns", "Weighted mean covers", "Over all rounds"], "github")


def family(runs: int) -> str:
    """On the shop's log with 1,500 users of 3 rows each: 12 whole tests, and 64 of segments."""
    rows = []
    for effect, count in ((0.0, runs), (1.5, max(runs // 4, 1))):
        found = []
        for rng in _generators(f"effect {effect}", count):
            card = analyze(company_log(1500, 3, effect, rng), **KEYWORDS)
            pairs, segments = card.to_frame(), card.to_frame("segments")
            real = {"revenue": "checkout", "latency_ms": "ranker", "exit_page": "banner"}
            is_real = (pairs.arm == pairs.metric.map(real)) & bool(effect)
            moved = (segments.arm == segments.metric.map(real)) & bool(effect)
            # The checkout leaves desktop users alone, and only its effect differs by segment.
            is_uneven = moved & (segments.metric == "revenue") & (segments.by == "device")
            moved &= ~(is_uneven & (segments.value == "desktop"))
            false = pairs.differs[~is_real].any() or (segments.adjusted_pvalue[~moved] < 0.05).any()
            false = false or (segments.segments_pvalue[~is_uneven] < 0.05).any()
            uneven = (segments.segments_pvalue[is_uneven] < 0.05).any()
            found.append([false, pairs.differs[is_real].sum() == 3, uneven])
        cells = [*map(rate, np.transpose(found))]
        rows.append(
            ["three effects" if effect else "no effect", count, *cells[: 3 if effect else 1]]
        )
    headers = ["Log", "Runs", "Any false finding", "Finds all three", "Finds that devices differ"]
    return tabulate(rows, headers, "github")


def speed(runs: int) -> str:
    """The whole command on 200,000 rows, beside a process that only imports what it needs."""
    with TemporaryDirectory() as folder:
        company_log(20_000, rng=SEED).to_csv(log := Path(folder, "shop.csv"), index=False)
        flags = [*as_flags(KEYWORDS), "--report", str(log.with_suffix(".html"))]
        commands = {
            "adr-kte test, with the report": ["-m", "torch_adrkte", "test", str(log), *flags],
            "imports alone": ["-c", "import torch_adrkte.scorecard, torch_adrkte.report.page"],
        }
        seconds = [min(_timed(each) for _ in range(runs)) for each in commands.values()]
    rows = [[name, each, each / seconds[1]] for name, each in zip(commands, seconds, strict=True)]
    return tabulate(rows, ["Process", "Seconds", "Ratio"], "github", floatfmt=".1f")


def _timed(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


PARTS = {"percentiles": (percentiles, 200), "drift": (drift, 200), "family": (family, 400)}
PARTS["speed"] = speed, 2


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--runs", type=int, help="by default, as in the docs")
    options = parser.parse_args(argv)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore", ExperimentWarning)
    for measure, runs in map(PARTS.__getitem__, options.parts or PARTS):
        print(measure(options.runs or runs), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
