"""The monitor's false alarms, its stopping rounds beside fixed sizes, and its cost over time.

Run as ``python -m benchmarks.monitor [alarms] [stopping] [witnesses] [units] [arms] [cost]``. The
first three resume from their checkpoints in results/; delete those after a change to the monitor.
``witnesses`` compares the two witnesses on the same logs, and the rest use that of ``--witness``.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import torch
from tabulate import tabulate

from benchmarks.field import FieldLog
from benchmarks.grid import GREEDY, GRID, NO_EFFECT, SHIFT, THOMPSON
from benchmarks.monitor_arms import family_rates
from benchmarks.panel import CHANGES, OTHER_CHANGES, Panel
from torch_adrkte import Monitor, PropensityWarning, online_kte
from torch_adrkte.monitor.plan import WITNESSES
from torch_adrkte.simulate import (
    Design,
    EpsilonGreedy,
    ExploreThenCommit,
    Logistic,
    Synthetic,
    Thompson,
)
from torch_adrkte.studies import on_log, required_sample_size, run_study

RESULTS = Path("results")
NULL_ROUNDS = 5000
STRONG_HORIZON, WEAK_HORIZON = 400, 3000
PANEL_CHANGES = ("shift", "stars", "revenue", "correlation", "column", "tail", "spike", "latency")
PANEL_HORIZON = 30_000
LATE_START, LATE_SHIFT = 5000, 0.25
TENTH = 100_000
N_USERS, ROWS_PER_USER, ROW_NOISE = 500, 10, 0.3
COIN = EpsilonGreedy(epsilon=1.0, floor=1.0)


@dataclass(frozen=True)
class SteadyThompson:
    """The grid's Thompson sampling, with its batches of 20 rounds however long the run."""

    floor: float = THOMPSON.floor

    def play(self, X: Any, rewards: np.ndarray, rng: np.random.Generator) -> Any:
        agent = Thompson(n_batches=max(round(len(rewards) / 20), 1), floor=self.floor)
        return agent.play(X, rewards, rng)


@dataclass(frozen=True)
class LateShift(Panel):
    """The panel's null, until arm 1 shifts at round ``LATE_START``."""

    change: str = "shift"
    is_null: bool = True

    def run(self, n_rounds: int, *, rng: Any = None) -> FieldLog:
        log = super().run(n_rounds, rng=rng)
        return log._replace(Y=log.Y + LATE_SHIFT * log.A * (np.arange(n_rounds) >= LATE_START))


class Setup(NamedTuple):
    """What the flags choose. The seed is that of ``arms`` and of the parts with checkpoints."""

    runs: int
    witness: str
    seed: int


class Outcome(NamedTuple):
    """A run as a study stores it: the stopping round, or one past the end, and the p-value."""

    statistic: float
    pvalue: float


def true_floor(agent: Any) -> float:
    """The smallest probability that an agent gives to one of two arms."""
    if isinstance(agent, EpsilonGreedy):
        return agent.floor / 2
    return agent.epsilon if isinstance(agent, ExploreThenCommit) else agent.floor


@torch.inference_mode()
def watch(log: Any, floor: float, witness: str) -> Outcome:
    """Read the monitor after every round, until it rejects or the log ends."""
    monitor, start = Monitor(min_propensity=floor, witness=witness), 0
    propensity = log.propensity if hasattr(log, "propensity") else log.pi_matrix
    while start < len(log.A) and not monitor.rejected:
        rows = slice(start, start := 2 * start + 62)
        monitor.update(log.Y[rows], log.X[rows], log.A[rows], propensity[rows])
    return Outcome(monitor.stopping_round or len(log.A) + 1, monitor.pvalue)


def simulate(name: str, design: Any, n_rounds: int, setup: Setup) -> Any:
    """A log depends on its name, size, seed and number, so both witnesses see the same ones."""
    floor = 0.5 if isinstance(design, Panel) else true_floor(design.agent)
    study = run_study(
        {name: design},
        n_rounds,
        {"monitor": lambda log: watch(log, floor, setup.witness)},
        replications=setup.runs,
        seed=setup.seed,
        checkpoint=RESULTS / f"monitor-{setup.witness}-{setup.seed}-{name}.jsonl",
    )
    (cell,) = study
    if cell.refusals:
        raise SystemExit(f"{name}: {next(iter(cell.refusals.values()))}")
    return cell


def alarms(setup: Setup) -> str:
    """Each distinct adaptive null design. The logistic policy is fixed, and has no floor."""
    cases = {c.design: c for c in GRID if c.null and not isinstance(c.design.agent, Logistic)}
    rows = []
    for design, case in cases.items():
        cell = simulate(case.name, design, NULL_ROUNDS, setup)
        interval = "{:.3f} to {:.3f}".format(*cell.confidence_interval())
        warned = sum(cell.warnings.values())
        rows.append((case.description, true_floor(design.agent), cell.rate, interval, warned))
    headers = ("Design", "Floor", f"False alarms in {setup.runs} runs", "95% interval", "Warned")
    return tabulate(rows, headers, tablefmt="github")


def adaptive_effects() -> list[tuple[str, str, Any, int]]:
    """The name, description, design and horizon of each."""
    effects = [
        (name, f"Scenario {name}", Design(Synthetic(scenario=name), GREEDY), STRONG_HORIZON)
        for name in ("II", "III", "IV")
    ]
    for case in (case for case in GRID if not case.null):
        agent = SteadyThompson() if case.design.agent == THOMPSON else case.design.agent
        effects.append(
            (case.name, case.description, replace(case.design, agent=agent), WEAK_HORIZON)
        )
    return effects


def stopping(setup: Setup) -> str:
    """Rounds until half, and four in five, of the runs reject. Fixed sizes get half the runs."""
    rows = []
    for name, description, design, horizon in adaptive_effects():
        stops = np.sort(simulate(name, design, horizon, setup).statistics)
        watched = [_quantile(stops, share, horizon) for share in (0.5, 0.8)]
        fixed = [_fixed_size(name, design, power, setup) for power in (0.5, 0.8)]
        rows.append((description, true_floor(design.agent), *watched, *fixed))
    headers = ("Effect", "Floor", "Median stop", "80% stopped", "Fixed, 50% power", "Fixed, 80%")
    return tabulate(rows, headers, tablefmt="github")


def witnesses(setup: Setup) -> str:
    """Both witnesses' stopping rounds on the same logs, and the geometric mean of their ratio."""
    cases = adaptive_effects()
    for name in PANEL_CHANGES:
        cases.append((f"panel-{name}", (CHANGES | OTHER_CHANGES)[name], Panel(name), PANEL_HORIZON))
    late = f"a shift of {LATE_SHIFT} from round {LATE_START:,} on"
    cases.append(("late", late, LateShift(), PANEL_HORIZON))
    rows = []
    for name, description, design, horizon in cases:
        cells = (simulate(name, design, horizon, setup._replace(witness=w)) for w in WITNESSES)
        stops = [np.array(cell.statistics) for cell in cells]
        medians = [_quantile(each, 0.5, horizon) for each in stops]
        unstopped = [int((each > horizon).sum()) for each in stops]
        # A run that never stops counts as stopping at the horizon.
        logs = np.log(stops[1] / stops[0])
        margin = 1.96 * logs.std(ddof=1) / np.sqrt(len(logs))
        ratio = "{:.2f} ({:.2f} to {:.2f})".format(*np.exp(logs.mean() + margin * np.r_[0, -1, 1]))
        rows.append((description, *medians, ratio, horizon, *unstopped))
    headers = ("Effect", "Median: kernel", "omnibus", "Ratio", "By", "Unstopped: kernel", "omnibus")
    return tabulate(rows, headers, tablefmt="github") + f"\n{setup.runs} runs"


def _quantile(stops: np.ndarray, share: float, horizon: int) -> str:
    """A quantile of stopping rounds, with the order statistics of its 95% interval."""
    margin = 1.96 * np.sqrt(share * (1 - share) / len(stops))
    ends = np.quantile(stops, np.clip([share, share - margin, share + margin], 0, 1))
    return "{} ({} to {})".format(*(f"{x:.0f}" if x <= horizon else f">{horizon}" for x in ends))


def _fixed_size(name: str, design: Design, power: float, setup: Setup) -> str:
    size = required_sample_size(
        design,
        on_log(online_kte, probabilities="logged"),
        power,
        min_size=20,
        replications=max(setup.runs // 2, 1),
        seed=setup.seed,
        checkpoint=RESULTS / f"monitor-fixed-{setup.seed}-{name}.jsonl",
    )
    return f"{size.n_rounds} ({size.low or '?'} to {size.high or '?'})"


def sticky_rows(design: Design, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Y, X, A, propensity and id of users who keep their arm, and whose visits interleave.

    A round of the design is a user, and each of its rows adds noise to that round's outcome.
    """
    log = design.run(N_USERS, rng=rng)
    ids = np.repeat(np.arange(N_USERS), 1 + rng.poisson(ROWS_PER_USER - 1, N_USERS))
    returns = np.diff(ids, prepend=-1) == 0
    ids = ids[np.argsort(ids + returns * rng.exponential(N_USERS / 5, len(ids)), kind="stable")]
    Y = log.Y[ids] + ROW_NOISE * rng.normal(size=len(ids))
    return Y, log.X[ids], log.A[ids], log.propensity[ids], ids


def units(setup: Setup) -> str:
    """How often the monitor ever rejects, and warns, on the same logs with and without ids."""
    runs, witness, rows = setup.runs, setup.witness, []
    for name, agent in (("50/50", COIN), ("Thompson", SteadyThompson())):
        for effect, environment in (("none", NO_EFFECT), ("shift 0.4", SHIFT)):
            answers = []
            for run in range(runs):
                *columns, ids = sticky_rows(Design(environment, agent), np.random.default_rng(run))
                for unit in (ids, None):
                    monitor = Monitor(min_propensity=true_floor(agent), witness=witness)
                    with warnings.catch_warnings():
                        warnings.simplefilter("ignore", PropensityWarning)
                        monitor.update(*columns, unit=unit)
                    answers += [monitor.rejected, not monitor.reliable]
            rates = np.reshape(answers, (runs, 4)).mean(axis=0)
            errors = np.sqrt(rates * (1 - rates) / runs)
            rows.append((name, effect, *map("{:.3f} ({:.3f})".format, rates, errors)))
    headers = ("Policy", "Effect", "With ids: rejected", "Warned", "Without: rejected", "Warned")
    return (
        tabulate(rows, headers, tablefmt="github") + f"\n{runs} runs; standard errors in brackets"
    )


def cost(setup: Setup) -> str:
    """CPU time and saved size over a million rounds, fed a thousand at a time."""
    log = Design(Synthetic(scenario="III", effect=0.3), THOMPSON).run(10 * TENTH, rng=0)
    columns = (log.Y, log.X, log.A, log.propensity)

    def seconds(monitor: Monitor, first: int, stop: int, size: int) -> float:
        began = time.process_time()
        for start in range(first, stop, size):
            monitor.update(*(column[start : start + size] for column in columns))
        return time.process_time() - began

    fresh = partial(Monitor, min_propensity=THOMPSON.floor, witness=setup.witness)
    seconds(fresh(), 0, 5000, 1000)
    monitor, rows = fresh(), []
    with TemporaryDirectory() as folder:
        for first in range(0, len(log), TENTH):
            spent = seconds(monitor, first, first + TENTH, 1000)
            monitor.save(path := Path(folder, "state"))
            rows.append((first + TENTH, spent, path.stat().st_size / 1000))
    single = seconds(monitor, 0, 2048, 1) / 2048
    return (
        tabulate(rows, ("Rounds", "Seconds", "State, kB"), tablefmt="github", floatfmt=".2f")
        + f"\nLast tenth over first: {rows[-1][1] / rows[0][1]:.2f}"
        + f"\nAll: {sum(row[1] for row in rows):.1f} s. One round at a time: {1000 * single:.2f} ms"
    )


def main() -> None:
    parts: dict[str, tuple[Callable[[Setup], str], int]] = {
        "alarms": (alarms, 500),
        "stopping": (stopping, 200),
        "witnesses": (witnesses, 100),
        "units": (units, 300),
        "arms": (lambda setup: family_rates(*setup), 200),
        "cost": (cost, 1),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)} (default: all)")
    parser.add_argument("--runs", type=int, help="per design (default: 500, 200, 100, 300, 200)")
    parser.add_argument("--witness", choices=WITNESSES, default="kernel")
    parser.add_argument("--seed", type=int, default=0, help="of every part but units and cost")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}")
    torch.set_num_threads(1)
    RESULTS.mkdir(exist_ok=True)
    for name in arguments.parts or parts:
        measure, runs = parts[name]
        report = measure(Setup(arguments.runs or runs, arguments.witness, arguments.seed))
        (RESULTS / f"monitor-{arguments.witness}-{name}.md").write_text(report + "\n")
        print(report, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
