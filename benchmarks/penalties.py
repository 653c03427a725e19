"""Does ADRKTE train a better predictor than a plain MMD penalty does?

Run as ``python -m benchmarks.penalties``. The label is the sum of six measurements. Arm 1 shifts
the first by 2, and the second is the context. The ideal linear predictor, whose output the arm does
not affect, has weight 0 on the first and 1 on the others.

Each penalty's strength is chosen on runs of its own, by the distance to those weights. The frozen
predictors are then tested on new logs. The ideal one gives that test's level.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from tabulate import tabulate
from torch import Tensor

from benchmarks.plain_mmd import plain_mmd
from torch_adrkte import ADRKTE, OverlapWarning, adr_kte, kernels

WIDTH, BATCH, TEST_ROUNDS = 6, 32, 1000
LENGTH_SCALE, LARGEST_GRADIENT = 2.5, 5.0
IDEAL = torch.tensor([0.0] + [1.0] * (WIDTH - 1))
STRENGTHS = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0)

POLICIES: dict[str, Callable[[Tensor], Tensor]] = {
    "50/50": lambda X: torch.full_like(X, 0.5),
    "95/5": lambda X: torch.full_like(X, 0.05),
    "by context": lambda X: 0.1 + 0.8 * (3 * X).sigmoid(),
}
STATISTIC = ADRKTE(
    arms=(1, 0),
    outcome_kernel=kernels.Gaussian(LENGTH_SCALE),
    context_kernel=kernels.Gaussian(1.0),
    wait_free=True,
    skip_unusable=True,
)
PENALTIES: dict[str, Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]] = {
    "plain MMD": lambda Y, X, A, p: plain_mmd(Y, A, LENGTH_SCALE),
    "weighted MMD": lambda Y, X, A, p: plain_mmd(Y, A, LENGTH_SCALE, p),
    "ADRKTE": lambda *log: STATISTIC(*log).relu(),
}


def draw(policy: str, n_runs: int, n_rounds: int, generator: torch.Generator) -> list[Tensor]:
    """Measurements, contexts, arms and probabilities, with an axis for runs first."""
    measurements = torch.randn(n_runs, n_rounds, WIDTH, generator=generator)
    p = POLICIES[policy](measurements[..., 1])
    A = torch.bernoulli(p, generator=generator).long()
    measurements[..., 0] += 2 * A
    return [measurements, measurements[..., 1], A, p]


def train(policy: str, penalty: str, strengths: Tensor, steps: int, seed: int) -> Tensor:
    """``(runs, WIDTH)`` weights, one run for each of ``strengths``, trained side by side."""
    generator = torch.Generator().manual_seed(seed)
    weights = (0.3 * torch.randn(len(strengths), WIDTH, generator=generator)).requires_grad_()
    optimizer = torch.optim.Adam([weights], lr=0.1)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        measurements, *design = draw(policy, len(strengths), BATCH, generator)
        predictions = measurements @ weights[..., None]
        errors = (predictions[..., 0] - measurements.sum(dim=-1)).var(dim=1)
        losses = errors + strengths * torch.func.vmap(PENALTIES[penalty])(predictions, *design)
        (gradient,) = torch.autograd.grad(losses.sum(), weights)
        weights.grad = gradient.renorm(2, 0, LARGEST_GRADIENT)
        optimizer.step()
        schedule.step()
    return weights.detach()


def judge(policy: str, weights: Tensor) -> dict[str, str]:
    """Means over runs, with their standard errors. Every penalty is tested on the same logs."""
    logs = draw(policy, len(weights), TEST_ROUNDS, torch.Generator().manual_seed(2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverlapWarning)
        pvalues = [adr_kte(Y @ w, *rest).pvalue for w, Y, *rest in zip(weights, *logs, strict=True)]
    columns = {
        "shifted weight": weights[:, 0],
        "context's weight": weights[:, 1],
        "other weights": weights[:, 2:].mean(dim=1),
        "distance": (weights - IDEAL).norm(dim=1),
        "rejected": (torch.tensor(pvalues) < 0.05).double(),
    }
    return {
        name: f"{values.mean():.2f} ({values.std() / len(values) ** 0.5:.3f})"
        for name, values in columns.items()
    }


def measure(n_runs: int = 200, n_tuning: int = 10, steps: int = 300) -> list[dict[str, Any]]:
    """Return a row for each policy and penalty."""
    rows, grid = [], torch.tensor(STRENGTHS)
    for policy in POLICIES:
        trained = {
            "ideal weights": (0.0, IDEAL.expand(n_runs, -1)),
            "none": (0.0, train(policy, "plain MMD", torch.zeros(n_runs), steps, seed=1)),
        }
        for penalty in PENALTIES:
            tried = train(policy, penalty, grid.repeat(n_tuning), steps, seed=0)
            distances = (tried - IDEAL).norm(dim=1).view(n_tuning, -1).mean(dim=0)
            best = grid[distances.argmin()]
            trained[penalty] = (
                float(best),
                train(policy, penalty, best.expand(n_runs), steps, seed=1),
            )
        rows += [
            {"policy": policy, "penalty": name, "strength": strength, **judge(policy, weights)}
            for name, (strength, weights) in trained.items()
        ]
    return rows


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--output", type=Path, default=Path("results/penalties.json"))
    options = parser.parse_args(arguments)
    torch.set_num_threads(1)
    rows = measure(options.runs, steps=options.steps)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps(rows, indent=2))
    print(tabulate(rows, headers="keys"))


if __name__ == "__main__":
    main()
