"""The low-rank paths a round at a time, in NumPy: no batch, no padding and no running sum."""

import numpy as np
from scipy.spatial.distance import cdist


def refits(n_rounds):
    """The rounds at which the regression is fitted anew, and the log's end."""
    edges = [0, 16]
    while edges[-1] < n_rounds:
        edges.append(edges[-1] + min(edges[-1] // 2, 4096))
    return [*edges[:-1], n_rounds]


def context_features(X, before):
    """A constant, and unit Gaussian features on the landmarks among the rounds ``before``."""
    if X is None:
        return None
    landmarks = X[: min(before, 64)]
    gram = np.exp(-cdist(landmarks, landmarks, "sqeuclidean") / 2) + 1e-4 * np.eye(len(landmarks))
    values = np.exp(-cdist(landmarks, X, "sqeuclidean") / 2)
    features = np.linalg.solve(np.linalg.cholesky(gram), values).T
    return np.column_stack([np.ones(len(X)), features])


class LowRank:
    """One pair's regressions and scores. ``table`` is (T, K), and targets are (T, m)."""

    def __init__(self, X, A, table, pair):
        self.X, self.A, self.pair, self.p = X, A, pair, table[:, pair]
        self.edges, self.in_pair = refits(len(A)), np.isin(A, pair)
        inverse = (1 / self.p).sum(axis=1)
        windows = [inverse[max(0, t - max(10, t // 10)) : max(t, 1)] for t in range(len(A))]
        self.inverse_overlap = np.array([window.mean() for window in windows])

    def predictions(self, targets):
        """(T, 2, m): each round's prediction under both arms, from the blocks before its own."""
        predicted = np.empty((len(targets), 2, targets.shape[1]))
        for start, stop in zip(self.edges, self.edges[1:], strict=False):
            f = context_features(self.X, start)
            f = np.full((len(targets), 1), 2**0.5) if f is None else f
            past = np.flatnonzero(self.in_pair[:start])
            design = np.hstack([f[past] * (self.A[past, None] == arm) for arm in self.pair])
            penalty = 2 * np.kron(np.linalg.inv([[1, 0.8], [0.8, 1]]), np.eye(f.shape[1]))
            moments = design.T @ (targets[past] - targets[0])
            fit = np.linalg.solve(design.T @ design + penalty, moments)
            for t in range(start, stop):
                predicted[t] = [targets[0] + f[t] @ own for own in np.split(fit, 2)]
        return predicted

    def arm_scores(self, targets):
        """(T, 2, m): each arm's doubly robust score, and (T, m): the error e."""
        predicted = self.predictions(targets)
        scores, errors = predicted.copy(), np.zeros_like(targets)
        for t in np.flatnonzero(self.in_pair):
            side = self.pair.index(self.A[t])
            scores[t, side] += (targets[t] - predicted[t, side]) / self.p[t, side]
            errors[t] = targets[t] - (self.p[t, ::-1] / self.p[t].sum()) @ predicted[t]
        return scores, errors

    def online(self, targets):
        """Each scored round's projected outcome, score and sigma."""
        scores, errors = self.arm_scores(targets)
        scores = scores[:, 0] - scores[:, 1]
        rows = []
        for t in range(10, len(targets)):
            witness = (scores[:t] / self.inverse_overlap[:t, None]).sum(axis=0)
            witness /= np.linalg.norm(witness)
            block = np.searchsorted(self.edges, t, side="right")
            start, stop = self.edges[block - 1], self.edges[block]
            known = t if stop - start <= 512 else start
            variance = np.mean((errors[:known] @ witness)[self.in_pair[:known]] ** 2)
            sigma = np.sqrt(variance * self.inverse_overlap[t])
            rows.append([targets[t] @ witness, scores[t] @ witness, sigma])
        return np.transpose(rows)

    def split(self, targets):
        """The same three for the split test, with the trailing variance."""
        scores, errors = self.arm_scores(targets)
        scores, half = scores[:, 0] - scores[:, 1], len(targets) // 2
        witness = (scores[:half] / self.inverse_overlap[:half, None]).sum(axis=0)
        witness /= np.linalg.norm(witness)
        squares = (errors @ witness) ** 2
        variance = [squares[:t][self.in_pair[:t]].mean() for t in range(half, len(targets))]
        sigma = np.sqrt(variance * self.inverse_overlap[half:])
        return np.array([targets[half:] @ witness, scores[half:] @ witness, sigma])

    def means(self, targets):
        """(2, m): both arms' weighted means. The log's first round must be one of the pair's."""
        weights = self.inverse_overlap[1:] ** -0.5
        return np.average(self.arm_scores(targets)[0][1:], axis=0, weights=weights)
