"""All that was found in one log, and its warnings. The printout, JSON and page read from here."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from torch_adrkte._version import __version__
from torch_adrkte.data.support import overlap_doubt
from torch_adrkte.inference.comparison import Comparison, PairComparison
from torch_adrkte.inference.distributions import DistributionEffects
from torch_adrkte.inference.kte_result import KTEResult
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.policies.policy import Policy
from torch_adrkte.readers import LogFile
from torch_adrkte.text import all_quoted, counted

MOST_SEPARATE_DOUBTS = 2
FEWEST_EVENTS = 10


@dataclass(frozen=True, eq=False)
class CloseUp:
    """A tested pair that is described at more length than its p-value."""

    pair: PairComparison
    result: KTEResult
    means: MeanResult | None
    effects: DistributionEffects | None


@dataclass(frozen=True, eq=False)
class Findings:
    """The analysis of a log.

    Attributes
    ----------
    leading : tuple of CloseUp
        The tested pairs with the smallest p-values, smallest first.
    featured : tuple of CloseUp
        The first few of them, which get pictures and, for scalar outcomes, ``effects``.
    is_trusted : bool
        False if the probabilities cannot have drawn the actions.
    """

    log: LogFile
    policy: Policy
    comparison: Comparison
    alpha: float
    leading: tuple[CloseUp, ...]
    featured: tuple[CloseUp, ...]
    is_trusted: bool
    doubts: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def n_pairs(self) -> int:
        return len(self.comparison)

    @property
    def confidence_level(self) -> float:
        """Of each pair's intervals: pairs are shown for their p-values, so all must hold."""
        return 1 - self.alpha / self.n_pairs

    @cached_property
    def tested(self) -> list[PairComparison]:
        return by_evidence(self.comparison)

    @cached_property
    def differing(self) -> list[PairComparison]:
        return [pair for pair in self.tested if self.differs(pair)]

    def differs(self, pair: PairComparison) -> bool:
        return pair.adjusted_pvalue < self.alpha

    def mean_pvalue(self, means: MeanResult) -> float:
        """Bonferroni's adjustment, which needs no test of the other pairs' means."""
        return min(1.0, means.pvalue * self.n_pairs)

    def means_differ(self, close_up: CloseUp) -> bool:
        return close_up.means is not None and self.mean_pvalue(close_up.means) < self.alpha

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        close_ups = {close_up.pair: close_up for close_up in self.leading}
        return {
            "n_rounds": self.comparison.n_rounds,
            "contrasts": [self._contrast(pair, close_ups.get(pair)) for pair in self.comparison],
            "n_dropped": self.log.n_dropped,
            "alpha": self.alpha,
            "method": self.comparison.method,
            "adjustment": self.comparison.adjustment,
            "backend": self.comparison.backend,
            "diagnostics": self.comparison.diagnostics.to_dict(),
            "doubts": self.doubts,
            "notes": self.notes,
            "version": __version__,
        }

    def _contrast(self, pair: PairComparison, close_up: CloseUp | None) -> dict[str, Any]:
        values = {**pair.to_dict(), "mean_test": None, "regions": None, "quantiles": None}
        if close_up and (means := close_up.means):
            values["mean_test"] = {
                "means": means.means,
                "estimate": means.estimate,
                **means.confidence_interval(self.confidence_level)._asdict(),
                "pvalue": means.pvalue,
                "adjusted_pvalue": self.mean_pvalue(means),
            }
        if close_up and close_up.effects:
            effects = close_up.effects.to_dict()
            values.update(regions=effects["regions"], quantiles=effects["quantile_differences"])
        return values


def by_evidence(comparison: Comparison) -> list[PairComparison]:
    """The tested pairs, strongest evidence first. Tiny p-values tie at 0; statistics do not."""
    tested = (pair for pair in comparison if pair.supported)
    return sorted(tested, key=lambda pair: (pair.pvalue, -pair.statistic))


def overlap_doubts(comparison: Comparison) -> list[str]:
    """Say which tested arms rest on a few heavily weighted rounds."""
    arms = comparison.diagnostics.arms
    tested = {label for pair in comparison if pair.supported for label in pair.arms}
    doubts = {
        arm.label: doubt
        for arm in arms
        if arm.label in tested and (doubt := overlap_doubt(arm, len(arms)))
    }
    if len(doubts) <= MOST_SEPARATE_DOUBTS:
        return list(doubts.values())
    return [
        f"Arms {all_quoted(doubts, limit=30)} were drawn so seldom, or at times with "
        "such small probabilities, that a few rounds carry most of their evidence. A large "
        "p-value says little about whether they differ."
    ]


def rarity_doubts(log: LogFile, comparison: Comparison) -> list[str]:
    """Say where nearly all outcomes are equal, as clicks are: many rounds, but a small sample."""
    if log.Y[0].size != 1:
        return []
    values, counts = np.unique(log.Y, return_counts=True)
    usual = values[counts.argmax()]
    if not 0.5 < counts.max() / len(log) < 1:
        return []
    labels, n_events = np.unique(log.A[log.Y.ravel() != usual], return_counts=True)
    events = dict(zip(labels.tolist(), n_events.tolist(), strict=True))
    totals = [sum(events.get(arm, 0) for arm in pair.arms) for pair in comparison if pair.supported]
    scarce = [total for total in totals if total < FEWEST_EVENTS]
    if not scarce:
        return []
    if len(comparison) == 1:
        where = (
            f"On these two arms, the outcome is {usual:g} in all but {counted(scarce[0], 'round')}"
        )
    else:
        where = (
            f"In {len(scarce):,} of the pairs tested, fewer than {FEWEST_EVENTS} rounds have an "
            f"outcome other than {usual:g}"
        )
    return [f"{where}. With so few events, neither a small p-value nor a large one says much."]
