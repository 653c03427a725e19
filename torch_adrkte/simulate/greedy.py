"""The paper's agent: epsilon-greedy over one online ridge regression per arm."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import ddot, dger

from torch_adrkte.checks import check_number, check_positive
from torch_adrkte.simulate.protocols import Decisions


@dataclass(frozen=True, kw_only=True)
class EpsilonGreedy:
    """Draw a uniform arm with probability ``epsilon_t``, else the best by ridge regression.

    ``epsilon_t = max(floor, epsilon / (t + 1) ** decay)``, with ``t`` counted from 0. Each arm
    regresses its rewards on the context and an unpenalized intercept. An arm not yet drawn
    predicts 0, and arms that tie share the greedy probability. The defaults are the constants of
    the authors' code; :meth:`from_paper_text` has those of their text.

    Parameters
    ----------
    epsilon, floor, decay : float
        The exploration schedule. No arm's probability falls below ``floor / K``.
    ridge : float
        The penalty on the slopes.
    """

    epsilon: float = 0.5
    floor: float = 0.2
    decay: float = 0.5
    ridge: float = 0.01

    def __post_init__(self) -> None:
        check_number(self.epsilon, "epsilon", 0, 1)
        check_number(self.floor, "floor", 0, 1)
        check_number(self.decay, "decay", 0)
        check_positive(self.ridge, "ridge")

    @classmethod
    def from_paper_text(cls) -> "EpsilonGreedy":
        """The schedule that the paper's text states, which explores far less."""
        return cls(epsilon=0.2, floor=0.05, decay=0.99)

    def play(
        self, X: np.ndarray | None, rewards: np.ndarray, rng: np.random.Generator
    ) -> Decisions:
        """Go through the rounds in order, refitting the arm drawn after each."""
        n_rounds, n_arms = rewards.shape
        features = np.ones((n_rounds, 1))
        if X is not None:
            features = np.hstack([features, X])
        epsilons = np.maximum(self.floor, self.epsilon / np.arange(1.0, n_rounds + 1) ** self.decay)
        explores = rng.random(n_rounds) < epsilons
        forced = np.where(explores, rng.integers(n_arms, size=n_rounds), -1)
        A, coefficients, predictions = _learn(
            features, rewards, forced, rng.random(len(rewards)), self.ridge
        )
        propensity = _probabilities(predictions, epsilons)
        policy = _GreedyPolicy(features, coefficients, epsilons, propensity)
        return Decisions(A, propensity, evaluate=policy)


@dataclass(frozen=True, eq=False)
class _GreedyPolicy:
    features: np.ndarray
    coefficients: np.ndarray
    epsilons: np.ndarray
    propensity: np.ndarray

    def __call__(self, t: np.ndarray, s: np.ndarray) -> np.ndarray:
        coefficients, contexts = self.coefficients[t], self.features[s].T
        if coefficients.shape[1] == 2:
            # The sign of one product decides, and in-place steps spare three blocks of memory.
            block = np.sign((coefficients[:, 1] - coefficients[:, 0]) @ contexts)
            block *= (1 - self.epsilons[t, None]) / 2
            block += 0.5
        else:
            predictions = coefficients.transpose(1, 0, 2) @ contexts
            block = _probabilities(np.moveaxis(predictions, 0, -1), self.epsilons[t, None])
        # Rounding may break a near tie the other way here; the draw that was made has the say.
        rows, columns = np.divmod(np.flatnonzero(t[:, None] == s), len(s))
        block[rows, columns] = self.propensity[t[rows]]
        return block


def _probabilities(predictions: np.ndarray, epsilons: np.ndarray) -> np.ndarray:
    n_arms = predictions.shape[-1]
    if n_arms == 2:
        return np.sign(predictions[..., 1] - predictions[..., 0]) * ((1 - epsilons) / 2) + 0.5
    best = predictions == predictions.max(axis=-1, keepdims=True)
    epsilons = epsilons[..., None]
    return best * ((1 - epsilons) / best.sum(axis=-1, keepdims=True)) + epsilons / n_arms


def _learn(
    features: np.ndarray, rewards: np.ndarray, forced: np.ndarray, ties: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sequential part: the arms, and the coefficients and predictions before each round.

    An arm's state is the inverse of its penalized Gram matrix with its coefficients as one more
    row, so a single rank-one (Sherman-Morrison) update refits both. Calls dominate the cost at
    this size, hence Python lists and BLAS called directly, with positional arguments.
    """
    (n_rounds, n_arms), width = rewards.shape, features.shape[1]
    states = np.zeros((n_arms, width + 1, width))
    current = states[:, width]
    views = [(state.dot, state.T) for state in states]
    predict = current.dot
    drawn = [False] * n_arms
    coefficients = np.empty((n_rounds, n_arms, width))
    arms, predictions = [], []
    rows = zip(features, rewards.tolist(), forced.tolist(), strict=True)
    for t, (feature, payments, arm) in enumerate(rows):
        coefficients[t] = current
        predicted = predict(feature).tolist()
        predictions.extend(predicted)
        if arm < 0:
            top = max(predicted)
            arm = predicted.index(top)
            if predicted.count(top) > 1:
                tied = [k for k, value in enumerate(predicted) if value == top]
                arm = tied[int(ties[t] * len(tied))]
        arms.append(arm)
        if drawn[arm]:
            multiply, transposed = views[arm]
            gain = multiply(feature)
            gain[width] = predicted[arm] - payments[arm]
            step = -1 / (1 + ddot(feature, gain, width))
            dger(step, gain[:width], gain, 1, 1, transposed, 1, 1, 1)
        else:
            drawn[arm] = True
            states[arm] = _first_state(feature[1:], payments[arm], ridge)
    return np.array(arms), coefficients, np.array(predictions).reshape(n_rounds, n_arms)


def _first_state(context: np.ndarray, reward: float, ridge: float) -> np.ndarray:
    """The state after one draw. Before it, the free intercept leaves nothing to invert."""
    width = len(context) + 1
    state = np.eye(width + 1, width) / ridge
    state[0, 0] = 1 + context @ context / ridge
    state[0, 1:] = state[1:width, 0] = -context / ridge
    state[width, 0] = reward
    return state
