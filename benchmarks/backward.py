"""Time ADRKTE's backward pass against its forward pass, and its training step against an MMD's.

Run as ``python -m benchmarks.backward``. Times are CPU seconds on one thread.
"""

import argparse
import json
import time
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import torch
from tabulate import tabulate
from torch import Tensor, nn

from benchmarks.plain_mmd import plain_mmd
from torch_adrkte import ADRKTE, kernels, simulate

PATHS: dict[str, dict[str, Any]] = {
    "default": {},
    "exact": {"approximation": "exact"},
    "paper": {"preset": "paper"},
}
WIDTHS = (1, 64)
INPUTS, HIDDEN, FEATURES, CONTEXTS = 32, 64, 16, 5
STEPS_AT_ONCE = 10

Penalty = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]


def measure(n_rounds: int = 2_000, repeats: int = 3) -> list[dict[str, Any]]:
    """Return a row for each path, width of the outcomes and set of inputs with gradients."""
    log = simulate.run(simulate.Synthetic(scenario="II"), simulate.EpsilonGreedy(), n_rounds, rng=0)
    A, pi_matrix = torch.from_numpy(log.A), torch.from_numpy(log.pi_matrix())
    noise = torch.randn(n_rounds, max(WIDTHS), generator=torch.Generator().manual_seed(0))
    rows = []
    for path, width, through_contexts in product(PATHS, WIDTHS, (False, True)):
        Y = (torch.from_numpy(log.Y)[:, None] + noise[:, :width]).requires_grad_()
        X = torch.tensor(log.X, requires_grad=through_contexts)
        times = [_passes(ADRKTE(**PATHS[path]), Y, X, A, pi_matrix) for _ in range(repeats)]
        forward, backward = map(min, zip(*times, strict=True))
        rows.append(
            {
                "path": path,
                "width": width,
                "gradients": "Y and X" if through_contexts else "Y",
                "forward_seconds": forward,
                "backward_seconds": backward,
                "ratio": (forward + backward) / forward,
            }
        )
    return rows


def _passes(module: ADRKTE, *log: Tensor) -> tuple[float, float]:
    start = time.process_time()
    statistic = module(*log)
    middle = time.process_time()
    statistic.backward()
    return middle - start, time.process_time() - middle


def penalties() -> dict[str, Penalty]:
    """Functions of features, contexts, arms and probabilities, all with one Gaussian kernel."""
    options: dict[str, Any] = {"arms": (1, 0), "skip_unusable": True}
    options |= {"outcome_kernel": kernels.Gaussian(1.0), "context_kernel": kernels.Gaussian(2.0)}
    checked, wait_free = ADRKTE(**options), ADRKTE(**options, wait_free=True)
    return {
        "plain MMD": lambda Y, X, A, p: plain_mmd(Y, A, 1.0),
        "wait-free": wait_free,
        "wait-free, no contexts": lambda Y, X, A, p: wait_free(Y, None, A, p),
        "wait-free, fixed design": lambda Y, X, A, p: wait_free(Y, X, A, 0.5),
        "checked": checked,
    }


def measure_steps(
    batch: int = 32, repeats: int = 60, compiled: bool = False
) -> list[dict[str, Any]]:
    """Return a row for each penalty: the time of a whole training step, and of the penalty alone.

    The penalties take turns, so that a busy machine slows them alike, and each one's best counts.
    """
    generator = torch.Generator().manual_seed(0)
    inputs, X = (torch.randn(batch, width, generator=generator) for width in (INPUTS, CONTEXTS))
    design = X, torch.randint(2, (batch,), generator=generator), torch.full((batch,), 0.5)
    chosen = penalties()
    if compiled:
        del chosen["checked"]
        chosen = {name: torch.compile(each, fullgraph=True) for name, each in chosen.items()}
    work = {name: _steps(penalty, inputs, design) for name, penalty in chosen.items()}
    times = [[[*map(_seconds, pair)] for pair in work.values()] for _ in range(repeats + 1)]
    best = torch.tensor(times[1:]).amin(dim=0).tolist()
    return [
        {
            "penalty": name + ", compiled" * compiled,
            "batch": batch,
            "step_ms": 1e3 * step,
            "step_ratio": step / best[0][0],
            "alone_ms": 1e3 * alone,
            "alone_ratio": alone / best[0][1],
        }
        for name, (step, alone) in zip(work, best, strict=True)
    ]


def _steps(
    penalty: Penalty, inputs: Tensor, design: tuple[Tensor, Tensor, Tensor]
) -> tuple[Callable[[], None], Callable[[], None]]:
    """A step of Adam on a small network with this penalty, and the penalty's two passes alone."""
    torch.manual_seed(0)
    body = nn.Sequential(nn.Linear(INPUTS, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, FEATURES))
    head, labels = nn.Linear(FEATURES, 1), inputs.sum(dim=1, keepdim=True)
    optimizer = torch.optim.Adam([*body.parameters(), *head.parameters()], lr=1e-5)
    fixed = body(inputs).detach().requires_grad_()

    def step() -> None:
        optimizer.zero_grad()
        features = body(inputs)
        (nn.functional.mse_loss(head(features), labels) + penalty(features, *design)).backward()
        optimizer.step()

    return step, lambda: penalty(fixed, *design).backward()


def _seconds(work: Callable[[], None]) -> float:
    start = time.process_time()
    for _ in range(STEPS_AT_ONCE):
        work()
    return (time.process_time() - start) / STEPS_AT_ONCE


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--compile", action="store_true", help="also time compiled penalties")
    parser.add_argument("--output", type=Path, default=Path("results/backward.json"))
    options = parser.parse_args(arguments)
    torch.set_num_threads(1)
    tables = {
        "passes": measure(options.rounds, options.repeats),
        "steps": measure_steps(32) + measure_steps(256, repeats=10),
    }
    if options.compile:
        tables["steps"] += measure_steps(32, compiled=True)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps(tables, indent=2))
    for rows in tables.values():
        print(tabulate(rows, headers="keys", floatfmt=".3g"), end="\n\n")


if __name__ == "__main__":
    main()
