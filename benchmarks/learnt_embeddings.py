"""Level and power of learnt scales on sentence embeddings, against tests that learn no scales.

Run as ``python -m benchmarks.learnt_embeddings``. It needs the ``pretrained`` extra, and downloads
the model. The replies are the first lines of docstrings in Python's standard library.
"""

import argparse
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from benchmarks.learnt_kernel import N_ROUNDS, ON_COLUMNS, rates
from torch_adrkte import OmnibusResult, omnibus_kte
from torch_adrkte.encoders import Text
from torch_adrkte.simulate import Design, EpsilonGreedy, Log, Rounds, Synthetic
from torch_adrkte.studies import run_study

MODULES = (
    *("argparse", "asyncio", "calendar", "collections", "datetime", "decimal", "difflib"),
    *("email.message", "ftplib", "inspect", "ipaddress", "logging", "mailbox", "os", "pathlib"),
    *("random", "shutil", "smtplib", "statistics", "tarfile", "threading", "unittest", "zipfile"),
)
MODEL = "sentence-transformers/all-MiniLM-L6-v2"
PREFIX = "Sorry. "
SHARES = (0.0, 0.2, 0.4, 0.6)


@dataclass(frozen=True)
class Apologies:
    """Embedded replies. Arm 1 puts a word before a ``share`` of them; rewards ignore the text."""

    share: float

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        base, embeddings = Synthetic().draw(n_rounds, rng), embedded()
        chosen = rng.integers(embeddings.shape[1], size=n_rounds)
        is_altered = rng.random(n_rounds) < self.share
        return Rounds(base.X, base.rewards, lambda arms: embeddings[arms * is_altered, chosen])


def sentences() -> list[str]:
    """Distinct first lines of four words or more."""
    members = [each for name in MODULES for each in vars(import_module(name)).values()]
    members += [
        each for owner in members if inspect.isclass(owner) for each in vars(owner).values()
    ]
    docs = (each.__doc__ for each in members if inspect.isroutine(each) and each.__doc__)
    lines = {doc.strip().partition("\n")[0] for doc in docs}
    return sorted(line for line in lines if len(line.split()) >= 4 and line.endswith("."))


@cache
def embedded(model: str = MODEL) -> np.ndarray:
    """``(2, n, d)``: each sentence as it is, and with the prefix."""
    plain = sentences()
    rows = Text(model, device="cpu")(plain + [PREFIX + line for line in plain])
    return rows.unflatten(0, (2, -1)).numpy()


def omnibus(log: Log) -> OmnibusResult:
    return omnibus_kte(log.Y, log.X, log.A, log.propensity)


def measure(n_nulls: int, n_effects: int, folder: Path) -> list[dict[str, Any]]:
    """Return a row for each share and test, with its rejection rate at level 0.05."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for number, share in enumerate(SHARES):
        name = f"{share:.0%} of replies altered"
        study = run_study(
            {name: Design(Apologies(share), EpsilonGreedy())},
            N_ROUNDS,
            {**ON_COLUMNS, "omnibus": omnibus},
            replications=n_effects if share else n_nulls,
            checkpoint=folder / f"design_{number}.jsonl",
        )
        rows += rates(name, study)
    return rows


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nulls", type=int, default=400, help="runs of the null")
    parser.add_argument("--effects", type=int, default=100, help="runs of each effect")
    parser.add_argument("--output", type=Path, default=Path("results/learnt_embeddings"))
    options = parser.parse_args(arguments)
    rows = measure(options.nulls, options.effects, options.output)
    print(f"{len(sentences()):,} sentences")
    print(tabulate(rows, headers="keys", floatfmt=".3f"))


if __name__ == "__main__":
    main()
