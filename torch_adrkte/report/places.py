"""How and where one pair of arms differs, in plain words."""

import math
from itertools import groupby

import numpy as np

from torch_adrkte.analysis.close_ups import CloseUp, Span
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.inference.changes import in_words
from torch_adrkte.inference.distributions import DistributionEffects, Region
from torch_adrkte.report.gallery import hints, typical_sentences
from torch_adrkte.report.mean_wording import mean_sentences
from torch_adrkte.report.numerals import against, number, points
from torch_adrkte.report.proportions import share_sentences
from torch_adrkte.text import quoted

MOST_PLACES = 4
TOO_WIDE = "The confidence bands are too wide to say where."


def describe(findings: Findings, close_up: CloseUp, quotes: bool = True) -> list[str]:
    """The sentences that follow a pair's verdict. A page has a gallery in place of ``quotes``."""
    # A rate can change in one way only, and shares say more than a hint does.
    is_plain = findings.measure.kind == "rate" or close_up.shares is not None
    changes = () if is_plain else hints(findings, close_up.pair)
    carried = [in_words(changes, close_up.pair.arms)] if changes else []
    typical = typical_sentences(findings, close_up, quotes)
    return [*carried, *typical, *_estimates(findings, close_up, is_hinted=bool(changes))]


def surest_event(effects: DistributionEffects) -> tuple[str, Span]:
    """The rarer side of the threshold whose gap is surest, and the gap in that side's share."""
    band = effects.difference
    index = int(np.maximum(band.low.numpy(), -band.high.numpy()).argmax())
    estimate, low, high = (float(curve[index]) for curve in band)
    value = _outcome_value(float(effects.thresholds[index]), effects)
    if sum(float(each.estimate[index]) for each in effects.cdfs.values()) <= 1:
        return f"{value} or less", Span(estimate, low, high)
    return f"above {value}", Span(-estimate, -high, -low)


def _estimates(findings: Findings, close_up: CloseUp, is_hinted: bool) -> list[str]:
    differs, effects = findings.differs(close_up.pair), close_up.effects
    if close_up.shares is not None:
        return share_sentences(close_up.shares, differs)
    if close_up.means is None:
        return _no_means(findings)
    if effects is None:
        return mean_sentences(findings, close_up)
    if len(effects.thresholds) == 1:
        return ["Every outcome on these two arms is the same, so there is nothing to compare."]
    places = _places(effects)
    if close_up.nonzero is not None and places and places[0].startswith("Outcomes above 0 "):
        # The shares above 0 follow.
        return [*places[1:], *mean_sentences(findings, close_up)]
    if differs and not places and len(effects.thresholds) > 2:
        places = [] if is_hinted else [f"{TOO_WIDE} {_peaks(findings, close_up)}"]
    elif not differs and places:
        places = [f"A second look, not the test's finding: {place}" for place in places]
    elif not differs and len(effects.thresholds) > 2:
        places = [_room(effects)]
    return [*places, *mean_sentences(findings, close_up)]


def _outcome_value(value: float, effects: DistributionEffects) -> str:
    """An outcome, to enough digits to tell it from the neighbouring thresholds."""
    distances = np.abs(effects.thresholds.numpy() - value)
    return number(value, 100 * distances[distances > 0].min(initial=abs(value) or 1))


def _places(effects: DistributionEffects) -> list[str]:
    """One sentence for each stretch over which the same arm has more low outcomes."""
    runs = [list(run) for _, run in groupby(effects.regions, lambda region: region.sign)]
    stretches = [Region(run[0].low, run[-1].high, run[0].sign) for run in runs]
    return [_place(effects, stretch) for stretch in stretches[:MOST_PLACES]]


def _place(effects: DistributionEffects, stretch: Region) -> str:
    """Describe a stretch by the threshold at which its gap is surest."""
    thresholds, band = effects.thresholds.numpy(), effects.difference
    surely = (band.low if stretch.sign > 0 else -band.high).numpy()
    inside = (thresholds >= stretch.low) & (thresholds <= stretch.high)
    index = int(np.where(inside, surely, -np.inf).argmax())
    lower, upper = effects.arms[:: stretch.sign]
    more, fewer = (float(effects.cdfs[arm].estimate[index]) for arm in (lower, upper))
    value = _outcome_value(thresholds[index], effects)
    if more + fewer <= 1:
        event, arm = f"of {value} or less", lower
    else:
        event, arm, more, fewer = f"above {value}", upper, 1 - fewer, 1 - more
    if len(thresholds) == 2:
        event = f"of {_outcome_value(thresholds[int(arm == upper)], effects)}"
    return (
        f"Outcomes {event} are more common under arm {quoted(arm)}: {against(more, fewer)} "
        f"(a gap of at least {points(surely[index], math.floor)} points)."
    )


def _room(effects: DistributionEffects) -> str:
    band = effects.difference
    widest = max(float(band.high.max()), -float(band.low.min()))
    return (
        "The log leaves room for the arms' shares of outcomes below some value to differ by as "
        f"much as {points(widest, math.ceil)} percentage points."
    )


def _peaks(findings: Findings, close_up: CloseUp) -> str:
    assert close_up.effects is not None
    first, second = (
        f"{_outcome_value(findings.log.Y[int(rounds[0])].item(), close_up.effects)} under arm "
        f"{quoted(label)}"
        for label, rounds in close_up.result.typical_rounds(1).items()
    )
    return f"As a hint, the test saw an excess of outcomes near {first}, and near {second}."


def _no_means(findings: Findings) -> list[str]:
    if findings.log._is_encoded:
        return ["Texts and images have no means and no quantiles, so none are given."]
    text = "Each outcome holds several numbers, so there is no test of means and no quantiles."
    is_columns = len(findings.log._subjects) > 1
    return [f"{text} For those, give --outcome one column." if is_columns else text]
