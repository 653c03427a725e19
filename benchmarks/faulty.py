"""Sound and spoilt log files, on which all the checks of ``adr-kte test`` are run together."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.grid import EXTENDED, GRID
from torch_adrkte.analysis.suspects import file_faults
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import Settings
from torch_adrkte.readers import read_log

Made = tuple[pd.DataFrame, dict[str, Any]]
"""A table, and how to read it."""
Maker = Callable[[np.random.Generator], Made]
CASES = {case.name: case for case in GRID + EXTENDED}
LOGGED = {"propensity": "p", "propensity_of": "chosen"}


def plain(n_rows: int, rng: np.random.Generator, n_arms: int = 2) -> Made:
    """An A/B test whose users return and get a new draw each time. A few outcomes are blank."""
    columns = {
        "y": np.where(rng.random(n_rows) < 0.02, np.nan, rng.normal(size=n_rows)),
        "arm": rng.integers(n_arms, size=n_rows),
        "day": np.arange(n_rows) * 60 // n_rows,
        "age": rng.integers(18, 80, n_rows),
        "country": rng.choice(
            [*"ABCDEFGH"], n_rows, p=[0.5, 0.2, 0.1, 0.1, 0.04, 0.03, 0.02, 0.01]
        ),
        "user_id": rng.integers(n_rows // 3, size=n_rows),
    }
    flags = {"context": ["age", "country"], "time": "day", "drop_incomplete": True}
    return pd.DataFrame(columns), {"split": "equal", **flags}


def bandit(name: str, rng: np.random.Generator) -> Made:
    """The same columns, for a design of the grid that logs the drawn arm's probability."""
    log = CASES[name].design.run(CASES[name].n_rounds, rng=rng)
    table, flags = plain(len(log.A), rng)
    table = table.assign(arm=log.A, p=log.chosen_propensity, x=log.X[:, 0])  # type: ignore[union-attr,index]
    return table, flags | LOGGED | {"split": None, "context": ["age", "country", "x"]}


def sticky(n_rows: int, rng: np.random.Generator, unit: str | None = None) -> Made:
    """Users keep their arm, over three rows on average."""
    table, flags = plain(n_rows, rng)
    table["arm"] = rng.integers(2, size=n_rows)[table["user_id"]]
    return table.rename(columns={"user_id": "k"}), flags | {"unit": unit}


def counted(first: int, second: int, rng: np.random.Generator) -> Made:
    table, flags = plain(first + second, rng)
    return table.assign(y=0.0, arm=rng.permutation(np.repeat([0, 1], [first, second]))), flags


def lossy(rng: np.random.Generator) -> Made:
    table, flags = plain(20_000, rng)
    return table[(table["arm"] == 0) | (rng.random(len(table)) > 0.08)], flags


def timing_out(rng: np.random.Generator) -> Made:
    table, flags = plain(2000, rng)
    table.loc[(table["arm"] == 1) & (rng.random(len(table)) < 0.07), "y"] = np.nan
    return table, flags


def withheld(where: str, rng: np.random.Generator) -> Made:
    """Of three arms, the last is withheld from some rows. Only the drawn arm's chance is logged."""
    table, flags = plain(2000, rng)
    n_offered = 3 - table.eval(where)
    table = table.assign(arm=rng.integers(n_offered), p=1 / n_offered)
    return table, flags | LOGGED | {"split": None}


# Each log, with words that its headline must hold.
SOUND: dict[str, tuple[Maker, str]] = {
    "50/50, 300 rows": (partial(plain, 300), ""),
    "50/50, 20,000 rows": (partial(plain, 20_000), ""),
    "Five equal arms, 3,000 rows": (partial(plain, 3000, n_arms=5), ""),
    "Users keep their arm, with --unit, 3,000 rows": (partial(sticky, 3000, unit="k"), ""),
    "Users draw anew, with --unit, 3,000 rows": (
        lambda rng: (plain(3000, rng)[0], {"split": "equal", "unit": "user_id", "keep_missing": 1}),
        "",
    ),
    "Epsilon-greedy, 200 rows": (partial(bandit, "shift"), ""),
    "Thompson, 200 rows": (partial(bandit, "thompson"), ""),
    "Commit with epsilon 0.001, 300 rows": (partial(bandit, "commit-hard"), ""),
    "Epsilon-greedy, 3 arms, 500 rows": (partial(bandit, "third-arm-greedy"), ""),
    "Thompson, 20 arms, 2,000 rows": (partial(bandit, "twenty-arms"), ""),
}
SPOILT: dict[str, tuple[Maker, str]] = {
    "50,700 against 49,300": (partial(counted, 50_700, 49_300), "missing from arm 1"),
    "8% of one arm lost, 20,000 rows": (lossy, "missing from arm 1"),
    "Users keep their arm, 3 rows each, 300 rows": (partial(sticky, 300), "for each 'k'"),
    "Blanks in 9% of one arm and 2% of the other, 2,000 rows": (timing_out, "mostly on arm 1"),
    "An arm withheld from 4% of users, 2,000 rows": (partial(withheld, "country == 'E'"), "is 'E'"),
    "An arm withheld from the under-25s, 2,000 rows": (partial(withheld, "age < 25"), "18 to 24"),
    "An arm paused for 4 days of 60, 2,000 rows": (
        partial(withheld, "20 <= day < 24"),
        "from line",
    ),
}


def is_flagged(make: Maker, cause: str, seed: int) -> bool:
    """Whether the command would replace its headline, with one that holds the words ``cause``."""
    table, flags = make(np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "log.csv", index=False)
        log = read_log(path, outcome="y", action="arm", **flags)
    settings = Settings(rounds="shared")
    experiment = read_experiment(np.zeros(len(log)), log.X, log.A, log._policy(), settings, log.ids)
    faults, _ = file_faults(log, experiment, log.labels)
    return bool(faults) and cause in faults[0].summary
