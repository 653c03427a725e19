"""The statistic as a penalty: train a predictor whose output does not depend on the arm.

    python examples/penalty.py

Arm 1 shifts the first of six measurements, and the label is their sum. An accurate predictor
passes that shift on. The penalty gives up some accuracy to remove it. The statistic that was
trained on has no p-value, so each predictor is frozen and tested on a new log.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from torch_adrkte import ADRKTE, adr_kte
from torch_adrkte.simulate import Synthetic, Thompson, run

WIDTH = 6


def new_log(n_rounds: int, rng: np.random.Generator) -> tuple[Tensor, Tensor, tuple]:
    """Measurements, their labels, and the ``(X, A, pi_matrix)`` that they were collected under."""
    log = run(Synthetic(), Thompson(floor=0.2), n_rounds, rng=rng)
    Y = torch.from_numpy(rng.standard_normal((n_rounds, WIDTH), dtype=np.float32))
    Y[:, 0] += 2 * torch.from_numpy(log.A)
    return Y, Y.sum(dim=1, keepdim=True), (log.X, log.A, log.policy())


def train(strength: float, steps: int, rng: np.random.Generator) -> nn.Module:
    """Minimize the squared error plus ``strength`` times the statistic's positive part."""
    predictor, statistic = nn.Linear(WIDTH, 1), ADRKTE()
    optimizer = torch.optim.Adam(predictor.parameters(), lr=0.1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        Y, labels, design = new_log(200, rng)
        predictions = predictor(Y)
        loss = nn.functional.mse_loss(predictions, labels)
        if strength:
            loss = loss + strength * statistic(predictions, *design).relu()
        optimizer.zero_grad()
        loss.backward()
        # Once the arms are alike the witness is noise, and an occasional gradient is very large.
        nn.utils.clip_grad_norm_(predictor.parameters(), 5.0)
        optimizer.step()
        schedule.step()
    return predictor.requires_grad_(False)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--strength", type=float, default=5.0)
    options = parser.parse_args(arguments)

    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    Y, labels, design = new_log(1000, rng)
    for name, strength in (("plain", 0.0), ("penalized", options.strength)):
        predictor = train(strength, options.steps, rng)
        result = adr_kte(Y, *design, outcome_encoder=predictor)
        print(f"{name}: statistic {result.statistic:.3f}, p = {result.pvalue:.2g}")
        print(f"  squared error {nn.functional.mse_loss(predictor(Y), labels):.2f}")
        print("  weights", *(f"{weight:.2f}" for weight in predictor.weight[0]))


if __name__ == "__main__":
    main()
