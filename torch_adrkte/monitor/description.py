"""Which way a rejected pair differs, in the outcome's units. It carries no guarantee.

One measure is chosen from the rounds up to the rejection: a column's mean, or its share in a
range. The later rounds had no say in that choice, and show whether the gap has lasted. Each draw
counts for one over its probability, so both arms' figures are for the same rounds and contexts.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

CLEAR = 2.0
"""A gap under this many standard errors is given no direction."""
CHANGED = 3.0
"""The latest rounds are shown apart if their gap is this many standard errors from the rest's."""
PLAIN_LEAD = 1.0
"""A mean that stands out by this much is given, though a range may stand out more."""
FEWEST_DRAWS = 5
SHORTEST = 50
MOST_COLUMNS = 50
LEVELS = (0.01, 0.025, 0.05, *np.arange(1, 10) / 10, 0.95, 0.975, 0.99)
RANGE_TRIES, STRETCH_TRIES = 10, 4
"""About how many independent chances the ranges, and the shorter stretches, give to noise."""


class Summary(NamedTuple):
    """A column's mean, or with ``bounds`` its share over the first and up to the second."""

    column: int
    bounds: tuple[float, float] | None = None

    def values(self, Y: np.ndarray) -> np.ndarray:
        y = Y[:, self.column]
        return y if self.bounds is None else 1.0 * ((self.bounds[0] < y) & (y <= self.bounds[1]))


class Period(NamedTuple):
    """Both arms' figures over some rounds, which count from 0, and the error of their gap."""

    name: str
    rounds: range
    figures: tuple[float, float]
    error: float

    @property
    def gap(self) -> float:
        return self.figures[0] - self.figures[1]

    @property
    def way(self) -> str:
        """Of the first arm's figure."""
        if not abs(self.gap) > CLEAR * self.error:
            return "unclear"
        return "higher" if self.gap > 0 else "lower"


class Description(NamedTuple):
    """The periods are "first", which holds the rejection, and perhaps "since" and "latest"."""

    summary: Summary
    periods: list[Period]

    @property
    def change(self) -> str | None:
        """Whether the gap has "reversed" or "faded". Too few rounds to show it are neither."""
        first, last = self.periods[0], self.periods[-1]
        if last.way != "unclear":
            return None if last.way == first.way else "reversed"
        # The first gap was picked for being large, so only the low end of its range counts.
        is_smaller = abs(last.gap) + CLEAR * last.error < abs(first.gap) - CLEAR * first.error
        return "faded" if is_smaller else None


def describe_pair(Y: np.ndarray, weights: np.ndarray, stop: int) -> Description | None:
    """Describe a pair that was rejected after ``stop`` rounds, unless no measure stands out.

    ``Y`` is ``(n, d)``. ``weights`` is ``(2, n)``: one over each arm's probability where it was
    drawn, and 0 elsewhere.
    """
    if Y.shape[1] > MOST_COLUMNS:
        return None
    # Figures that overflow are NaN, which never stands out.
    with np.errstate(all="ignore"):
        # A very early rejection may have too few draws behind it to describe.
        return _described(Y, weights, stop) or _described(Y, weights, min(2 * stop, len(Y)))


def _described(Y: np.ndarray, weights: np.ndarray, stop: int) -> Description | None:
    leads = [lead for lead in _leads(Y, weights, stop) if lead[0] > 0]
    if not leads:
        return None
    means = [lead for lead in leads if lead[1].bounds is None and lead[0] > PLAIN_LEAD]
    _, summary, rounds = max(means or leads, key=lambda lead: lead[0])
    values = summary.values(Y)
    first = _period("first", values, weights, rounds)
    return first and Description(summary, [first, *_later(values, weights, range(stop, len(Y)))])


def _leads(Y: np.ndarray, weights: np.ndarray, stop: int) -> Iterator[tuple[float, Summary, range]]:
    """Measures and stretches, with how far each gap's z-score exceeds what the search explains.

    An effect that began late is lost in the whole past, so shorter stretches are tried too.
    """
    for rounds in _ends_of(range(stop)):
        if (rows := _draws_in(weights, rounds)) is None:
            continue
        tries = Y.shape[1] * (STRETCH_TRIES if rounds.start else 1)
        part = weights[:, rows]
        for column, y in enumerate(Y[rows].T):
            z = _z_scores(y[None], part, part**2)[0]
            yield z - _allowance(tries), Summary(column), rounds
            z, bounds = _best_range(y, part)
            yield z - _allowance(tries * RANGE_TRIES), Summary(column, bounds), rounds


def _allowance(tries: int) -> float:
    return math.sqrt(CLEAR**2 + 2 * math.log(tries))


def _best_range(y: np.ndarray, weights: np.ndarray) -> tuple[float, tuple[float, float]]:
    """The range between two quantiles in which the arms' shares differ most clearly."""
    edges = np.unique(np.quantile(y, LEVELS, method="lower"))
    bins, n_bins = edges.searchsorted(y), len(edges) + 1
    sums = np.array([np.bincount(bins, each, n_bins) for each in (*weights, *weights**2)])
    low, high = np.triu_indices(n_bins + 1, 1)
    inside = 1.0 * ((low[:, None] <= np.arange(n_bins)) & (np.arange(n_bins) < high[:, None]))
    ends = np.r_[-np.inf, edges[edges < y.max()], np.inf, np.inf]
    # A tail and its complement have the same gap, and the smaller reads better.
    is_tail = np.isinf(ends[low]) | np.isinf(ends[high])
    is_left_out = is_tail & (inside @ np.bincount(bins, minlength=n_bins) > len(y) / 2)
    z = np.where(is_left_out, 0, _z_scores(inside, sums[:2], sums[2:]))
    best = z.argmax()
    return z[best], (float(ends[low[best]]), float(ends[high[best]]))


def _later(values: np.ndarray, weights: np.ndarray, rounds: range) -> list[Period]:
    """The rounds since the rejection, in two parts if the gap has changed within them."""
    whole = _period("since", values, weights, rounds)
    best, periods = CHANGED, [] if whole is None else [whole]
    for end in _ends_of(rounds)[1:]:
        since = _period("since", values, weights, range(rounds.start, end.start))
        latest = _period("latest", values, weights, end)
        if since and latest and since.error > 0:
            # A short stretch without a rare outcome would look certain by its own draws.
            error = max(latest.error, since.error * math.sqrt(len(since.rounds) / len(end)))
            change = abs(since.gap - latest.gap) / math.hypot(since.error, error)
            best, periods = (change, [since, latest]) if change > best else (best, periods)
    return periods


def _ends_of(rounds: range) -> list[range]:
    """These rounds, their last half, their last quarter and so on."""
    ends = [rounds]
    while len(ends[-1]) >= 2 * SHORTEST:
        ends.append(ends[-1][len(ends[-1]) // 2 :])
    return ends


def _draws_in(weights: np.ndarray, rounds: range) -> np.ndarray | None:
    """The rounds that drew either arm, if each has enough."""
    drawn = weights[:, rounds.start : rounds.stop] > 0
    if drawn.sum(axis=1).min() < FEWEST_DRAWS:
        return None
    return rounds.start + np.flatnonzero(drawn.any(axis=0))


def _period(name: str, values: np.ndarray, weights: np.ndarray, rounds: range) -> Period | None:
    if (rows := _draws_in(weights, rounds)) is None:
        return None
    means, errors = _weighted_means(values[None, rows], weights[:, rows], weights[:, rows] ** 2)
    return Period(name, rounds, (float(means[0, 0]), float(means[0, 1])), float(errors[0]))


def _z_scores(values: np.ndarray, weights: np.ndarray, squares: np.ndarray) -> np.ndarray:
    means, errors = _weighted_means(values, weights, squares)
    return np.nan_to_num(abs(means[:, 0] - means[:, 1]) / errors, posinf=0)


def _weighted_means(
    values: np.ndarray, weights: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ``(m, 2)`` means of ``(m, n)`` values, and the ``(m,)`` standard errors of their gaps.

    Each of the n is a draw or a bin of draws, with ``(2, n)`` sums of weights and of their squares.
    """
    totals = weights.sum(axis=1)
    # From the first value, so that equal values have a gap of exactly 0.
    offsets = values - values[:, :1]
    means = offsets @ weights.T / totals
    deviations = (offsets - means.mean(axis=1, keepdims=True)) ** 2
    # An arm that has yet to show a rare outcome would look certain by its own draws.
    pooled = (deviations @ weights.T / totals).mean(axis=1, keepdims=True) * squares.sum(axis=1)
    variances = np.maximum(deviations @ squares.T, pooled) / totals**2
    return values[:, :1] + means, np.sqrt(variances.sum(axis=1))
