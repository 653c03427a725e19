"""A pair's means, in plain words, each captioned as what it is."""

from torch_adrkte.analysis.close_ups import CloseUp
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.report.amounts import confidence, gap_cells, is_rate, lift_cells
from torch_adrkte.report.numerals import number, p_equals, percent
from torch_adrkte.text import quoted

CLIPPED = "Noise put an estimate outside the range that the outcome can have. That limit is shown."


def mean_sentences(findings: Findings, close_up: CloseUp) -> list[str]:
    """If rounds weigh unevenly there are two means, and the one that tells more comes first."""
    means, overall, telling = close_up.means, close_up.overall, close_up.telling_means
    assert means is not None and overall is not None and telling is not None
    noun = "rates" if is_rate(findings) else "means"
    if close_up.has_uneven_weights:
        sentences = [
            _compared(findings, means, f"{noun}, weighted towards the rounds that explored,"),
            _compared(findings, overall, f"{noun} over all rounds"),
        ][:: -1 if close_up.is_unsteady else 1]
    else:
        sentences = [_compared(findings, telling, noun)]
    floor, ceiling = findings.measure.limits
    shown = (*means.means, *(overall.means if close_up.has_uneven_weights else ()))
    sentences += [CLIPPED] * (not floor <= min(shown) <= max(shown) <= ceiling)
    if (nonzero := close_up.nonzero) is not None:
        sentences.append(_compared(findings, nonzero, "shares above 0", is_share=True))
        sentences += _where_positive(telling, nonzero) * (floor == 0)
    return sentences + _over_time(findings, close_up)


def _compared(findings: Findings, means: MeanResult, what: str, is_share: bool = False) -> str:
    is_share = is_share or is_rate(findings)
    floor, ceiling = (0, 1) if is_share else findings.measure.limits
    first, second = (min(max(mean, floor), ceiling) for mean in means.means)
    if is_share:
        values = percent(first, second), percent(second, first)
    else:
        scale = min(8 * means.standard_error, 30 * abs(first - second) or float("inf"))
        values = number(first, scale), number(second, scale)
    under = (f"{x} under arm {quoted(arm)}" for x, arm in zip(values, means.arms, strict=True))
    pvalue = findings.adjusted(means.pvalue)
    reading = "The" if pvalue < findings.alpha else "No evidence that the"
    adjusted = "adjusted " if findings.n_tests > 1 else ""
    size, interval = gap_cells(findings.span(means), is_share)
    text = (
        f"{reading} {what} differ ({adjusted}{p_equals(pvalue)}): {' and '.join(under)}, a "
        f"difference of {size} ({confidence(findings)} interval {interval})"
    )
    lift = findings.lift(means)
    return "{}, or {} ({}).".format(text, *lift_cells(lift)) if lift else f"{text}."


def _where_positive(means: MeanResult, nonzero: MeanResult) -> list[str]:
    if min(*means.means, *nonzero.means) <= 0:
        return []
    first, second = (
        f"{number(mean / share)} under arm {quoted(arm)}"
        for mean, share, arm in zip(means.means, nonzero.means, means.arms, strict=True)
    )
    return [
        f"Where the outcome is above 0, its mean is {first} and {second}. This is descriptive "
        "and not an effect: the arms may bring different people above 0."
    ]


def _over_time(findings: Findings, close_up: CloseUp) -> list[str]:
    if not (close_up.is_unsteady and close_up.periods):
        return []
    first, *_, last = close_up.periods.estimated
    start, end = (gap_cells(findings.span(each), is_rate(findings))[0] for each in (first, last))
    return [f"The difference changes over time: {start} in the first period, {end} in the last."]
