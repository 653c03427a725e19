"""The findings that a reader must not miss, each with its direction and size."""

from collections.abc import Iterator
from typing import NamedTuple

import torch

from torch_adrkte.analysis.close_ups import CloseUp, Span
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.analysis.slices import Breakdown
from torch_adrkte.data.faults import ALARM_LEVEL
from torch_adrkte.inference.distributions import DistributionEffects
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.inference.shares import CategoryShares
from torch_adrkte.report.amounts import confidence, gap_cells, is_rate, lift_cells, ordinal
from torch_adrkte.report.numerals import number, percent, signed
from torch_adrkte.report.places import surest_event
from torch_adrkte.text import all_quoted, listing, quoted, versus

LEVELS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
FAR_TAIL = 0.95
MOST_PAIRS = 3


class Highlight(NamedTuple):
    """A sentence without its full stop, and how sure its size is."""

    claim: str
    detail: str = ""
    sign: int = 0
    judgement: str = ""
    """Either "better" or "worse", if the user said which way is which."""


class _Move(NamedTuple):
    """One statistic's change from the second arm to the first."""

    what: str
    span: Span
    is_share: bool = False
    aside: str = ""
    """Its relative size, or both arms' values."""

    def highlight(self, findings: Findings, close_up: CloseUp, where: str = "") -> Highlight:
        (size, interval), sign = gap_cells(self.span, self.is_share), self.span.sign
        verb, aside = "raises" if sign > 0 else "lowers", f" ({self.aside})" if self.aside else ""
        claim = _does(close_up, f"{verb} {self.what} by {size.lstrip('+-')}{aside}{where}")
        judgement = {1: "better", -1: "worse"}.get(sign * findings.better, "")
        return Highlight(claim, f"{confidence(findings)} interval {interval}", sign, judgement)


def highlights(findings: Findings) -> list[Highlight]:
    """Of the strongest pairs that differ, and then of segments. Empty if nothing does."""
    differing = [
        each for each in findings.leading if findings.differs(each.pair) or _swings(findings, each)
    ]
    found = [
        _over_time(findings, each) if each.is_unsteady else _of_pair(findings, each)
        for each in differing[:MOST_PAIRS]
    ]
    by_segment = [
        highlight
        for close_up in findings.leading
        for by in close_up.segments
        for highlight in _of_segments(findings, close_up, by)
    ]
    return found + by_segment[:MOST_PAIRS]


def open_questions(findings: Findings) -> list[Highlight]:
    """With no finding: any effect that changes over time, or else how large one could be."""
    unsteady = [_over_time(findings, each) for each in findings.leading if each.is_unsteady]
    return unsteady[:MOST_PAIRS] or [Highlight(text) for text in filter(None, [_room(findings)])]


def _swings(findings: Findings, close_up: CloseUp) -> bool:
    """Whether the effect plainly changes over time. Then it is real, though it may sum to 0."""
    periods = close_up.periods if close_up.is_unsteady else None
    return periods is not None and findings.adjusted(periods.pvalue) < ALARM_LEVEL


def _room(findings: Findings) -> str:
    """Empty unless every pair's difference of means was estimated."""
    means = [each.telling_means for each in findings.leading]
    spans = [findings.span(each) for each in means if each and each.standard_error]
    if len(spans) < findings.n_pairs:
        return ""
    widest = Span(0, min(each.low for each in spans), max(each.high for each in spans))
    interval = gap_cells(widest, is_rate(findings))[1] + " points" * is_rate(findings)
    pair = f", for {versus(findings.leading[0].pair.arms)}" * (findings.n_pairs == 1)
    return f"The log leaves room for {_mean_of(findings)} to move by {interval}{pair}"


def subject(findings: Findings) -> str:
    """What was measured, as it follows "the distribution of"."""
    return all_quoted(findings.log.outcome_names, limit=4)


def _does(close_up: CloseUp, what: str, sizes: str = "") -> str:
    first, second = map(quoted, close_up.pair.arms)
    return f"Arm {first} {what} against arm {second}" + f": {sizes}" * bool(sizes)


def _of_pair(findings: Findings, close_up: CloseUp) -> Highlight:
    """By the first of these that the log is sure of: a far tail, the mean, a share, percentiles."""
    means, name = close_up.means, subject(findings)
    percentiles = [*_percentiles(findings, close_up.effects)] if close_up.effects else []
    moves = [_mean(findings, means)] if means and findings.means_differ(close_up) else []
    if findings.measure.kind == "long tail" and means:
        least = 2 * abs(means.estimate / (means.means[1] or 1))
        moves[:0] = [
            move for level, size, move in percentiles if level >= FAR_TAIL and size > least
        ]
    if (nonzero := close_up.nonzero) and (span := findings.span(nonzero)).sign:
        moves.append(_Move(f"how often {name} is above 0", span, True))
    moves += _shares(findings, close_up.shares) if close_up.shares else []
    if moves:
        return moves[0].highlight(findings, close_up)
    if len({move.span.sign for *_, move in percentiles}) > 1:
        return _spread(findings, close_up, percentiles)
    if percentiles:
        return percentiles[0][2].highlight(findings, close_up)
    if close_up.effects and close_up.effects.regions:
        event, span = surest_event(close_up.effects)
        move = _Move(f"how often {name} is {event}", span, True)
        # A share at or below some value rises as the outcome falls.
        return move.highlight(findings, close_up)._replace(judgement="")
    joint = "joint " if len(findings.log.outcome_names) > 1 else ""
    hints = listing([*map(str, findings.changes(close_up.pair))])
    detail = f"It seems to have {hints}" if hints else "The log is too short to say by how much"
    return Highlight(_does(close_up, f"changes the {joint}distribution of {name}"), detail)


def _over_time(findings: Findings, close_up: CloseUp) -> Highlight:
    assert close_up.periods is not None and close_up.overall is not None
    first, *_, last = close_up.periods.estimated
    start, end, (size, interval) = (
        gap_cells(findings.span(each), is_rate(findings))
        for each in (first, last, close_up.overall)
    )
    sizes = f"{start[0]} in the first period, {end[0]} in the last, and {size} over all rounds"
    claim = _does(close_up, f"moves {_mean_of(findings)} unevenly over time", sizes)
    return Highlight(claim, f"Over all rounds, the {confidence(findings)} interval is {interval}")


def _mean_of(findings: Findings) -> str:
    return f"the {'rate' if is_rate(findings) else 'mean'} of {subject(findings)}"


def _mean(findings: Findings, means: MeanResult) -> _Move:
    lift = findings.lift(means)
    aside = lift_cells(lift)[0] if lift else ""
    return _Move(_mean_of(findings), findings.span(means), is_rate(findings), aside)


def _percentiles(
    findings: Findings, effects: DistributionEffects
) -> Iterator[tuple[float, float, _Move]]:
    """Those that surely moved, with their levels and relative sizes. The surest size is first."""
    if findings.measure.kind in ("rate", "few values"):
        return
    levels = findings.levels or LEVELS
    bases = effects.quantiles(levels)[effects.arms[1]].estimate.tolist()
    spans = [Span(*each) for each in torch.stack(effects.quantile_differences(levels)).T.tolist()]
    found = [each for each in zip(levels, bases, spans, strict=True) if each[2].sign]
    for level, base, span in sorted(found, key=lambda x: -max(x[2].low, -x[2].high)):
        size = span.estimate / base if base > 0 and findings.measure.limits[0] == 0 else 0.0
        aside = f"{signed(number(100 * size, 1000 * size))}%" if size else ""
        if span.high - span.low < float("inf"):
            what = f"the {ordinal(level)} of {subject(findings)}"
            yield level, abs(size), _Move(what, span, aside=aside)


def _spread(
    findings: Findings, close_up: CloseUp, percentiles: list[tuple[float, float, _Move]]
) -> Highlight:
    """The surest percentile that rose and the surest that fell."""
    surest = {move.span.sign: (level, move.span) for level, _, move in reversed(percentiles)}
    lower, upper = sorted(surest.values())
    sizes = [f"its {ordinal(level)} by {gap_cells(x, False)[0]}" for level, x in (lower, upper)]
    verb = "spreads out" if upper[1].sign > 0 else "draws in"
    claim = _does(close_up, f"{verb} {subject(findings)}", f"it moves {listing(sizes)}")
    intervals = listing([gap_cells(span, False)[1] for _, span in (lower, upper)])
    return Highlight(claim, f"{confidence(findings)} intervals {intervals}")


def _shares(findings: Findings, shares: CategoryShares) -> list[_Move]:
    """The category that surely moved the most, if any did."""
    _, low, high = shares.difference
    place = int(torch.maximum(low, -high).argmax())
    span = Span(*(float(curve[place]) for curve in shares.difference))
    what = f"the share of {quoted(shares.categories[place])} in {subject(findings)}"
    new, old = (float(band.estimate[place]) for band in shares.shares.values())
    return (
        [_Move(what, span, True, f"from {percent(old, new)} to {percent(new, old)}")]
        if span.sign
        else []
    )


def _of_segments(findings: Findings, close_up: CloseUp, by: Breakdown) -> Iterator[Highlight]:
    """That the segments differ; or a segment's own effect, if the whole log shows none."""
    sure = [each for each in by.slices if each.adjusted_pvalue < findings.alpha]
    if by.adjusted_pvalue < findings.alpha:
        least, *_, most = sorted(by.estimated, key=lambda each: each.estimate)
        cells = [
            (gap_cells(findings.segment_span(x), is_rate(findings)), x.name) for x in (most, least)
        ]
        sizes = listing([f"{size} for {quoted(name)}" for (size, _), name in cells])
        claim = _does(close_up, f"moves {_mean_of(findings)} unevenly by {quoted(by.by)}", sizes)
        intervals = listing([interval for (_, interval), _ in cells])
        yield Highlight(claim, f"{confidence(findings)} intervals {intervals}")
    elif sure and not findings.differs(close_up.pair):
        best = min(sure, key=lambda each: each.pvalue)
        move = _Move(_mean_of(findings), findings.segment_span(best), is_rate(findings))
        if move.span.sign:
            yield move.highlight(
                findings, close_up, f" where {quoted(by.by)} is {quoted(best.name)}"
            )
