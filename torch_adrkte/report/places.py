"""How and where one pair of arms differs, in plain words."""

import math
from itertools import groupby

import numpy as np

from torch_adrkte.analysis.findings import CloseUp, Findings
from torch_adrkte.inference.changes import in_words
from torch_adrkte.inference.distributions import DistributionEffects, Region
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.report.numerals import number, p_equals, percent, points
from torch_adrkte.report.proportions import share_sentences
from torch_adrkte.text import listing, quoted

MOST_PLACES = 4
TOO_WIDE = "The confidence bands are too wide to say where."
OUTSIDE = " Noise can put an estimated mean outside the range of the outcomes, as here."


def describe(findings: Findings, close_up: CloseUp) -> list[str]:
    """The sentences that follow a pair's verdict."""
    changes = findings.changes(close_up.pair)
    carried = [in_words(changes, close_up.pair.arms)] if changes else []
    return [*carried, *_estimates(findings, close_up, is_hinted=bool(changes))]


def _estimates(findings: Findings, close_up: CloseUp, is_hinted: bool) -> list[str]:
    differs, effects, means = findings.differs(close_up.pair), close_up.effects, close_up.means
    if close_up.shares is not None:
        return share_sentences(close_up.shares, differs)
    if effects is None or means is None:
        return [*(_typical_rounds(findings, close_up) if differs else []), _no_means(findings)]
    if len(effects.thresholds) == 1:
        return ["Every outcome on these two arms is the same, so there is nothing to compare."]
    places = _places(effects)
    if differs and not places:
        places = [TOO_WIDE if is_hinted else f"{TOO_WIDE} {_peaks(findings, close_up)}"]
    elif not differs and places:
        places = [f"A second look, not the test's finding: {place}" for place in places]
    elif not differs and len(effects.thresholds) > 2:
        places = [_room(effects)]
    outcomes = findings.log.Y
    is_outside = min(means.means) < outcomes.min() or max(means.means) > outcomes.max()
    return [*places, _means(findings, means) + (OUTSIDE if is_outside else "")]


def mean_difference(findings: Findings, means: MeanResult) -> tuple[str, str]:
    """The difference in means and its interval, to the digits that the log supports."""
    low, high = means.confidence_interval(findings.confidence_level)
    estimate, start, end = (number(x, 2 * (high - low)) for x in (means.estimate, low, high))
    return estimate, f"{start} to {end}"


def confidence(findings: Findings) -> str:
    return f"{100 * (1 - findings.alpha):g}%"


def outcome_value(value: float, effects: DistributionEffects) -> str:
    """An outcome, to enough digits to tell it from the neighbouring thresholds."""
    distances = np.abs(effects.thresholds.numpy() - value)
    return number(value, 100 * distances[distances > 0].min(initial=abs(value) or 1))


def _means(findings: Findings, means: MeanResult) -> str:
    estimate, interval = mean_difference(findings, means)
    scale = 8 * means.standard_error
    first, second = (
        f"{number(mean, scale)} under arm {quoted(label)}"
        for mean, label in zip(means.means, means.arms, strict=True)
    )
    pvalue = findings.mean_pvalue(means)
    reading = "The means differ" if pvalue < findings.alpha else "No evidence that the means differ"
    adjusted = "adjusted " if findings.n_pairs > 1 else ""
    return (
        f"{reading} ({adjusted}{p_equals(pvalue)}): {first} and {second}, a difference of "
        f"{estimate} ({confidence(findings)} interval {interval})."
    )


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
    value = outcome_value(thresholds[index], effects)
    if more + fewer <= 1:
        event, arm = f"of {value} or less", lower
    else:
        event, arm, more, fewer = f"above {value}", upper, 1 - fewer, 1 - more
    if len(thresholds) == 2:
        event = f"of {outcome_value(thresholds[int(arm == upper)], effects)}"
    return (
        f"Outcomes {event} are more common under arm {quoted(arm)}: {percent(more)} against "
        f"{percent(fewer)} (a gap of at least {points(surely[index], math.floor)} points)."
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
        f"{outcome_value(findings.log.Y[int(rounds[0])].item(), close_up.effects)} under arm "
        f"{quoted(label)}"
        for label, rounds in close_up.result.typical_rounds(1).items()
    )
    return f"As a hint, the test saw an excess of outcomes near {first}, and near {second}."


def _typical_rounds(findings: Findings, close_up: CloseUp) -> list[str]:
    return [
        f"The outcomes that most set arm {quoted(label)} apart are at "
        f"{listing([findings.log.where(row) for row in rounds.tolist()])}."
        for label, rounds in close_up.result.typical_rounds(3).items()
    ]


def _no_means(findings: Findings) -> str:
    text = "Each outcome holds several numbers, so there is no test of means and no quantiles."
    is_columns = len(findings.log.outcome_names) > 1
    return f"{text} For those, give --outcome one column." if is_columns else text
