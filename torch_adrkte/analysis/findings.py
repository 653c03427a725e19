"""All that was found in one log, and its warnings. The printout, JSON and page read from here."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from torch_adrkte._version import __version__
from torch_adrkte.data.faults import Fault
from torch_adrkte.data.labels import Label
from torch_adrkte.data.support import ArmSupport, overlap_doubt
from torch_adrkte.inference.changes import Change
from torch_adrkte.inference.comparison import Comparison, PairComparison
from torch_adrkte.inference.distributions import DistributionEffects
from torch_adrkte.inference.kte_result import KTEResult
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.inference.omnibus import OmnibusResult
from torch_adrkte.inference.shares import CategoryShares
from torch_adrkte.policies.policy import Policy
from torch_adrkte.readers import LogFile
from torch_adrkte.results import plain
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
    shares: CategoryShares | None


@dataclass(frozen=True, eq=False)
class Findings:
    """The analysis of a log.

    Attributes
    ----------
    leading : tuple of CloseUp
        The tested pairs with the smallest p-values, smallest first.
    featured : tuple of CloseUp
        The first few of them, which get pictures and, for scalar outcomes, ``effects``.
    faults : tuple of Fault
        Why no result can be trusted, if so. The first heads the verdict.
    """

    log: LogFile
    policy: Policy
    comparison: Comparison
    alpha: float
    leading: tuple[CloseUp, ...]
    featured: tuple[CloseUp, ...]
    faults: tuple[Fault, ...]
    doubts: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def n_pairs(self) -> int:
        return len(self.comparison)

    @property
    def sizes(self) -> dict[str, int]:
        """What the log has, by the noun for one."""
        n_rows, n_units = len(self.log), self.comparison.n_units
        counts = {"round": n_rows} if n_units is None else {"row": n_rows, "unit": n_units}
        return {**counts, "arm": len(self.log.labels)}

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

    def changes(self, pair: PairComparison) -> tuple[Change, ...]:
        """What carried the omnibus test's evidence. Where there is none, that would be noise."""
        result = pair.result
        return result.changes if isinstance(result, OmnibusResult) and self.differs(pair) else ()

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        close_ups = {close_up.pair: close_up for close_up in self.leading}
        return {
            "n_rounds": self.comparison.n_rounds,
            "n_units": self.comparison.n_units,
            "reliable": not self.faults,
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
        values = {
            **pair.to_dict(),
            "changes": plain(self.changes(pair)),
            **dict.fromkeys(("mean_test", "regions", "quantiles", "shares")),
        }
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
        if close_up and close_up.shares:
            bands = (*close_up.shares.shares.values(), close_up.shares.difference)
            values["shares"] = [
                {
                    "category": category,
                    "shares": [float(band.estimate[place]) for band in bands[:2]],
                    **{name: float(curve[place]) for name, curve in bands[2]._asdict().items()},
                }
                for place, category in enumerate(close_up.shares.categories)
            ]
        return values


def by_evidence(comparison: Comparison) -> list[PairComparison]:
    """The tested pairs, strongest evidence first. Tiny p-values tie at 0; statistics do not."""
    tested = (pair for pair in comparison if pair.supported)
    return sorted(tested, key=lambda pair: (pair.pvalue, -pair.statistic))


def overlap_doubts(comparison: Comparison) -> list[str]:
    """Say which tested arms rest on a few heavily weighted rounds."""
    # Pairs that were compared on the same rounds have the same diagnostics.
    tested: dict[int, tuple[tuple[ArmSupport, ...], set[Label]]] = {}
    for result in filter(None, (pair.result for pair in comparison)):
        arms = result.diagnostics.arms
        tested.setdefault(id(arms), (arms, set()))[1].update(result.arms)
    doubts = {
        arm.label: doubt
        for arms, labels in tested.values()
        for arm in arms
        if arm.label in labels and (doubt := overlap_doubt(arm, len(arms)))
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
    if log.Y.dtype.kind == "O" or log.Y[0].size != 1 or np.isnan(log.Y).any():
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
