"""Run preset="paper" on the very logs behind the paper's epsilon-greedy table.

Run as ``python -m benchmarks.paper.notebook``. The authors' notebook draws all of a scenario's logs
from one seeded stream. Drawing in its order leaves no Monte Carlo error between its rates and ours.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from tabulate import tabulate

from benchmarks.paper.experiments import NOTEBOOK_AGENT, NOTEBOOK_MODEL
from benchmarks.paper.methods import AS_IN_NOTEBOOK, PUBLISHED
from benchmarks.paper.published import REPLICATIONS, SIZES, published_rate
from torch_adrkte import ExperimentWarning
from torch_adrkte.simulate.synthetic import BASES, BETA, PAPER_EFFECTS

SEED = 42
ALPHA = 0.05
Arguments = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def draw_log(scenario: str, n_rounds: int, stream: np.random.RandomState) -> Arguments:
    """The next ``(Y, X, A, pi_matrix)`` of Scenario I or II."""
    model = NOTEBOOK_MODEL(scenario=scenario)
    X = stream.standard_normal((n_rounds, len(BETA)))
    rewards = BASES[model.base](X @ BETA) + model.noise * stream.standard_normal((2, n_rounds))
    rewards[1] += PAPER_EFFECTS[scenario]
    A, pi_matrix = play(X, rewards, stream.random_sample(n_rounds))
    return rewards[A, np.arange(n_rounds)], X, A, pi_matrix


def play(X: np.ndarray, rewards: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`EpsilonGreedy`'s policy, but with one uniform number a round, where it uses three."""
    agent, n_rounds = NOTEBOOK_AGENT, len(X)
    features = np.column_stack([np.ones(n_rounds), X])
    grams = np.stack([np.diag([0.0] + [agent.ridge] * X.shape[1])] * 2)
    moments, coefficients = np.zeros((2, 2, features.shape[1]))
    A, pi_matrix = np.empty(n_rounds, dtype=int), np.empty((n_rounds, n_rounds))
    for t, feature in enumerate(features):
        epsilon = max(agent.floor, agent.epsilon / (t + 1) ** agent.decay)
        preferred = np.sign(features @ (coefficients[1] - coefficients[0]))
        pi_matrix[t] = 0.5 + preferred * (1 - epsilon) / 2
        A[t] = arm = int(uniforms[t] < pi_matrix[t, t])
        grams[arm] += feature[:, None] * feature
        moments[arm] += rewards[arm, t] * feature
        coefficients[arm] = np.linalg.solve(grams[arm], moments[arm])
    return A, pi_matrix


def rejection_rates(scenario: str, sizes: Sequence[int] = SIZES) -> Iterator[float]:
    """The rate at each size. The logs are the notebook's only if no smaller size is left out."""
    stream, test = np.random.RandomState(SEED), AS_IN_NOTEBOOK[PUBLISHED]
    for size in sizes:
        logs = (draw_log(scenario, size, stream) for _ in range(REPLICATIONS))
        yield sum(test(*log).pvalue < ALPHA for log in logs) / REPLICATIONS


def main() -> None:
    warnings.simplefilter("ignore", ExperimentWarning)
    rows = []
    for scenario in ("I", "II"):
        theirs = [published_rate("adaptive", scenario, size, PUBLISHED) for size in SIZES]
        rows += [[f"{scenario}, ours", *rejection_rates(scenario)], [f"{scenario}, paper", *theirs]]
    headers = ["Scenario", *(f"T = {size}" for size in SIZES)]
    print(tabulate(rows, headers, tablefmt="github", floatfmt=".3f"))


if __name__ == "__main__":
    main()
