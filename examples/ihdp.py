"""The paper's semi-synthetic experiment on the Infant Health and Development Program.

    python examples/ihdp.py econml-files/econml/data/ihdp/example_full.csv

An epsilon-greedy bandit assigns the 908 children to two arms, and outcomes are simulated from
their real covariates (Hill, 2011). docs/simulate.md says where to get the file.
"""

import argparse
from collections.abc import Sequence

from tabulate import tabulate

from torch_adrkte import InputError, adr_kte
from torch_adrkte.simulate import IHDP, EpsilonGreedy, run

LEVEL = 0.05
SCENARIOS = {"I": "nothing", "II": "2", "III": "+2 or -2", "IV": "uniform on [-4, 4]"}
HEADERS = ("scenario", "arm 1 adds", "preset", "statistic", "p-value", "detected", "back end")


def analyse(path: str, seed: int) -> str:
    """Simulate one experiment per scenario, test it with both presets, and lay out the results."""
    n_rounds = len(IHDP(path).covariates)
    rows = []
    for scenario, effect in SCENARIOS.items():
        log = run(IHDP(path, scenario=scenario), EpsilonGreedy(), n_rounds, rng=seed)
        pi_matrix = log.pi_matrix()
        for preset in ("paper", "calibrated"):
            result = adr_kte(log.Y, log.X, log.A, pi_matrix, preset=preset)
            numbers = f"{result.statistic:.2f}", f"{result.pvalue:.2g}"
            detected = "yes" if result.pvalue <= LEVEL else "no"
            rows.append((scenario, effect, preset, *numbers, detected, result.backend))
    title = f"IHDP, {n_rounds} rounds of epsilon-greedy, level {LEVEL}"
    return f"{title}\n{tabulate(rows, HEADERS, disable_numparse=True)}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="the IHDP file, example_full.csv")
    parser.add_argument("--seed", type=int, default=0, help="seeds the outcomes and the bandit")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error("--seed must not be negative.")
    try:
        print(analyse(options.path, options.seed))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
