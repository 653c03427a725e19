"""The four baselines as slow NumPy loops over their papers' formulas.

``policy[t, s, k]`` is pi_t(k | X_s), and ``logged[t, k]`` its diagonal.
"""

from itertools import permutations

import numpy as np
from scipy.spatial.distance import pdist, squareform


def gaussian_gram(values, median_factor):
    distances = pdist(values.reshape(len(values), -1))
    return np.exp(-0.5 * (squareform(distances) / (median_factor * np.median(distances))) ** 2)


def past_predictions(Y, X, A, n_arms, ridge=0.01):
    """``[t, k]``: kernel ridge regression on arm k's rounds before t, about the first outcome."""
    gram = np.ones((len(Y), len(Y))) if X is None else gaussian_gram(X, 1)
    predictions = np.full((len(Y), n_arms), Y[0])
    for t, arm in np.ndindex(predictions.shape):
        past = np.flatnonzero(A[:t] == arm)
        penalized = gram[np.ix_(past, past)] + ridge * np.eye(len(past))
        predictions[t, arm] += gram[t, past] @ np.linalg.solve(penalized, Y[past] - Y[0])
    return predictions


def cadr(Y, A, policy, predictions, arms, burn_in, studentize):
    """Algorithm 1 of Bibaut et al. (2021). Returns the estimate and its standard error."""
    target = np.zeros(policy.shape[2])
    target[list(arms)] = 1, -1

    def gradient(t, s):
        residual = Y[s] - predictions[s, A[s]]
        return target[A[s]] / policy[t, s, A[s]] * residual + target @ predictions[s]

    weights, scores = [], []
    for t in range(burn_in, len(Y)):
        ratios = np.array([policy[t, s, A[s]] / policy[s, s, A[s]] for s in range(t)])
        gradients = np.array([gradient(t, s) for s in range(t)])
        variance = np.mean(ratios * gradients**2) - np.mean(ratios * gradients) ** 2
        if variance > 0:
            weights.append(variance**-0.5)
            scores.append(gradient(t, t))
    weights, scores = np.array(weights), np.array(scores)
    gamma = 1 / weights.mean()
    estimate = gamma * np.mean(weights * scores)
    spread = np.sqrt(np.mean((weights * (scores - estimate)) ** 2)) if studentize else 1
    return estimate, spread * gamma / np.sqrt(len(scores))


def aw_aipw(Y, A, logged, predictions, arms, allocation, decay, covariance=False):
    """Hadad et al. (2021), from the second round. Returns the estimate and its standard error."""
    T, means, variances, paths = len(Y), [], [], []
    for arm in arms:
        spent, weights, scores = 0.0, [], []
        for t in range(2, T + 1):
            e, importance = logged[t - 1, arm], (A[t - 1] == arm) / logged[t - 1, arm]
            rate = 1 / (T - t + 1)
            if allocation == "two_point":
                rest = (T ** (1 - decay) - t ** (1 - decay)) / (1 - decay)
                rate = e * rate + (1 - e) * t**-decay / (t**-decay + rest)
            weights.append(np.sqrt(e * (1 - spent) * rate))
            spent += weights[-1] ** 2 / e
            scores.append(importance * Y[t - 1] + (1 - importance) * predictions[t - 1, arm])
        h, scores = np.array(weights), np.array(scores)
        means.append(h @ scores / h.sum())
        variances.append(h**2 @ (scores - means[-1]) ** 2 / h.sum() ** 2)
        paths.append((h, scores))
    between = 0.0
    if covariance:
        (h, first), (g, second) = paths
        for t in range(T - 1):
            between += h[t] * g[t] * (first[t] - means[0]) * (second[t] - means[1])
        between /= h.sum() * g.sum()
    return means[0] - means[1], np.sqrt(sum(variances) - 2 * between)


def dr_xkte(Y, X, A, logged, arms, ridge):
    """Martinez-Taboada et al. (2023). An embedding is its coefficients on the k(Y_j, .)."""
    T = len(Y)
    outcome_gram, feature = gaussian_gram(Y, 0.5), np.eye(T)
    context_gram = np.ones((T, T)) if X is None else gaussian_gram(X, 1)

    def influence(i, half):
        total = np.zeros(T)
        for sign, arm in zip((1, -1), arms, strict=True):
            own = half[A[half] == arm]
            penalized = context_gram[np.ix_(own, own)] + ridge * len(own) * np.eye(len(own))
            embedding = np.linalg.solve(penalized, context_gram[own, i]) @ feature[own]
            total += sign * ((A[i] == arm) / logged[i, arm] * (feature[i] - embedding) + embedding)
        return total

    halves = np.arange(T // 2), np.arange(T // 2, T)
    first, second = ([influence(i, half) for i in half] for half in halves)
    f = np.array([np.mean([left @ outcome_gram @ right for right in second]) for left in first])
    return np.sqrt(len(f)) * f.mean() / f.std()


def kte(Y, A, logged, arms, normalization):
    """The weighted squared MMD of Muandet et al. (2021), without the terms i = j."""
    gram = gaussian_gram(Y, 0.5)

    def inner_product(a, b):
        terms = [
            gram[i, j] / (logged[i, a] * logged[j, b])
            for i, j in permutations(range(len(Y)), 2)
            if A[i] == a and A[j] == b
        ]
        return sum(terms) / (len(terms) if normalization == "counts" else len(Y) * (len(Y) - 1))

    a, b = arms
    return inner_product(a, a) + inner_product(b, b) - 2 * inner_product(a, b)
