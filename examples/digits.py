"""Real images under a bandit: one arm blurs handwritten digits, but keeps their brightness.

    python examples/digits.py --figure digits.png

The images are those that ship with scikit-learn, from the UCI data set "Optical Recognition of
Handwritten Digits".
"""

import argparse
from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits
from torch import nn

from torch_adrkte import adr_kte, learnt_kte, mean_test, plots
from torch_adrkte.simulate import EpsilonGreedy, Rounds, run


class BlurredDigits:
    """The context is the digit's class, and the bandit is paid the image's mean brightness."""

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        digits = load_digits()
        chosen = rng.integers(len(digits.images), size=n_rounds)
        sharp = digits.images[chosen] / 16
        images = np.stack([sharp, gaussian_filter(sharp, (0, 0.5, 0.5))], axis=1)[:, :, None]
        images += rng.normal(0, 0.1, images.shape)
        X, rounds = np.eye(10)[digits.target[chosen]], np.arange(n_rounds)
        return Rounds(X, images.mean(axis=(2, 3, 4)), render=lambda arms: images[rounds, arms])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=500)
    parser.add_argument("--figure", help="where to save each arm's most typical images")
    options = parser.parse_args(arguments)

    log = run(BlurredDigits(), EpsilonGreedy(), options.rounds, rng=0)
    design = log.X, log.A, log.policy()
    torch.manual_seed(0)
    network = nn.Sequential(nn.Conv2d(1, 8, 3), nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten())
    results = {
        "mean brightness": mean_test(log.Y.mean(axis=(1, 2, 3)), *design),
        "raw pixels": adr_kte(log.Y, *design),
        "learnt kernel": learnt_kte(log.Y, *design, network=network),
    }
    for name, result in results.items():
        print(f"{name}: statistic {result.statistic:.3f}, p = {result.pvalue:.2g}")

    if options.figure:
        figure = Figure()
        plots.typical_images(results["learnt kernel"], log.Y, ax=figure.subplots())
        figure.savefig(options.figure, bbox_inches="tight")


if __name__ == "__main__":
    main()
