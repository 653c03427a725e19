"""The omnibus test's scores a round at a time, in NumPy, from given features and predictions."""

import numpy as np
from scipy.special import softmax


def members_of(dictionary):
    """Each member's features, prior variance and prior weight. The kernel's comes last."""
    mixture = dictionary.mixture()
    features, members = mixture.features.numpy(), mixture.members.numpy()
    return [
        (features[members == k], 1 / float(mixture.precisions[members == k][0]), np.exp(weight))
        for k, weight in enumerate(mixture.log_weights[:, 0].tolist())
    ]


def forecast(inverse):
    """Each round's forecast of 1 / pi(a) + 1 / pi(a')."""
    rounds = range(len(inverse))
    mean = np.array([inverse[max(0, t - max(10, t // 10)) : max(t, 1)].mean() for t in rounds])
    last = inverse[np.maximum(np.array(rounds) - 1, 0)]
    losses = np.log(last / inverse) ** 2 - np.log(mean / inverse) ** 2
    return np.array([last[t] if losses[:t].sum() <= 0 else mean[t] for t in rounds])


def witness(members, dimensions, total, variance, final):
    odds, means = np.zeros(len(members)), np.zeros((len(members), len(total)))
    for k, (own, tau, weight) in enumerate(members):
        freedom = dimensions / len(own) if k == len(members) - 1 else 1
        prior = final[own] / tau
        terms = total[own] ** 2 / (variance[own] + prior) - freedom * np.log1p(
            variance[own] / prior
        )
        odds[k], means[k, own] = (
            np.log(weight) + terms.sum() / 2,
            total[own] / (variance[own] + prior),
        )
    mean = softmax(odds) @ means
    return mean / np.linalg.norm(mean)


def omnibus(F, predicted, drawn, p, dictionary, peaks, edges, step=1, rounds=None):
    """The projected outcome, score and sigma of ``rounds``.

    ``F`` is (T, m) and ``predicted`` (T, 2, m); ``drawn`` and ``p`` are (T, 2). A block between
    ``edges`` that is over 512 long shares one witness, and every ``step``-th round of it is seen.
    """
    n, members, kernel = len(F), members_of(dictionary), slice(len(dictionary.features), None)
    block = np.searchsorted(edges, np.arange(n), side="right")
    start, is_long = np.take(edges, block - 1), np.diff(edges)[block - 1] > 512
    known = np.where(is_long, start, np.arange(n))
    seen = drawn.any(axis=1) & (~is_long | ((np.arange(n) - start) % step == 0))
    stands_for = seen * np.where(is_long, step, 1)

    def before(values):
        return np.cumsum([0 * values[0], *values], axis=0)[known]

    fit = predicted.mean(axis=1)
    armless = F - np.where(drawn[:, :1], predicted[:, 0], predicted[:, 1]) + fit
    counted = seen[:, None] * fit
    errors = F - fit * np.clip(
        (before(counted * armless) + 1) / (before(counted * fit) + 2), 0, 1.5
    )
    signs, overlap = (drawn / p) @ [1, -1], 1 / forecast((1 / p).sum(axis=1))
    totals, squares = before(errors * (signs * overlap)[:, None]), errors**2
    realized = before(squares * (stands_for * (signs * overlap) ** 2)[:, None])
    imputed = before(squares * (stands_for * overlap**2 / p.prod(axis=1))[:, None])
    squares, count, information = before(squares * seen[:, None]), before(seen), before(overlap)

    rows = []
    for t in range(10, n) if rounds is None else rounds:
        variance, final = np.maximum(realized[t], imputed[t]), squares[t] + peaks
        for each in (variance, final):
            each[kernel] = each[kernel].sum() / dictionary.dimensions
        eventual = information[t] + (n - known[t]) * overlap[known[t]]
        final = (final + 20) / (count[t] + 20) * eventual
        w = witness(members, dictionary.dimensions, totals[t], variance, final)
        past = errors[: known[t]][seen[: known[t]]] @ w
        sigma = np.sqrt((past @ past + w**2 @ peaks) / (count[t] + 3) / overlap[t])
        rows.append([F[t] @ w, signs[t] * errors[t] @ w, sigma])
    return np.transpose(rows)
