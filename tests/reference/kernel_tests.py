"""The kernel tests as slow loops, with a fresh linear solve for every prediction.

A function in the outcome kernel's space is held as its coefficients on k(Y_1, .), ..., k(Y_T, .).
"""

import numpy as np
from scipy.spatial.distance import pdist, squareform


def median_gap(column):
    return np.median(pdist(column[:, None]))


def gaussian_gram(values, factors, unit=lambda column: 1):
    values = values.reshape(len(values), -1)
    distances = pdist(values / [unit(column) for column in values.T])
    median = np.median(distances)
    return sum(np.exp(-(squareform(distances) ** 2) / (2 * (f * median) ** 2)) for f in factors)


def score(t, A, probabilities, pair, means):
    """The doubly robust score of round t, had its arm been drawn with ``probabilities``."""
    total = means[0] - means[1]
    for arm, mean, sign in zip(pair, means, (1, -1), strict=True):
        if A[t] == arm:
            total = total + sign * (np.eye(len(A))[t] - mean) / probabilities[arm]
    return total


def recycled_variance(t, past, A, matrix, pair, means, z):
    ratios = np.array([matrix[t, s, A[s]] / matrix[s, s, A[s]] for s in past])
    scores = np.array([score(s, A, matrix[t, s], pair, means[s]) @ z for s in past])
    return max(np.mean(ratios * scores**2) - np.mean(ratios * scores) ** 2, 0)


def algorithm_1(Y, X, A, matrix, pair, pilot, ridge=0.01, clip=None):
    """The published test: (statistic, scores, sigma)."""
    tested = [t for t in range(len(A)) if t not in pilot]
    outcomes, contexts = gaussian_gram(Y, [0.5]), gaussian_gram(X, [1.0])

    def embedding(t, arm, fold):
        past = [s for s in fold if s < t and A[s] == arm]
        weights = np.zeros(len(A))
        system = contexts[np.ix_(past, past)] + ridge * np.eye(len(past))
        weights[past] = np.linalg.solve(system, contexts[past, t])
        return weights

    means = {t: [embedding(t, a, fold) for a in pair] for fold in (pilot, tested) for t in fold}
    witness = np.mean([score(t, A, matrix[t, t], pair, means[t]) for t in pilot], axis=0)
    if not witness.any():
        witness = np.eye(len(A))[0]
    z = outcomes @ witness / np.sqrt(witness @ outcomes @ witness)
    scores = np.array([score(t, A, matrix[t, t], pair, means[t]) @ z for t in tested])
    later = enumerate(tested[1:], start=1)
    variance = [1] + [recycled_variance(t, tested[:i], A, matrix, pair, means, z) for i, t in later]
    sigma = np.maximum(np.sqrt(variance), clip or len(tested) ** -0.25)
    return np.sum(scores / sigma) / np.sqrt(len(tested)), scores, sigma


class Calibrated:
    """The parts that the default preset and the online test share; see docs/method.md."""

    def __init__(self, Y, X, A, matrix, pair):
        self.A, self.matrix, self.pair = A, matrix, pair
        self.outcomes = gaussian_gram(Y, [0.5, 1, 2], unit=median_gap)
        self.contexts = gaussian_gram(X, [0.7], unit=np.std) + 1
        rounds = range(len(A))
        self.means = [[self.embedding(t, arm) for arm in pair] for t in rounds]
        self.scores = [score(t, A, matrix[t, t], pair, self.means[t]) for t in rounds]
        inverse = [sum(1 / matrix[t, t, arm] for arm in pair) for t in rounds]
        windows = [inverse[max(0, t - max(10, t // 10)) : max(t, 1)] for t in rounds]
        self.inverse_overlap = np.array([np.mean(window) for window in windows])

    def embedding(self, t, arm):
        past = [s for s in range(t) if self.A[s] in self.pair]
        arms = self.A[past]
        system = self.contexts[np.ix_(past, past)] * np.where(arms[:, None] == arms, 1, 0.8)
        query = self.contexts[past, t] * np.where(arms == arm, 1, 0.8)
        weights = np.zeros(len(self.A))
        weights[past] = np.linalg.solve(system + 2 * np.eye(len(past)), query)
        weights[0] += 1 - weights.sum()
        return weights

    def witness_values(self, n_past):
        witness = sum(self.scores[s] / self.inverse_overlap[s] for s in range(n_past))
        return self.outcomes @ witness / np.sqrt(witness @ self.outcomes @ witness)

    def error(self, s, t, z):
        """Round s's error under round t's policy."""
        first, second = self.matrix[t, s, list(self.pair)]
        share = first / (first + second)
        return z[s] - ((1 - share) * self.means[s][0] + share * self.means[s][1]) @ z

    def imputed(self, s, t, z):
        """The imputed variance in round s's context, reweighted to round t's policy."""
        first, second = self.matrix[t, s, list(self.pair)]
        either, difference = first + second, (self.means[s][0] - self.means[s][1]) @ z
        in_pair = self.A[s] in self.pair
        ratio = in_pair * either / self.matrix[s, s, list(self.pair)].sum()
        others = (1 / either - 1) * difference**2
        return ratio * self.error(s, t, z) ** 2 / (first * second) + others

    def trailing_variance(self, t, z):
        errors = [self.error(s, s, z) for s in range(t) if self.A[s] in self.pair]
        return np.mean(np.square(errors)) * self.inverse_overlap[t]

    def replayed_variance(self, t, z):
        recycled = recycled_variance(t, range(t), self.A, self.matrix, self.pair, self.means, z)
        return max(recycled, np.mean([self.imputed(s, t, z) for s in range(t)]))

    def statistic(self, rounds, values, weights, last):
        scores = np.array([self.scores[t] @ z for t, z in zip(rounds, values, strict=True)])
        imputed = np.array([self.imputed(t, t, z) for t, z in zip(rounds, values, strict=True)])
        realized = np.sum((weights * scores) ** 2)
        inverse = [sum(1 / self.matrix[t, t, arm] for arm in self.pair) for t in rounds]
        one_event = (
            np.ptp(last) ** 2
            / 4
            * (weights**2 @ inverse)
            / np.isin(self.A[rounds], self.pair).sum()
        )
        summed = weights**2 @ imputed
        variance = max(realized, (realized + 3 * summed) / 4, summed - realized / 4, one_event)
        return np.sum(weights * scores) / np.sqrt(variance)

    def split(self, replay):
        rounds = range(len(self.A) // 2, len(self.A))
        z = self.witness_values(rounds[0])
        variance = self.replayed_variance if replay else self.trailing_variance
        weights = np.array([variance(t, z) for t in rounds]) ** -0.5
        return self.statistic(rounds, [z] * len(rounds), weights, z)

    def online(self):
        rounds = range(10, len(self.A))
        values = [self.witness_values(t) for t in rounds]
        variance = [self.trailing_variance(t, z) for t, z in zip(rounds, values, strict=True)]
        weights = np.sqrt(np.array(rounds) / variance)
        return self.statistic(rounds, values, weights, self.witness_values(len(self.A)))
