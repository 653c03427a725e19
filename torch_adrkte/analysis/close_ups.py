"""The estimates that describe a tested pair of arms on one metric."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from torch_adrkte.analysis.exhibits import Exhibit, find_exhibits
from torch_adrkte.analysis.measures import Measure
from torch_adrkte.analysis.slices import Breakdown, Slicer
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.inference.comparison import PairComparison
from torch_adrkte.inference.distributions import DistributionEffects, compare_distributions
from torch_adrkte.inference.kte_result import KTEResult
from torch_adrkte.inference.means import MeanResult, compare_means
from torch_adrkte.inference.shares import CategoryShares, compare_shares
from torch_adrkte.readers import LogFile
from torch_adrkte.results import critical_value

UNEVEN = 1.5
"""Where some rounds weigh this many times as much as others, the two means can differ."""
STEADY_SHARE = 0.5
"""The test of a steady effect raises a warning, and does so at this share of the level."""


@dataclass(frozen=True, eq=False)
class CloseUp:
    """A tested pair that is described at more length than its p-value."""

    pair: PairComparison
    result: KTEResult
    means: MeanResult | None = None
    effects: DistributionEffects | None = None
    shares: CategoryShares | None = None
    overall: MeanResult | None = None
    """With every round counted alike."""
    unevenness: float = 1.0
    """The greatest of the rounds' weights in ``means`` over the least."""
    nonzero: MeanResult | None = None
    """Of whether the outcome is above 0, for an amount that often is not."""
    periods: Breakdown | None = None
    is_unsteady: bool = False
    segments: tuple[Breakdown, ...] = ()
    exhibits: tuple[Exhibit, ...] = ()
    """Only where the arms differ."""

    @property
    def has_uneven_weights(self) -> bool:
        return self.unevenness > UNEVEN

    @property
    def telling_means(self) -> MeanResult | None:
        """If the effect changes over time, the weighted means speak for some rounds only."""
        return self.overall if self.is_unsteady else self.means


@dataclass(frozen=True, eq=False)
class Lens:
    """Looks closely at one metric's pairs. ``alpha`` is the chance that one interval misses."""

    workspace: Workspace
    log: LogFile
    measure: Measure
    alpha: float

    @property
    def has_means(self) -> bool:
        return self.measure.labels is None and self.workspace.experiment.outcomes.width == 1

    def means(self, pairs: Sequence[PairComparison]) -> list[MeanResult]:
        return [compare_means(*self._on(pair)) for pair in pairs]

    def close_ups(self, pairs: Sequence[PairComparison]) -> list[CloseUp]:
        """All but the bands, which cost the most."""
        return [*map(self._close_up, pairs)]

    def _close_up(self, pair: PairComparison) -> CloseUp:
        assert pair.result is not None
        part, places = self._on(pair)
        if self.measure.labels is not None:
            shares = compare_shares(self.measure.in_categories(part), places, 1 - self.alpha)
            return CloseUp(pair, pair.result, shares=shares)
        if not self.has_means:
            return CloseUp(pair, pair.result)
        means, slicer = compare_means(part, places), Slicer(part, places, self.log)
        periods, nonzero = slicer.periods(), None
        is_unsteady = periods is not None and periods.pvalue < STEADY_SHARE * self.alpha
        average = "plain" if is_unsteady else "weighted"
        if self.measure.kind == "amount":
            nonzero = compare_means(self.measure.above_zero(part), places, average=average)
        overall = compare_means(part, places, average="plain")
        ratios = (means.weights / overall.weights)[overall.weights > 0]
        return CloseUp(
            pair,
            pair.result,
            means,
            overall=overall,
            unevenness=float(ratios.max() / ratios.min()),
            nonzero=nonzero,
            periods=periods,
            is_unsteady=is_unsteady,
            segments=slicer.segments(average),
        )

    def with_bands(self, close_up: CloseUp) -> CloseUp:
        if not self.has_means:
            return close_up
        effects = compare_distributions(*self._on(close_up.pair), 1 - self.alpha)
        return replace(close_up, effects=effects)

    def with_exhibits(self, close_up: CloseUp) -> CloseUp:
        """Means or shares say more of a plain outcome, unless the user asks to see its rounds."""
        if (close_up.means or close_up.shares) and not self.log._shown:
            return close_up
        return replace(close_up, exhibits=find_exhibits(self.log, close_up.result))

    def _on(self, pair: PairComparison) -> tuple[Workspace, tuple[int, int]]:
        part = self.workspace.shared_by(pair.arms)
        return part, part.experiment.pair(pair.arms)


class Span(NamedTuple):
    """An estimate with its interval."""

    estimate: float
    low: float
    high: float

    @classmethod
    def around(cls, estimate: float, error: float, confidence_level: float) -> "Span":
        margin = critical_value(confidence_level) * error
        return cls(estimate, estimate - margin, estimate + margin)

    @property
    def sign(self) -> int:
        """0 if the interval holds 0."""
        return (self.low > 0) - (self.high < 0)


def lift_of(means: MeanResult, confidence_level: float) -> Span | None:
    """The difference over the second arm's mean, by Fieller's method. None unless that is over 0.

    The interval excludes 0 exactly when that of the difference does.
    """
    base, z = means.means[1], critical_value(confidence_level)
    if not base > z * means.mean_errors[1]:
        return None
    first, second, gap = ((z * x / base) ** 2 for x in (*means.mean_errors, means.standard_error))
    ratio, bound = means.estimate / base, math.sqrt(second * gap)
    covariance = min(max((first - second - gap) / 2, -bound), bound)
    centre = ratio - covariance
    reach = math.sqrt(max(centre**2 - (1 - second) * (ratio**2 - gap), 0))
    ends = ((centre + side * reach) / (1 - second) for side in (-1, 1))
    # A mean that is not negative can fall by no more than all of itself.
    return Span(*(max(each, -1.0) for each in (ratio, *ends)))
