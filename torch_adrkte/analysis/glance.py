"""Every arm's mean on one metric, and its difference from the control."""

from collections.abc import Sequence
from typing import NamedTuple

from torch_adrkte.analysis.close_ups import CloseUp, Lens, Span, lift_of
from torch_adrkte.data.labels import Label, sorted_labels
from torch_adrkte.inference.comparison import Comparison, PairComparison

MOST_STANDINGS = 50


class ArmLine(NamedTuple):
    """An arm's line. ``difference`` and ``lift`` are None for the control, or if there is none."""

    arm: Label
    pair: PairComparison
    """On whose rounds the arm was measured."""
    mean: Span
    """It is kept within the range that the outcome can have."""
    is_clipped: bool
    difference: Span | None = None
    lift: Span | None = None


def find_standings(
    lens: Lens, comparison: Comparison, close_ups: Sequence[CloseUp], control: Label | None
) -> tuple[ArmLine, ...]:
    """Of the most drawn arms that were tested, with the control first."""
    if not lens.has_means:
        return ()
    # An arm is measured in the pair that has the most of its draws, and then of the other's.
    places = [(pair, side) for pair in comparison if pair.supported for side in (0, 1)]
    places.sort(key=lambda at: (at[0].counts[at[1]], at[0].counts[1 - at[1]]))
    best = {pair.arms[side]: (pair, side) for pair, side in places}
    drawn = sorted(best, key=lambda arm: (arm != control, -best[arm][0].counts[best[arm][1]]))
    arms = sorted(sorted_labels(drawn[:MOST_STANDINGS]), key=lambda arm: arm != control)

    known = {each.pair.arms: each.telling_means for each in close_ups if each.telling_means}
    others = [*dict.fromkeys(best[arm][0] for arm in arms if best[arm][0].arms not in known)]
    known |= {pair.arms: means for pair, means in zip(others, lens.means(others), strict=True)}
    level, standings = 1 - lens.alpha, []
    for arm in arms:
        pair, side = best[arm]
        means = known[pair.arms]
        raw = Span.around(means.means[side], means.mean_errors[side], level)
        mean = Span(*map(lens.measure.clipped, raw))
        standing = ArmLine(arm, pair, mean, mean.estimate != raw.estimate)
        if control is not None and arm != control:
            lift = lift_of(means, level) if lens.measure.has_lifts else None
            difference = Span.around(means.estimate, means.standard_error, level)
            standing = standing._replace(difference=difference, lift=lift)
        standings.append(standing)
    return tuple(standings)
