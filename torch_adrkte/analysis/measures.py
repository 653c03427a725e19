"""A file's outcomes as the tests take them, and as shares where that is how to describe them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.categories import Indicators, as_categories
from torch_adrkte.data.labels import MISSING, sorted_labels

FEW_VALUES = 8
QUARTILES = (0.25, 0.5, 0.75)
MANY_ZEROS, FEW_NEGATIVES = 0.25, 0.01
SKEWED = 2.0
"""A long tail is this many times as far above the median as the other is below."""


@dataclass(frozen=True, eq=False)
class Measure:
    """``tested`` is numbers with no gap. ``labels`` puts each row in one of ``categories``."""

    tested: np.ndarray
    labels: np.ndarray | None = None
    categories: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    """Those of the columns of ``tested``, if it has several that the user would know."""

    @cached_property
    def kind(self) -> str:
        """Which views suit it. An amount is often 0, as revenue is; a latency has a long tail."""
        if self.labels is not None:
            return "categories"
        if self.tested[0].size > 1:
            return "vector"
        values = self.tested.ravel().astype(np.float64)
        distinct = np.unique(values)
        if np.isin(distinct, (0, 1)).all():
            return "rate"
        if len(distinct) <= FEW_VALUES:
            return "few values"
        if self.has_lifts and np.mean(values == 0) >= MANY_ZEROS:
            return "amount"
        low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
        return "long tail" if low >= 0 and high - middle > SKEWED * (middle - low) else "number"

    @cached_property
    def has_lifts(self) -> bool:
        """Whether a percentage of it means something: it is negative, if ever, as a refund is."""
        return bool(np.mean(self.tested < 0) <= FEW_NEGATIVES)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The range that a mean of it can have, as far as the log shows."""
        floor = 0.0 if self.tested.min() >= 0 else -math.inf
        return floor, 1.0 if self.kind == "rate" else math.inf

    def clipped(self, value: float) -> float:
        return min(max(value, self.limits[0]), self.limits[1])

    def above_zero(self, workspace: Workspace) -> Workspace:
        """The work on the same rounds, with 1 for an outcome above 0."""
        experiment = workspace.experiment
        flags = replace(experiment.outcomes, source=self.tested > 0)
        return Workspace(experiment.but(outcomes=flags))

    def in_categories(self, workspace: Workspace) -> Workspace:
        """The work on the same rounds, with the labels for outcomes."""
        assert self.labels is not None
        experiment = workspace.experiment
        known = as_categories(self.labels, self.categories, experiment.outcomes)
        return Workspace(experiment.but(outcomes=known))


@dataclass(frozen=True, eq=False)
class Gauge:
    """How outcomes become a :class:`Measure`, as some of them settled it for all."""

    names: tuple[str, ...]
    categories: tuple[str, ...] = ()
    fillers: np.ndarray | None = None
    """For each column's missing numbers, if any are."""
    marked: np.ndarray | None = None
    """The columns whose gaps get a column of their own."""
    ends: np.ndarray | None = None
    """Of the ranges that are a sole such column's ``categories``."""

    def __call__(self, Y: np.ndarray) -> Measure:
        if Y.dtype.kind == "O":
            return Measure(Indicators(self.categories)(Y).numpy(), Y, self.categories, self.names)
        if self.fillers is None:
            return Measure(Y, names=self.names)
        table = Y.reshape(len(Y), len(self.fillers))
        is_gap, labels = np.isnan(table), None
        tested = np.hstack([np.where(is_gap, self.fillers, table), is_gap[:, self.marked]])
        if self.ends is not None:
            places = np.where(is_gap[:, 0], -1, np.searchsorted(self.ends, table[:, 0]))
            labels = np.array(self.categories, dtype=object)[places]
        return Measure(tested, labels, self.categories, self.names)


def fit_measure(Y: np.ndarray, names: tuple[str, ...] = (), others: Iterable[str] = ()) -> Gauge:
    """Categories become indicators. A missing number gets a filler, and a column that marks it.

    ``others`` are categories that later rows may have.
    """
    if Y.dtype.kind == "O":
        categories = tuple(map(str, sorted_labels({*Y, *others})))
        return Gauge(categories, categories)
    table = Y.reshape(len(Y), -1)
    names = names if len(names) == table.shape[1] else ()
    if Y.dtype.kind != "f" or not np.isnan(Y).any():
        return Gauge(names)
    is_gap = np.isnan(table)
    fillers = np.nanmedian(np.where(is_gap.all(axis=0), 0, table), axis=0)
    with_gaps = np.flatnonzero(is_gap.any(axis=0))
    marked = with_gaps[np.unique(is_gap[:, with_gaps], axis=1, return_index=True)[1]]
    names = names and (*names, *(f"{names[column]} is missing" for column in marked))
    ends, ranges = _ranges(table[:, 0]) if table.shape[1] == 1 else (None, ())
    return Gauge(names, ranges, fillers, marked, ends)


def _ranges(values: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """The upper ends of a few values or of the quartiles, and their labels, then that of a gap."""
    known = values[~np.isnan(values)]
    ends = np.unique(known)
    if len(ends) <= FEW_VALUES:
        names = [f"{value:.15g}" for value in ends]
    else:
        # Rounded, so that a range is exactly what its name says.
        ends = np.unique([float(f"{end:.4g}") for end in np.quantile(known, QUARTILES)])
        inner = [f"{low:g} to {high:g}" for low, high in pairwise(ends)]
        names = [f"up to {ends[0]:g}", *inner, f"above {ends[-1]:g}"]
    return ends, (*names, MISSING)
