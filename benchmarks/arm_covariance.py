"""Measure the level and power of aw_aipw with and without the covariance between arms.

Run as ``python -m benchmarks.arm_covariance``. It prints the rates in docs/baselines.md.
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial

from tabulate import tabulate

from torch_adrkte.baselines import MeanBaselineResult, aw_aipw
from torch_adrkte.simulate import Design, Environment, EqualMarginals, Thompson
from torch_adrkte.studies import Cell, run_study

N_ROUNDS = 500
SHIFT = 0.25
MODELS: dict[str, Callable[..., Environment]] = {
    "Little": partial(EqualMarginals, slopes=(0.2, 0.2), noise=1.0),
    "The same way": partial(EqualMarginals, slopes=(1.0, 1.0)),
    "Opposite ways": partial(EqualMarginals, slopes=(-1.0, 1.0)),
}
SCENARIOS = {"I": "False alarms", "II": "Power"}
TESTS: dict[str, Callable[..., MeanBaselineResult]] = {
    "default": aw_aipw,
    "`covariance=True`": partial(aw_aipw, covariance=True),
}


def entry(cell: Cell) -> str:
    """The rejection rate and its standard error."""
    error = (cell.rate * (1 - cell.rate) / len(cell.pvalues)) ** 0.5
    text = f"{cell.rate:.3f} ± {error:.3f}"
    return f"{text}, {len(cell.refusals)} refused" if cell.refusals else text


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000, help="logs per cell")
    replications = parser.parse_args(arguments).replications
    designs = {
        f"{name} {scenario}": Design(model(scenario=scenario, effect=SHIFT), Thompson())
        for name, model in MODELS.items()
        for scenario in SCENARIOS
    }
    study = run_study(designs, N_ROUNDS, TESTS, replications=replications)
    columns = [(scenario, test) for scenario in SCENARIOS for test in TESTS]
    rows = [
        [name, *(entry(study[f"{name} {scenario}", N_ROUNDS, test]) for scenario, test in columns)]
        for name in MODELS
    ]
    headers = [f"{SCENARIOS[scenario]}, {test}" for scenario, test in columns]
    print(tabulate(rows, ["The context moves the arms", *headers], tablefmt="github"))


if __name__ == "__main__":
    main()
