"""Level and power of a learnt kernel against the fixed default, on the same logs.

Run as ``python -m benchmarks.learnt_kernel``. A run that is stopped resumes where it was.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits
from tabulate import tabulate
from torch import nn

from torch_adrkte import KTEResult, adr_kte, learnt_kte
from torch_adrkte.simulate import Design, EpsilonGreedy, Log, Rounds, Synthetic
from torch_adrkte.studies import Study, run_study

N_ROUNDS = 400
WIDTH = 100


@dataclass(frozen=True)
class Columns:
    """100 columns of unit noise about a common function of X. Arm 1 alters the first few.

    The agent is paid the mean of the columns.
    """

    shift: float = 0.0
    stretch: float = 1.0
    n_altered: int = 2

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        base = Synthetic(noise=0).draw(n_rounds, rng)
        noise = rng.standard_normal((n_rounds, 2, WIDTH))
        noise[:, 1, : self.n_altered] = self.shift + self.stretch * noise[:, 1, : self.n_altered]
        outcomes = base.rewards[:, :, None] + noise
        rounds = np.arange(n_rounds)
        return Rounds(base.X, outcomes.mean(axis=2), lambda arms: outcomes[rounds, arms])


@dataclass(frozen=True)
class Digits:
    """scikit-learn's 8 x 8 digits. Arm 1 blurs them, which keeps their mean brightness.

    The context is the digit's class, and the agent is paid the brightness. Both arms' images then
    get pixel noise, and a random level of light with standard deviation ``lighting``.
    """

    blur: float = 0.0
    lighting: float = 0.0
    noise: float = 0.1

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        images, classes = _digits()
        chosen = rng.integers(len(images), size=n_rounds)
        blurred = gaussian_filter(images[chosen], (0, self.blur, self.blur))
        outcomes = np.stack([images[chosen], blurred], axis=1)[:, :, None]
        outcomes += self.noise * rng.standard_normal(outcomes.shape, dtype=np.float32)
        outcomes += self.lighting * rng.standard_normal((n_rounds, 1, 1, 1, 1), dtype=np.float32)
        rounds, rewards = np.arange(n_rounds), outcomes.mean(axis=(2, 3, 4), dtype=float)
        return Rounds(np.eye(10)[classes[chosen]], rewards, lambda arms: outcomes[rounds, arms])


@cache
def _digits() -> tuple[np.ndarray, np.ndarray]:
    digits = load_digits()
    return digits.images.astype(np.float32) / 16, digits.target


def small_network(seed: int) -> nn.Module:
    """Eight 3 x 3 filters, averaged over the image."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return nn.Sequential(nn.Conv2d(1, 8, 3), nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten())


def fixed(log: Log) -> KTEResult:
    return adr_kte(log.Y, log.X, log.A, log.policy())


def scales(log: Log, rng: int) -> KTEResult:
    return learnt_kte(log.Y, log.X, log.A, log.policy(), rng=rng)


def untrained(log: Log, rng: int) -> KTEResult:
    """The network as it starts, to tell the gain of training from that of its architecture."""
    return adr_kte(log.Y, log.X, log.A, log.policy(), outcome_encoder=small_network(rng))


def network(log: Log, rng: int) -> KTEResult:
    return learnt_kte(log.Y, log.X, log.A, log.policy(), network=small_network(rng), rng=rng)


ON_COLUMNS = {"fixed": fixed, "scales": scales}
ON_IMAGES = {"fixed": fixed, "untrained": untrained, "network": network}
NULLS = {
    "columns, null": (Columns(), ON_COLUMNS),
    "digits, null": (Digits(lighting=0.2), ON_IMAGES),
}
EFFECTS = {
    "2 columns shifted": (Columns(shift=0.85), ON_COLUMNS),
    "2 columns stretched": (Columns(stretch=3.5), ON_COLUMNS),
    "all columns shifted": (Columns(shift=0.18, n_altered=WIDTH), ON_COLUMNS),
    "digits blurred": (Digits(blur=0.4), ON_IMAGES),
    "digits blurred, uneven light": (Digits(blur=0.45, lighting=0.2), ON_IMAGES),
}


def measure(n_nulls: int, n_effects: int, folder: Path, only: str = "") -> list[dict[str, Any]]:
    """Return a row for each design and test, with its rejection rate at level 0.05."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for number, (name, (environment, tests)) in enumerate({**EFFECTS, **NULLS}.items()):
        if only not in name:
            continue
        study = run_study(
            {name: Design(environment, EpsilonGreedy())},
            N_ROUNDS,
            tests,
            replications=n_nulls if name in NULLS else n_effects,
            checkpoint=folder / f"design_{number}.jsonl",
        )
        rows += rates(name, study)
    return rows


def rates(design: str, study: Study) -> list[dict[str, Any]]:
    """A row for each test of a study."""
    return [
        {
            "design": design,
            "test": cell.test,
            "runs": len(cell.pvalues),
            "refused": len(cell.refusals),
            "rate": cell.rate,
            "95% interval": "{:.3f} to {:.3f}".format(*cell.confidence_interval()),
            "mean statistic": np.nanmean(cell.statistics),
        }
        for cell in study
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nulls", type=int, default=400, help="runs of each null")
    parser.add_argument("--effects", type=int, default=100, help="runs of each effect")
    parser.add_argument("--only", default="", help="a word in the names of the designs to run")
    parser.add_argument("--output", type=Path, default=Path("results/learnt_kernel"))
    options = parser.parse_args(arguments)
    rows = measure(options.nulls, options.effects, options.output, options.only)
    print(tabulate(rows, headers="keys", floatfmt=".3f"))


if __name__ == "__main__":
    main()
