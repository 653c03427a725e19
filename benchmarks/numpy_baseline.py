"""The yardstick for speed: Algorithm 1 in NumPy, round by round.

Each arm's inverse grows by one rank-one update a round, in preallocated storage, so a fold of n
rounds costs O(n^3) in all. Everything that does not depend on the round is vectorized.
"""

import numpy as np
from scipy.spatial.distance import pdist, squareform

RIDGE = 0.01


class GrowingRidge:
    """``(K + ridge I)^-1`` on the rounds in which one arm was drawn so far."""

    def __init__(self, gram: np.ndarray, capacity: int) -> None:
        self.gram = gram
        self.size = 0
        self._rounds = np.empty(capacity, dtype=np.intp)
        self._inverse = np.empty((capacity, capacity))

    @property
    def rounds(self) -> np.ndarray:
        return self._rounds[: self.size]

    def smoother(self, t: int) -> np.ndarray:
        """The weights on this arm's past rounds that predict round ``t``."""
        return self._inverse[: self.size, : self.size] @ self.gram[t, self.rounds]

    def add(self, t: int, smoother: np.ndarray) -> None:
        """Border the inverse with round ``t``, whose smoother is already known."""
        n = self.size
        schur = self.gram[t, t] + RIDGE - self.gram[t, self.rounds] @ smoother
        self._inverse[:n, :n] += np.outer(smoother, smoother / schur)
        self._inverse[n, :n] = self._inverse[:n, n] = -smoother / schur
        self._inverse[n, n] = 1 / schur
        self._rounds[n] = t
        self.size += 1


def numpy_adr_kte(Y: np.ndarray, X: np.ndarray, A: np.ndarray, pi_matrix: np.ndarray) -> float:
    """The statistic of ``adr_kte(Y, X, A, pi_matrix, preset="paper")`` for arms 1 and 0."""
    half = len(A) // 2
    pilot, tested = slice(0, half), slice(half, None)
    outcomes, contexts = _gram(Y, median_factor=0.5), _gram(X, median_factor=1.0)
    witness = _pilot(contexts[pilot, pilot], A[pilot], pi_matrix.diagonal()[pilot])
    witness /= np.sqrt(witness @ outcomes[pilot, pilot] @ witness)
    projected = outcomes[tested, pilot] @ witness
    return _test(contexts[tested, tested], A[tested], pi_matrix[tested, tested], projected)


def _gram(values: np.ndarray, median_factor: float) -> np.ndarray:
    squared = pdist(values.reshape(len(values), -1), "sqeuclidean")
    scale = median_factor * np.median(np.sqrt(squared))
    gram = squareform(np.exp(squared * (-0.5 / scale**2)))
    np.fill_diagonal(gram, 1.0)
    return gram


def _pilot(gram: np.ndarray, actions: np.ndarray, logged: np.ndarray) -> np.ndarray:
    arms = [GrowingRidge(gram, int(np.sum(actions == arm))) for arm in (0, 1)]
    coefficients = np.zeros(len(actions))
    for t, drawn in enumerate(actions):
        weight = 1 / (logged[t] if drawn else 1 - logged[t])
        for arm, (ridge, sign) in enumerate(zip(arms, (-1, 1), strict=True)):
            smoother = ridge.smoother(t)
            coefficients[ridge.rounds] += sign * (1 - weight * (arm == drawn)) * smoother
            if arm == drawn:
                coefficients[t] += sign * weight
                ridge.add(t, smoother)
    return coefficients / len(actions)


def _test(gram: np.ndarray, actions: np.ndarray, policy: np.ndarray, z: np.ndarray) -> float:
    n = len(actions)
    arms = [GrowingRidge(gram, int(np.sum(actions == arm))) for arm in (0, 1)]
    chosen = np.where(actions == 1, policy.diagonal(), 1 - policy.diagonal())
    residual, difference = np.empty(n), np.empty(n)
    total = 0.0
    for t, drawn in enumerate(actions):
        smoothers = [ridge.smoother(t) for ridge in arms]
        means = [
            smoother @ z[ridge.rounds] for smoother, ridge in zip(smoothers, arms, strict=True)
        ]
        residual[t] = (1 if drawn else -1) * (z[t] - means[drawn])
        difference[t] = means[1] - means[0]
        sigma = 1.0
        if t:
            replayed = np.where(actions[:t] == 1, policy[t, :t], 1 - policy[t, :t])
            scores, ratios = residual[:t] / replayed + difference[:t], replayed / chosen[:t]
            sigma = np.sqrt(max(ratios @ scores**2 / t - (ratios @ scores / t) ** 2, 0))
        total += (residual[t] / chosen[t] + difference[t]) / max(sigma, n**-0.25)
        arms[drawn].add(t, smoothers[drawn])
    return total / np.sqrt(n)
