"""Small adaptive, contextual logs with their whole policy matrix."""

from typing import NamedTuple

import numpy as np


class SmallLog(NamedTuple):
    Y: np.ndarray
    X: np.ndarray
    A: np.ndarray
    pi_matrix: np.ndarray

    @property
    def logged(self):
        rounds = np.arange(len(self.A))
        return self.pi_matrix[rounds, rounds]

    def two_arm(self):
        """The same log with P(arm 1) alone."""
        return self._replace(pi_matrix=self.pi_matrix[..., 1])


def small_log(seed, n_rounds=60, n_arms=2, width=1, effect=0.7):
    """A softmax policy that follows the rewards so far. ``pi_matrix`` is (T, T, K)."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rounds, 3))
    Y, A = np.empty((n_rounds, width)), np.empty(n_rounds, dtype=int)
    matrix = np.empty((n_rounds, n_rounds, n_arms))
    slopes = rng.normal(size=(3, n_arms)) * 0.3
    for t in range(n_rounds):
        odds = np.exp(X @ slopes)
        matrix[t] = 0.7 * odds / odds.sum(axis=1, keepdims=True) + 0.3 / n_arms
        # Every arm is drawn at the start, so that no seed gives a log that must be refused.
        A[t] = t if t < n_arms else rng.choice(n_arms, p=matrix[t, t])
        Y[t] = np.cos(X[t, 0]) + effect * (A[t] == 1) + rng.normal(size=width) * 0.5
        slopes[:, A[t]] += 0.03 * Y[t, 0] * X[t]
    return SmallLog(Y[:, 0] if width == 1 else Y, X, A, matrix)
