"""A pair's difference of means in each period and segment, and whether those differences agree.

Which slice a round belongs to is known before its draw, so each is an experiment of its own.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2

from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.counts import Imbalance, measure_imbalance
from torch_adrkte.data.faults import ALARM_LEVEL
from torch_adrkte.data.support import (
    FEWEST_DRAWS,
    FEWEST_DRAWS_CHOSEN_ONLY,
    PLAIN_DEFICIT,
    ArmSupport,
)
from torch_adrkte.inference.means import MeanResult, compare_means
from torch_adrkte.readers import LogFile

FEWEST_EVENTS = 10
MOST_PERIODS, DRAWS_PER_PERIOD = 8, 40
TOO_FEW = "too few rounds"
AFFECTED = "counts do not fit"


class Slice(NamedTuple):
    """A segment or a period. Its numbers are NaN if there is a ``reason`` not to estimate it."""

    name: Any
    """A segment's value, or a period's first and last time or row."""
    n_rounds: int
    reason: str | None = None
    estimate: float = math.nan
    standard_error: float = math.nan
    pvalue: float = 1.0
    adjusted_pvalue: float = 1.0


class Breakdown(NamedTuple):
    """Slices that part the log, and the test that the difference is the same in all."""

    by: str
    slices: tuple[Slice, ...]
    pvalue: float
    adjusted_pvalue: float = 1.0

    @classmethod
    def of(cls, by: str, slices: Sequence[Slice]) -> "Breakdown":
        """With Cochran's Q test. Slices share no round, so their errors are uncorrelated."""
        known = [(each.estimate, each.standard_error) for each in slices if not each.reason]
        if len(known) < 2:
            return cls(by, tuple(slices), 1.0)
        estimates, errors = np.transpose(known)
        common = np.average(estimates, weights=(errors.min() / errors) ** 2)
        statistic = np.square((estimates - common) / errors).sum()
        return cls(by, tuple(slices), float(chi2.sf(statistic, len(known) - 1)))

    @property
    def tests(self) -> "list[Breakdown | Slice]":
        """All that have a p-value: this, and then each slice."""
        return [self, *self.slices]

    def adjusted(self, pvalues: Iterator[float]) -> "Breakdown":
        """With the next adjusted p-values, in the order of :attr:`tests`."""
        own = next(pvalues)
        slices = tuple(each._replace(adjusted_pvalue=next(pvalues)) for each in self.slices)
        return self._replace(adjusted_pvalue=own, slices=slices)

    @property
    def estimated(self) -> list[Slice]:
        return [each for each in self.slices if not each.reason]


class Slicer:
    """Cuts the rounds on which a pair is compared. A unit goes where its first row does."""

    def __init__(self, workspace: Workspace, pair: tuple[int, int], log: LogFile) -> None:
        self.experiment, self.pair, self.log = workspace.experiment.logged(), pair, log
        assignment = self.experiment.assignment
        layout = assignment.layout
        self.firsts = np.arange(len(assignment)) if layout is None else layout.firsts
        outcomes = log.Y.ravel() if layout is None else log.Y.ravel()[layout.rows]
        values, counts = np.unique(outcomes, return_counts=True)
        is_event = outcomes != values[counts.argmax()]
        if layout is not None:
            is_event = np.logical_or.reduceat(is_event, layout.edges[:-1])
        drawn = assignment.drawn(pair).cpu().numpy()
        self.marks = np.vstack([drawn, is_event & drawn.any(axis=0)])
        """``(3, T)``: the rounds that drew either arm, and those of them that are not usual."""

    def segments(self, average: str) -> tuple[Breakdown, ...]:
        """``average`` is as for :func:`mean_test`."""
        columns = self.log._segments.items()
        return tuple(Breakdown.of(by, [*self._segments(x, average)]) for by, x in columns)

    def periods(self) -> Breakdown | None:
        """None if the log is too short, or is a fixed design's and so need not be in order."""
        times = self.log.times
        if times is None and self.experiment.assignment.is_fixed:
            return None
        order = np.argsort(self.firsts)
        clock = self.firsts[order] + 1 if times is None else times[self.firsts[order]]
        count = min(int(self.marks.sum(axis=1).min()) // DRAWS_PER_PERIOD, MOST_PERIODS)
        edges = [0]
        for edge in _even_cuts(clock, count):
            if self._has_enough(order[edges[-1] : edge]) and self._has_enough(order[edge:]):
                edges.append(edge)
        if len(edges) < 2:
            return None
        spans = pairwise([*edges, len(order)])
        slices = [self._slice((clock[a], clock[b - 1]), np.sort(order[a:b])) for a, b in spans]
        return Breakdown.of("round" if times is None else "time", slices)

    def _segments(self, segments: pd.Categorical, average: str) -> Iterator[Slice]:
        codes, level = segments.codes[self.firsts], ALARM_LEVEL / len(segments.categories)
        for code, name in enumerate(segments.categories):
            yield self._slice(name, np.flatnonzero(codes == code), average, level)

    def _slice(
        self, name: Any, rounds: np.ndarray, average: str = "weighted", alarm_level: float = 0.0
    ) -> Slice:
        if not len(rounds):
            return Slice(name, 0, TOO_FEW)
        part = self.experiment.at(rounds)
        n_rows = len(part.outcomes)
        arms = [part.diagnostics.arms[arm] for arm in self.pair]
        if alarm_level and is_affected(measure_imbalance(part.assignment), arms, alarm_level):
            return Slice(name, n_rows, AFFECTED)
        if not self._has_enough(rounds):
            return Slice(name, n_rows, TOO_FEW)
        means = compare_means(Workspace(part), self.pair, average=average)
        return estimated_slice(name, n_rows, means)

    def _has_enough(self, rounds: np.ndarray) -> bool:
        *draws, events = self.marks[:, rounds].sum(axis=1)
        return has_enough(draws, events, self.experiment.assignment.table is None)


def has_enough(draws: Sequence[int], n_events: int, chosen_only: bool) -> bool:
    """Whether a slice can be estimated. An event is an outcome that is not the usual one."""
    fewest = FEWEST_DRAWS_CHOSEN_ONLY if chosen_only else FEWEST_DRAWS
    return min(draws) >= fewest and n_events >= FEWEST_EVENTS


def is_affected(imbalance: Imbalance, arms: Sequence[ArmSupport], level: float) -> bool:
    """Whether a segment's counts show that it was not settled before the draw."""
    return imbalance.pvalue < level or max(arm.deficit for arm in arms) > PLAIN_DEFICIT


def estimated_slice(name: Any, n_rows: int, means: MeanResult) -> Slice:
    if not means.standard_error:
        return Slice(name, n_rows, "its outcomes are all equal")
    return Slice(name, n_rows, None, means.estimate, means.standard_error, means.pvalue)


def _even_cuts(clock: np.ndarray, count: int) -> list[int]:
    """Places that part a sorted clock about evenly: at midnight or on the hour, if it is long."""
    moments = clock[np.arange(1, count) * len(clock) // max(count, 1)]
    if clock.dtype.kind == "M":
        for unit in ("D", "h"):
            if np.ptp(clock) >= np.timedelta64(4, unit):
                moments = moments.astype(f"datetime64[{unit}]").astype(clock.dtype)
                break
    return np.unique(np.searchsorted(clock, moments)).tolist()
