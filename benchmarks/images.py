"""Level and power on images: the built-in encoder against raw pixels, and pretrained models.

Run as ``python -m benchmarks.images``. The outcomes are 64 x 64 patches of three photographs:
scikit-learn's china.jpg and flower.jpg, from the Flickr pages of danielbuechele and vultilion under
CC BY 2.0, and matplotlib's portrait of Grace Hopper.
"""

import argparse
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib import cbook
from PIL import Image, ImageFilter
from sklearn.datasets import load_sample_images
from tabulate import tabulate

from benchmarks.calibration import describe_rate
from benchmarks.field import FieldLog
from torch_adrkte import adr_kte, encoders, omnibus_kte, online_kte, simulate
from torch_adrkte.studies import run_study

SIDE, POOL, N_ROUNDS, N_SPRITES = 64, 3000, 1500, 300
PIXELS = "pixels"
TESTS = {"omnibus_kte": omnibus_kte, "online_kte": online_kte, "adr_kte": adr_kte}
AGENTS = {"even": simulate.Uniform(), "thompson": simulate.Thompson(floor=0.1)}


def _compressed(patch: np.ndarray, quality: int) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(patch).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def _blurred(patch: np.ndarray, radius: float) -> np.ndarray:
    return np.asarray(Image.fromarray(patch).filter(ImageFilter.GaussianBlur(radius)))


def _noisy(patch: np.ndarray, levels: float) -> np.ndarray:
    noise = np.random.default_rng(int(patch.sum())).normal(0, levels, patch.shape)
    return (patch + noise).round().clip(0, 255).astype(np.uint8)


EDITS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": np.copy,
    "jpeg 10": partial(_compressed, quality=10),
    "jpeg 75": partial(_compressed, quality=75),
    "blur": partial(_blurred, radius=1),
    "noise": partial(_noisy, levels=2),
    "black": np.zeros_like,
    "grey": partial(np.full_like, fill_value=128),
}
# What arm 1 does, and to what share of its images. "collapse" shows one patch again and again.
CHANGES = {
    "no change": ("none", 0.0),
    "JPEG quality 10": ("jpeg 10", 1.0),
    "blur of 1 pixel": ("blur", 1.0),
    "10% mode collapse": ("collapse", 0.1),
    "2.5% black": ("black", 0.025),
    "2.5% grey": ("grey", 0.025),
    "JPEG quality 75": ("jpeg 75", 1.0),
    "noise of 2 levels in 255": ("noise", 1.0),
    "10% blurred": ("blur", 0.1),
}
SPRITES = {"dSprites, no change": "I", "dSprites, shift": "IV"}


@cache
def patches(seed: int, size: int = POOL) -> np.ndarray:
    """``(size, 64, 64, 3)`` bytes, from random places in the photographs."""
    with cbook.get_sample_data("grace_hopper.jpg") as file:
        photos = [*load_sample_images().images, np.asarray(Image.open(file))]
    rng, found = np.random.default_rng(seed), []
    for photo in (photos[i] for i in rng.integers(len(photos), size=size)):
        top, left = (rng.integers(side - SIDE + 1) for side in photo.shape[:2])
        found.append(photo[top : top + SIDE, left : left + SIDE])
    return np.stack(found)


@cache
def _encoder(name: str) -> Callable[[np.ndarray], Any]:
    return np.asarray if name == PIXELS else encoders.Images(name)


@cache
def embedded(encoder: str, edit: str, seed: int, size: int) -> np.ndarray:
    """The edited pool. An encoder is a fixed map, so every log can take its rows from this."""
    edited = np.stack([EDITS[edit](patch) for patch in patches(seed, size)])
    return np.asarray(_encoder(encoder)(edited))


@dataclass(frozen=True)
class Photos:
    """Each round shows a new patch. The agent is paid the brightness of the patch as it was."""

    encoder: str
    change: str
    agent: str
    seed: int
    size: int = POOL

    def run(self, n_rounds: int, *, rng: Any = None) -> FieldLog:
        rng, (edit, share) = np.random.default_rng(rng), CHANGES[self.change]
        pool = partial(embedded, self.encoder, seed=self.seed, size=self.size)
        rows = rng.choice(self.size, n_rounds, replace=False)
        rewards = _brightness(self.seed, self.size)[rows, None].repeat(2, axis=1)
        decisions = AGENTS[self.agent].play(None, rewards, rng)
        is_changed = rng.random(n_rounds) < share * decisions.A
        Y = pool("none")[rows]
        if edit == "collapse":
            Y[is_changed] = pool("none")[rng.integers(self.size)]
        else:
            Y[is_changed] = pool(edit)[rows[is_changed]]
        return FieldLog(Y, None, decisions.A, decisions.propensity, None, np.zeros(n_rounds))


@cache
def _brightness(seed: int, size: int) -> np.ndarray:
    return patches(seed, size).mean(axis=(1, 2, 3)) / 255


@dataclass(frozen=True)
class Sprites:
    """The paper's hearts, under its epsilon-greedy agent."""

    encoder: str
    scenario: str

    def run(self, n_rounds: int, *, rng: Any = None) -> FieldLog:
        environment = simulate.DSprites(scenario=self.scenario)
        log = simulate.run(environment, simulate.EpsilonGreedy(), n_rounds, rng=rng)
        Y = np.asarray(_encoder(self.encoder)(log.Y))
        return FieldLog(Y, log.X, log.A, log.propensity, None, np.zeros(n_rounds))


def _on_log(test: Any, log: FieldLog) -> Any:
    return test(*log[:4])


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--encoders", nargs="+", default=["builtin"], help=f"names, or {PIXELS}")
    parser.add_argument("--tests", nargs="+", choices=TESTS, default=list(TESTS))
    parser.add_argument("--changes", nargs="+", choices=[*CHANGES, *SPRITES])
    parser.add_argument("--agent", choices=AGENTS, default="thompson")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="of the patches and of the logs")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args(argv)

    changes = options.changes or [*CHANGES, *SPRITES]
    sizes = {name: N_SPRITES if name in SPRITES else N_ROUNDS for name in changes}
    tests = {name: partial(_on_log, TESTS[name]) for name in options.tests}
    for encoder in options.encoders:
        designs = {
            name: Sprites(encoder, SPRITES[name])
            if name in SPRITES
            else Photos(encoder, name, options.agent, options.seed)
            for name in changes
        }
        study = run_study(
            designs, sizes, tests, replications=options.runs, seed=options.seed, n_jobs=options.jobs
        )
        rows = [
            [name, f"{size:,}", *(describe_rate(study[name, size, test]) for test in tests)]
            for name, size in sizes.items()
        ]
        print(tabulate(rows, [encoder, "T", *tests], "github", disable_numparse=True), end="\n\n")


if __name__ == "__main__":
    main()
