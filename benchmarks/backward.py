"""Time ADRKTE's forward and backward passes against a forward pass that keeps the graph.

Run as ``python -m benchmarks.backward``. Times are CPU seconds on one thread.
"""

import argparse
import json
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import torch
from tabulate import tabulate
from torch import Tensor

from torch_adrkte import ADRKTE, simulate

PATHS: dict[str, dict[str, Any]] = {
    "default": {},
    "exact": {"approximation": "exact"},
    "paper": {"preset": "paper"},
}
WIDTHS = (1, 64)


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


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--output", type=Path, default=Path("results/backward.json"))
    options = parser.parse_args(arguments)
    torch.set_num_threads(1)
    rows = measure(options.rounds, options.repeats)
    options.output.parent.mkdir(parents=True, exist_ok=True)
    options.output.write_text(json.dumps(rows, indent=2))
    print(tabulate(rows, headers="keys", floatfmt=".3g"))


if __name__ == "__main__":
    main()
