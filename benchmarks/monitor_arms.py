"""The family-wise false alarms and the power of ``adr-kte monitor --control``.

Run as ``python -m benchmarks.monitor arms``. Each log goes through the command itself.
"""

import io
import json
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from tabulate import tabulate

from torch_adrkte.cli import main

N_ARMS, N_ROUNDS, BATCH, FLOOR = 5, 2000, 50, 0.05
ADDED_AT, RETIRED_AT = 500, 1500
SHIFTS = {"None": (0, 0, 0, 0, 0), "Arms 1 and 4 add 0.4": (0, 0.4, 0, 0, 0.4)}
COLUMNS = [f"p_{arm}" for arm in range(N_ARMS)]


def thompson_log(shifts: tuple[float, ...], rng: np.random.Generator) -> pd.DataFrame:
    """Thompson sampling in batches. Arm 4 is added late, arm 3 is retired, and all arms drift."""
    counts, sums, batches = np.zeros(N_ARMS), np.zeros(N_ARMS), []
    for start in range(0, N_ROUNDS, BATCH):
        offered = np.array([True, True, True, start < RETIRED_AT, start >= ADDED_AT])
        beliefs = rng.normal(sums / (counts + 1), (counts + 1) ** -0.5, (200, N_ARMS))
        wins = np.bincount(np.where(offered, beliefs, -np.inf).argmax(axis=1), minlength=N_ARMS)
        p = FLOOR * offered + (1 - FLOOR * offered.sum()) * wins / wins.sum()
        arm = rng.choice(N_ARMS, BATCH, p=p)
        y = np.take(shifts, arm) + rng.normal(size=BATCH) - 0.5 * start / N_ROUNDS
        counts += np.bincount(arm, minlength=N_ARMS)
        sums += np.bincount(arm, y, minlength=N_ARMS)
        batches.append(pd.DataFrame({"arm": arm, "y": y, **dict(zip(COLUMNS, p, strict=True))}))
    return pd.concat(batches)


def monitored_pairs(log: pd.DataFrame, witness: str) -> list[dict[str, Any]]:
    """What the command prints for arms 1 to 4, against arm 0."""
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        log.to_csv(path := Path(folder, "log.csv"), index=False)
        flags = f"--outcome y --action arm --control 0 --min-propensity {FLOOR} --json --propensity"
        state = ["--state", str(Path(folder, "state")), "--witness", witness]
        if main(["monitor", str(path), *state, *flags.split(), *COLUMNS]):
            raise SystemExit("The command refused a simulated log.")
    return json.loads(printed.getvalue())["pairs"]


def family_rates(runs: int, witness: str, seed: int) -> str:
    """Shares of runs, with standard errors. "Alone" gives each pair the whole level."""
    rows, ways = [], []
    for number, (name, shifts) in enumerate(SHIFTS.items()):
        answers = []
        for run in range(runs):
            log = thompson_log(shifts, np.random.default_rng([seed, number, run]))
            pairs = monitored_pairs(log, witness)
            nulls = [pair for pair in pairs if not shifts[pair["arms"][0]]]
            found = [pair for pair in pairs if shifts[pair["arms"][0]] and pair["rejected"]]
            ways += [_way(pair["direction"]) for pair in found]
            answers.append(
                [
                    any(pair["rejected"] for pair in nulls),
                    any(pair["pvalue"] <= 0.05 for pair in nulls),
                    *(pairs[place]["rejected"] for place in (0, 3)),
                    *(pairs[place]["pvalue"] <= 0.05 for place in (0, 3)),
                    not all(pair["reliable"] for pair in pairs),
                ]
            )
        rates = np.mean(answers, axis=0)
        errors = np.sqrt(rates * (1 - rates) / runs)
        rows.append((name, *map("{:.3f} ({:.3f})".format, rates, errors)))
    headers = ("Any false alarm", "Alone", "Rejects 1", "Rejects 4", "1 alone", "4 alone", "Warned")
    described = ", ".join(f"{way}: {ways.count(way)}" for way in sorted(set(ways)))
    return (
        tabulate(rows, ("Effect", *headers), tablefmt="github")
        + f"\n{runs} runs; standard errors in brackets\nTrue rejections described as {described}"
    )


def _way(direction: dict[str, Any] | None) -> str:
    if direction is None:
        return "nothing"
    return f"a {direction['periods'][0]['way']} mean" if direction["range"] is None else "a range"
