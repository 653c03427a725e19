"""All that was found for one metric."""

from dataclasses import dataclass
from functools import cached_property

from torch_adrkte.analysis.close_ups import CloseUp, Span, lift_of
from torch_adrkte.analysis.events import Events
from torch_adrkte.analysis.glance import ArmLine
from torch_adrkte.analysis.measures import Measure
from torch_adrkte.analysis.slices import Breakdown, Slice
from torch_adrkte.data.labels import Label
from torch_adrkte.inference.changes import Change
from torch_adrkte.inference.comparison import Comparison, PairComparison
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.inference.omnibus import OmnibusResult
from torch_adrkte.readers import LogFile


@dataclass(frozen=True, eq=False)
class Findings:
    """One metric's tests and estimates. Adjusted p-values allow for the other metrics too."""

    log: LogFile
    """Of a log that was read in chapters, a sample."""
    measure: Measure
    comparison: Comparison
    control: Label | None
    """Of two arms, it is the second whether or not the user ``names_control``."""
    names_control: bool
    alpha: float
    n_tests: int
    """Pairs of arms, over all metrics."""
    better: int
    """1 if higher is better, -1 if lower is, and 0 if the user did not say."""
    levels: tuple[float, ...]
    """Of the quantiles that the user asked for, if any."""
    leading: tuple[CloseUp, ...]
    """The tested pairs with the smallest p-values, smallest first."""
    featured: tuple[CloseUp, ...]
    """The first few of them, which get pictures and, for scalar outcomes, ``effects``."""
    standings: tuple[ArmLine, ...]
    events: Events | None

    @property
    def n_rows(self) -> int:
        return self.comparison.n_rounds

    @property
    def is_streamed(self) -> bool:
        return len(self.log) < self.n_rows

    @property
    def name(self) -> str:
        return ", ".join(self.log._subjects)

    @property
    def n_pairs(self) -> int:
        return len(self.comparison)

    @property
    def confidence_level(self) -> float:
        """Of each pair's intervals: pairs are shown for their p-values, so all must hold."""
        return 1 - self.alpha / self.n_tests

    @property
    def pvalue(self) -> float:
        """Of the test that any arm differs on this metric, in the whole log or in a segment."""
        breakdowns = (by for close_up in self.leading for by in close_up.segments)
        parts = (each.adjusted_pvalue for by in breakdowns for each in by.tests)
        return min([self.comparison.pvalue, *parts])

    @cached_property
    def tested(self) -> list[PairComparison]:
        return by_evidence(self.comparison)

    @cached_property
    def differing(self) -> list[PairComparison]:
        return [pair for pair in self.tested if self.differs(pair)]

    def differs(self, pair: PairComparison) -> bool:
        return pair.adjusted_pvalue < self.alpha

    def adjusted(self, pvalue: float) -> float:
        """Bonferroni's adjustment, which needs no such test of the other pairs."""
        return min(1.0, pvalue * self.n_tests)

    def means_differ(self, close_up: CloseUp) -> bool:
        means = close_up.telling_means
        return means is not None and self.adjusted(means.pvalue) < self.alpha

    def is_notable(self, close_up: CloseUp) -> bool:
        """Whether the pair's effect changes over time, or by segment, or shows only in one."""
        parts: list[Breakdown | Slice] = [*close_up.segments]
        if not self.differs(close_up.pair):
            parts += [each for by in close_up.segments for each in by.slices]
        return close_up.is_unsteady or any(each.adjusted_pvalue < self.alpha for each in parts)

    def span(self, of: MeanResult | Slice) -> Span:
        """A difference of means, with its interval."""
        return Span.around(of.estimate, of.standard_error, self.confidence_level)

    def segment_span(self, of: Slice) -> Span:
        """Likewise in a segment. It is wider, so that those of all segments hold at once."""
        count = sum(len(each.categories) for each in self.log._segments.values())
        return Span.around(of.estimate, of.standard_error, 1 - self.alpha / self.n_tests / count)

    def lift(self, means: MeanResult) -> Span | None:
        """None for an outcome that is often negative, of which a percentage would mean nothing."""
        return lift_of(means, self.confidence_level) if self.measure.has_lifts else None

    def unbounded_levels(self, close_up: CloseUp) -> list[float]:
        """Those of the levels asked for that lie past what this pair's rounds support."""
        if close_up.effects is None or not self.levels:
            return []
        _, low, high = close_up.effects.quantile_differences(self.levels)
        pairs = zip(self.levels, (high - low).isfinite().tolist(), strict=True)
        return [level for level, is_bounded in pairs if not is_bounded]

    def changes(self, pair: PairComparison) -> tuple[Change, ...]:
        """What carried the omnibus test's evidence. Where there is none, that would be noise."""
        result = pair.result
        return result.changes if isinstance(result, OmnibusResult) and self.differs(pair) else ()


def by_evidence(comparison: Comparison) -> list[PairComparison]:
    """The tested pairs, strongest evidence first. Tiny p-values tie at 0; statistics do not."""
    tested = (pair for pair in comparison if pair.supported)
    return sorted(tested, key=lambda pair: (pair.pvalue, -pair.statistic))
