"""Small simulated logs, and the filter for the doubts that they raise on purpose."""

import numpy as np
import pytest

from torch_adrkte import simulate

quiet = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")
PAIRS = pytest.mark.parametrize(("n_arms", "arms"), [(2, (1, 0)), (2, (0, 1)), (3, (1, 2))])


def make_log(n_rounds=61, agent=None, rng=0, **options):
    environment = simulate.Synthetic(**options)
    return simulate.run(environment, agent or simulate.EpsilonGreedy(floor=0.5), n_rounds, rng=rng)


def arguments(log):
    return log.Y, log.X, log.A, log.policy()


def full_policy(log):
    """``(T, T, K)``, also for two arms."""
    matrix = log.pi_matrix()
    return matrix if matrix.ndim == 3 else np.stack([1 - matrix, matrix], axis=2)


def logged(log):
    return np.diagonal(full_policy(log)).T.copy()
