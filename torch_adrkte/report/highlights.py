"""The findings that a reader must not miss, each with its direction and size."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from torch_adrkte.analysis.close_ups import CloseUp, Span
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.analysis.slices import Breakdown
from torch_adrkte.data.faults import ALARM_LEVEL
from torch_adrkte.report import moves
from torch_adrkte.report.amounts import confidence, gap_cells, is_rate, ordinal
from torch_adrkte.report.gallery import hints
from torch_adrkte.report.moves import Move, mean_name, subject
from torch_adrkte.text import listing, quoted, versus

FAR_TAIL = 0.95
USUAL_COUNT, MOST = 4, 8


class Highlight(NamedTuple):
    """A sentence without its full stop, and how sure its size is."""

    claim: str
    detail: str = ""
    sign: int = 0
    judgement: str = ""
    """Either "better" or "worse", if the user said which way is which."""
    is_of_segments: bool = False

    @property
    def sentence(self) -> str:
        return f"{self.claim}, which is {self.judgement}." if self.judgement else f"{self.claim}."


def highlights(metrics: Sequence[Findings]) -> list[Highlight]:
    """Each metric's strongest rise, fall and finding of segments; and more if there is room."""
    firsts, others = [], []
    for findings in metrics:
        found = [*_of_metric(findings)]
        kinds: dict[int | None, Highlight] = {}
        for each in found:
            kinds.setdefault(None if each.is_of_segments else each.sign, each)
        firsts.append([*kinds.values()])
        others.append([each for each in found if each not in firsts[-1]])
    needed = _in_turns(firsts)[:MOST]
    return needed + _in_turns(others)[: max(USUAL_COUNT - len(needed), 0)]


def open_questions(metrics: Sequence[Findings]) -> list[Highlight]:
    """With no finding: any effect that changes over time, or else how large one could be."""
    found = []
    for findings in metrics:
        unsteady = [_over_time(findings, each) for each in findings.leading if each.is_unsteady]
        found.append(unsteady or [*_room(findings)])
    return _in_turns(found)[:USUAL_COUNT]


def _in_turns(by_metric: list[list[Highlight]]) -> list[Highlight]:
    return [each for turn in zip_longest(*by_metric) for each in turn if each]


def _of_metric(findings: Findings) -> Iterator[Highlight]:
    for close_up in findings.leading:
        differs, periods = findings.differs(close_up.pair), close_up.periods
        if not (close_up.is_unsteady and periods):
            yield from [_of_pair(findings, close_up)] if differs else []
        elif differs or findings.adjusted(periods.pvalue) < ALARM_LEVEL:
            # An effect that plainly changes over time is real, though it may sum to 0.
            yield _over_time(findings, close_up)
    for close_up in findings.leading:
        for by in close_up.segments:
            yield from (
                x._replace(is_of_segments=True) for x in _of_segments(findings, close_up, by)
            )


def _room(findings: Findings) -> Iterator[Highlight]:
    """Nothing unless every pair's difference of means was estimated, and may be 0."""
    means = [each.telling_means for each in findings.leading]
    spans = [findings.span(each) for each in means if each and each.standard_error]
    if len(spans) == findings.n_pairs and not any(each.sign for each in spans):
        widest = Span(0, min(each.low for each in spans), max(each.high for each in spans))
        interval = gap_cells(widest, is_rate(findings))[1] + " points" * is_rate(findings)
        pair = f", for {versus(findings.leading[0].pair.arms)}" * (findings.n_pairs == 1)
        yield Highlight(
            f"The log leaves room for {mean_name(findings)} to move by {interval}{pair}"
        )


def _does(close_up: CloseUp, what: str, sizes: str = "") -> str:
    first, second = map(quoted, close_up.pair.arms)
    return f"Arm {first} {what} against arm {second}" + f": {sizes}" * bool(sizes)


def _intervals(findings: Findings, *intervals: str) -> str:
    return f"{confidence(findings)} interval{'s' * (len(intervals) > 1)} {listing(intervals)}"


def _told(findings: Findings, close_up: CloseUp, move: Move, where: str = "") -> Highlight:
    sign = move.span.sign
    judgement = {1: "better", -1: "worse"}.get(sign * findings.better * move.is_metric, "")
    claim = _does(close_up, move.phrase + where)
    return Highlight(claim, _intervals(findings, move.interval), sign, judgement)


def _of_pair(findings: Findings, close_up: CloseUp) -> Highlight:
    """By the first of these that the log is sure of: a far tail, the mean, a share, percentiles."""
    means, percentiles = close_up.means, moves.percentile_moves(findings, close_up)
    found = [moves.mean_move(findings, means)] if means and findings.means_differ(close_up) else []
    if found and (opposed := [x for x in percentiles if x.span.sign != found[0].span.sign]):
        # Which of the two matters more is not ours to judge.
        claim = f"{_does(close_up, found[0].phrase)}, but {opposed[0].phrase}"
        return Highlight(claim, _intervals(findings, found[0].interval, opposed[0].interval))
    if len({move.span.sign for move in percentiles}) > 1:
        return _spread(findings, close_up, percentiles)
    if findings.measure.kind == "long tail" and means:
        least = 2 * abs(means.estimate / (means.means[1] or 1))
        found[:0] = [x for x in percentiles if x.level >= FAR_TAIL and abs(x.ratio) > least]
    found += moves.share_moves(findings, close_up) + percentiles
    if found := found or moves.region_moves(findings, close_up):
        return _told(findings, close_up, found[0])
    joint = "joint " if len(findings.log._subjects) > 1 else ""
    seen = listing(hints(findings, close_up.pair))
    detail = f"It seems to have {seen}" if seen else "The log is too short to say by how much"
    return Highlight(
        _does(close_up, f"changes the {joint}distribution of {subject(findings)}"), detail
    )


def _spread(findings: Findings, close_up: CloseUp, percentiles: list[Move]) -> Highlight:
    """The surest percentile that rose and the surest that fell."""
    surest = {move.span.sign: move for move in reversed(percentiles)}
    both = sorted(surest.values(), key=lambda move: move.level)
    sizes = [f"its {ordinal(each.level)} by {gap_cells(each.span, False)[0]}" for each in both]
    verb = "spreads out" if both[1].span.sign > 0 else "draws in"
    claim = _does(close_up, f"{verb} {subject(findings)}", f"it moves {listing(sizes)}")
    return Highlight(claim, _intervals(findings, *(each.interval for each in both)))


def _over_time(findings: Findings, close_up: CloseUp) -> Highlight:
    """By the mean over all rounds, if it surely moved and no period surely moved the other way."""
    assert close_up.periods is not None and close_up.overall is not None
    overall = moves.mean_move(findings, close_up.overall)
    spans = [findings.span(each) for each in close_up.periods.estimated]
    start, end, size = (
        gap_cells(x, overall.is_share)[0] for x in (spans[0], spans[-1], overall.span)
    )
    sizes = f"{start} in the first period and {end} in the last"
    if overall.span.sign and all(each.sign != -overall.span.sign for each in spans):
        told = _told(findings, close_up, overall, " over all rounds")
        return told._replace(detail=f"{told.detail}. It changes over time: {sizes}")
    claim = _does(close_up, f"moves {overall.what} unevenly over time", sizes)
    return Highlight(claim, f"Over all rounds {size}, {_intervals(findings, overall.interval)}")


def _of_segments(findings: Findings, close_up: CloseUp, by: Breakdown) -> Iterator[Highlight]:
    """That the segments differ; or a segment's own effect, if the whole log shows none."""
    sure = [each for each in by.slices if each.adjusted_pvalue < findings.alpha]
    if by.adjusted_pvalue < findings.alpha:
        least, *_, most = sorted(by.estimated, key=lambda each: each.estimate)
        cells = [
            (*gap_cells(findings.segment_span(x), is_rate(findings)), x) for x in (most, least)
        ]
        sizes = listing([f"{size} for {quoted(each.name)}" for size, _, each in cells])
        claim = _does(close_up, f"moves {mean_name(findings)} unevenly by {quoted(by.by)}", sizes)
        yield Highlight(claim, _intervals(findings, *(interval for _, interval, _ in cells)))
    elif sure and not findings.differs(close_up.pair):
        best = min(sure, key=lambda each: each.pvalue)
        move = Move(mean_name(findings), findings.segment_span(best), is_rate(findings))
        if move.span.sign:
            yield _told(findings, close_up, move, f" where {quoted(by.by)} is {quoted(best.name)}")
