"""Warnings about the pairs that were tested, in a sentence or two however many they concern."""

import numpy as np

from torch_adrkte.data.support import overlap_doubt
from torch_adrkte.inference.comparison import Comparison
from torch_adrkte.readers import LogFile
from torch_adrkte.text import all_quoted, counted

MOST_SEPARATE_DOUBTS = 2
FEWEST_EVENTS = 10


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
