"""The estimates that describe a long log's pairs. Each pass serves all the pairs at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torch_adrkte.analysis.close_ups import STEADY_SHARE, CloseUp, Lens
from torch_adrkte.analysis.slices import (
    AFFECTED,
    MOST_PERIODS,
    TOO_FEW,
    Breakdown,
    Slice,
    estimated_slice,
    has_enough,
    is_affected,
)
from torch_adrkte.core.histograms import Histogram
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.counts import CountSums, count_sums
from torch_adrkte.data.faults import ALARM_LEVEL
from torch_adrkte.data.labels import find_pair
from torch_adrkte.data.support import SupportSums, support_sums
from torch_adrkte.inference.bands import Bands
from torch_adrkte.inference.comparison import Pair, PairComparison
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.inference.shares import shares_from
from torch_adrkte.streaming.passes import Opened, Passes, added
from torch_adrkte.streaming.tallies import (
    MeanSums,
    cell_edges,
    effects_of,
    histogram_of,
    mean_sums,
)


class Moments(NamedTuple):
    """The first and last time, or row, of some rounds."""

    first: Any
    last: Any

    def join(self, other: "Moments") -> "Moments":
        return Moments(self.first, other.last)


class SliceSums(NamedTuple):
    """A pair's rounds in a period or a segment."""

    support: SupportSums
    counts: CountSums
    n_events: int
    means: MeanSums | None
    moments: Moments


class Outline(NamedTuple):
    """What the first pass sums for a pair."""

    histogram: Histogram
    whole: SliceSums | None = None
    overall: MeanSums | None = None


@dataclass(frozen=True, eq=False)
class LongLens(Lens):
    """Its ``workspace``, ``log`` and ``measure`` are the sample's."""

    passes: Passes
    usual: float | None
    """The commonest outcome."""
    _histograms: dict[Pair, Histogram] = field(default_factory=dict)

    def means(self, pairs: Sequence[PairComparison]) -> list[MeanResult]:
        if not pairs:
            return []
        sums = self.passes.total(partial(_means, self._places(pairs)), "Estimating means")
        return [
            sums[at].result(_facts(x)) for x, at in zip(pairs, self._places(pairs), strict=True)
        ]

    def close_ups(self, pairs: Sequence[PairComparison]) -> list[CloseUp]:
        bare = [CloseUp(pair, pair.result) for pair in pairs if pair.result]
        if not bare or (self.measure.labels is None and not self.has_means):
            return bare
        places = dict(zip(self._places(pairs), pairs, strict=True))
        edges = cell_edges(self.measure.tested) if self.has_means else None
        outlines: dict[Pair, Outline] = {}
        periods: dict[Pair, dict[int, SliceSums]] = {at: {} for at in places}
        for found in self.passes.each(
            partial(_outline, [*places], edges, self.usual), "Estimating"
        ):
            for at, outline in found.items():
                outlines[at] = added(outlines.get(at), outline)
                if outline.whole and (so_far := outlines[at].whole):
                    middle = so_far.support.n_rounds - outline.whole.support.n_rounds // 2
                    period = MOST_PERIODS * (middle - 1) // places[at].n_rounds
                    periods[at][period] = added(periods[at].get(period), outline.whole)
        self._histograms.update({at: each.histogram for at, each in outlines.items()})
        pairing = zip(bare, places, strict=True)
        if not self.has_means:
            return [self._with_shares(each, outlines[at].histogram) for each, at in pairing]
        close_ups = {at: self._with_means(each, outlines[at], periods[at]) for each, at in pairing}
        return self._with_details(close_ups)

    def with_bands(self, close_up: CloseUp) -> CloseUp:
        if not self.has_means:
            return close_up
        histogram = self._histograms[self._places([close_up.pair])[0]]
        effects = effects_of(histogram, 1 - self.alpha, _facts(close_up.pair))
        return replace(close_up, effects=effects)

    def _places(self, pairs: Sequence[PairComparison]) -> list[Pair]:
        return [find_pair(each.arms, self.workspace.experiment.assignment.labels) for each in pairs]

    def _with_shares(self, close_up: CloseUp, histogram: Histogram) -> CloseUp:
        bands, facts = Bands(histogram.averages(False), is_cumulative=False), _facts(close_up.pair)
        shares = shares_from(bands, self.measure.categories, 1 - self.alpha, facts)
        return replace(close_up, shares=shares)

    def _with_means(
        self, close_up: CloseUp, outline: Outline, by_period: dict[int, SliceSums]
    ) -> CloseUp:
        assert outline.whole and outline.whole.means and outline.overall
        weighted, facts, periods = outline.whole.means, _facts(close_up.pair), None
        if self.log.times is not None or self.log.kind != "fixed":
            slices = [self._slice(tuple(x.moments), x, close_up.pair) for x in by_period.values()]
            periods = Breakdown.of("round" if self.log.times is None else "time", slices)
            periods = periods if len(periods.estimated) > 1 else None
        return replace(
            close_up,
            means=weighted.result(facts),
            overall=outline.overall.result(facts),
            unevenness=weighted.most / weighted.least,
            periods=periods,
            is_unsteady=periods is not None and periods.pvalue < STEADY_SHARE * self.alpha,
        )

    def _with_details(self, close_ups: dict[Pair, CloseUp]) -> list[CloseUp]:
        """The share above 0 and the segments, which follow the mean that proved to tell more."""
        is_amount, columns = self.measure.kind == "amount", self.log._segments
        if not (is_amount or columns):
            return [*close_ups.values()]
        averages = {at: "plain" if x.is_unsteady else "weighted" for at, x in close_ups.items()}
        sums = self.passes.total(
            partial(_details, averages, is_amount, self.usual), "Breaking down"
        )
        detailed = []
        for at, close_up in close_ups.items():
            pair, breakdowns = close_up.pair, []
            for by, segments in columns.items():
                names, level = segments.categories, ALARM_LEVEL / len(segments.categories)
                slices = [self._slice(x, sums.get((at, by, x)), pair, level) for x in names]
                breakdowns.append(Breakdown.of(by, slices))
            nonzero = sums[at].result(_facts(pair)) if is_amount else None
            detailed.append(replace(close_up, nonzero=nonzero, segments=tuple(breakdowns)))
        return detailed

    def _slice(
        self, name: Any, sums: SliceSums | None, pair: PairComparison, alarm_level: float = 0.0
    ) -> Slice:
        if sums is None:
            return Slice(name, 0, TOO_FEW)
        assignment, n_rows = self.workspace.experiment.assignment, sums.support.n_rounds
        chosen_only = assignment.table is None
        support = sums.support.arms(assignment.labels, chosen_only)
        arms = [support[arm] for arm in self._places([pair])[0]]
        if alarm_level and is_affected(sums.counts.imbalance(), arms, alarm_level):
            return Slice(name, n_rows, AFFECTED)
        if not (sums.means and has_enough([x.count for x in arms], sums.n_events, chosen_only)):
            return Slice(name, n_rows, TOO_FEW)
        return estimated_slice(name, n_rows, sums.means.result(_facts(pair)))


def _facts(pair: PairComparison) -> dict[str, Any]:
    """The fields that any estimate has. No weights are kept."""
    assert pair.result is not None
    shared = ("arms", "n_rounds", "approximation", "diagnostics")
    own = {"weights": torch.zeros(0, dtype=torch.float64), "backend": "torch", "notes": ()}
    return {name: getattr(pair.result, name) for name in shared} | own


def _means(pairs: Sequence[Pair], opened: Opened) -> dict[Pair, Any]:
    parts = opened.shared(pairs)
    return {pair: mean_sums(part, pair, "weighted") for part, group in parts for pair in group}


def _outline(
    pairs: Sequence[Pair], edges: Tensor | None, usual: float | None, opened: Opened
) -> dict[Pair, Outline]:
    """With no ``edges``, the cells are the categories."""
    measure, outlines = opened.measure, {}
    if edges is None:
        codes = pd.Categorical(measure.labels, categories=measure.categories).codes
        cells, n_cells = torch.from_numpy(codes.astype(np.int64)), len(measure.categories)
        values = cells.double()
    else:
        values = torch.from_numpy(measure.tested.astype(np.float64).ravel())
        cells, n_cells = torch.searchsorted(edges, values), len(edges) + 1
    for part, group in opened.shared(pairs):
        for pair in group:
            outline = Outline(histogram_of(part, pair, cells, n_cells, values))
            if edges is not None:
                whole = _slice_sums(opened, part, pair, "weighted", usual)
                outline = outline._replace(whole=whole, overall=mean_sums(part, pair, "plain"))
            outlines[pair] = outline
    return outlines


def _details(
    averages: dict[Pair, str], is_amount: bool, usual: float | None, opened: Opened
) -> dict[Any, Any]:
    """By pair, the sums of the share above 0; and by pair, column and value, a segment's."""
    sums: dict[Any, Any] = {}
    for part, group in opened.shared([*averages]):
        for pair in group if is_amount else ():
            sums[pair] = mean_sums(opened.measure.above_zero(part), pair, averages[pair])
        for by, segments in opened.log._segments.items():
            codes = segments.codes[_rows(part)]
            for code in np.unique(codes):
                own = Workspace(part.experiment.logged().at(np.flatnonzero(codes == code)))
                for pair in group:
                    key = pair, by, segments.categories[code]
                    sums[key] = _slice_sums(opened, own, pair, averages[pair], usual)
    return sums


def _slice_sums(
    opened: Opened, part: Workspace, pair: Pair, average: str, usual: float | None
) -> SliceSums:
    log, rows, assignment = opened.log, _rows(part), part.experiment.assignment
    in_pair = assignment.drawn(pair).any(dim=0).cpu().numpy()
    ends = np.array([rows.min(), rows.max()])
    return SliceSums(
        support_sums(assignment, "shared"),
        count_sums(assignment),
        int((in_pair & (log.Y.ravel()[rows] != usual)).sum()),
        mean_sums(part, pair, average),
        Moments(*(opened.chapter.start + 1 + ends if log.times is None else log.times[ends])),
    )


def _rows(part: Workspace) -> np.ndarray:
    """Each round's row in its chapter."""
    layout = part.experiment.assignment.layout
    return np.arange(part.n_rounds) if layout is None else layout.firsts
