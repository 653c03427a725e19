"""The words in which ``adr-kte monitor`` gives its answer."""

import math

from torch_adrkte.cli.standing import Progress, Standing
from torch_adrkte.monitor.description import CLEAR, Period, Summary
from torch_adrkte.monitor.family import Family
from torch_adrkte.monitor.summary import explain_fall, show_exp
from torch_adrkte.report.numerals import number, percent, pvalue
from torch_adrkte.report.wrapping import bullets, paragraph
from torch_adrkte.results import table
from torch_adrkte.text import all_quoted, counted, quoted, shorten

MOST_ROWS, FEWEST_ROWS = 12, 5
MOST_WAYS, MOST_FALLS, MOST_WARNINGS = 5, 3, 3
WHICH_WAY = "Which way (a description, weighted by the probabilities; not part of the guarantee)"
PERIODS = {"since": "Since then", "latest": "Lately"}


def monitor_blocks(progress: Progress) -> list[str]:
    """The printout, as blocks of text."""
    if not progress.pairs:
        return [paragraph("The log does not show two arms yet, so there is nothing to compare.")]
    family, doubts = progress.family, progress.doubts
    if len(doubts) > MOST_WARNINGS:
        more = counted(len(doubts) - MOST_WARNINGS, "more warning")
        doubts = (*doubts[:MOST_WARNINGS], f"--json gives {more}.")
    return [
        *(_one_pair(progress.pairs[0]) if family is None else _many_pairs(progress, family)),
        f"New rounds in this run: {progress.n_new:,}",
        bullets("Warnings", doubts),
        bullets("Notes", progress.notes),
    ]


def _one_pair(pair: Standing) -> list[str]:
    return [
        "\n".join(pair.result._figures()),
        paragraph(_fall(pair)),
        bullets(WHICH_WAY, [_way(pair)] if pair.differs else []),
    ]


def _many_pairs(progress: Progress, family: Family) -> list[str]:
    differing = [pair for pair in progress.ranked if pair.differs]
    falls = [
        f"Arm {quoted(pair.result.arms[0])}. {_fall(pair)}"
        for pair in differing
        if pair.result._has_fallen
    ]
    return [
        _heading(progress, family),
        _table(progress),
        bullets("Evidence that has fallen", _at_most(falls, MOST_FALLS)),
        bullets(WHICH_WAY, _at_most([*map(_way, differing)], MOST_WAYS)),
    ]


def _heading(progress: Progress, family: Family) -> str:
    n_pairs, ranked = len(progress.pairs), progress.ranked
    differing = [pair.result.arms[0] for pair in ranked if pair.differs]
    n_faulty = sum(not pair.result.reliable for pair in ranked)
    verdicts = [f"no verdict on {counted(n_faulty, 'arm')}"] if n_faulty else []
    if differing:
        verb = "differs" if len(differing) == 1 else "differ"
        verdicts.insert(0, f"{len(differing):,} of {n_pairs:,} {verb} from the control")
    elif n_faulty < n_pairs:
        verdicts.insert(0, "no difference shown so far")
    rows = [
        ("Rounds", f"{progress.n_rounds:,}"),
        (
            "An arm rejects at",
            f"an e-value of {number(1 / family.plan.alpha)}, as {n_pairs:,} share the level",
        ),
        (f"At level {family.alpha:g}", "; ".join(verdicts)),
    ]
    if progress.has_units:
        passed = f"{family.n_rows - progress.n_rounds:,} later rows passed over"
        rows.insert(0, ("Units", f"{progress.n_rounds:,} (first rows only; {passed})"))
    return f"Monitor of {n_pairs:,} arms against arm {quoted(family.control)}\n{table(rows)}"


def _table(progress: Progress) -> str:
    ranked = progress.ranked
    n_notable = sum(pair.differs or not pair.result.reliable for pair in ranked)
    length = MOST_ROWS if len(ranked) <= MOST_ROWS else min(max(n_notable, FEWEST_ROWS), MOST_ROWS)
    rows = [
        (
            shorten(pair.result.arms[0], 30),
            f"{pair.result.n_rounds:,}",
            f"{pair.result.counts[0]:,}",
            show_exp(pair.result.log_evalue),
            pvalue(progress.adjusted(pair)),
            _verdict(pair),
        )
        for pair in ranked[:length]
    ]
    lines = [table(rows, ("Arm", "Rounds", "Draws", "E-value", "Adjusted p", "Verdict"))]
    if rest := ranked[length:]:
        also = [pair.result.arms[0] for pair in rest if pair.differs]
        named = f" Of those, these differ too: {all_quoted(also, 30)}." if also else ""
        lines.append(paragraph(f"--json gives the other {counted(len(rest), 'arm')}.{named}"))
    if any(pair.result.n_rounds < progress.n_rounds for pair in ranked[:length]):
        lines.append("An arm's rounds are those in which both it and the control could be drawn.")
    return "\n".join(lines)


def _verdict(pair: Standing) -> str:
    result = pair.result
    if not result.reliable:
        return "none: see the warnings"
    if not result.rejected:
        return "no difference shown" if result.n_rounds else "not on offer yet"
    change = pair.description and pair.description.change
    since = f"; gap has {change}" if change else ""
    if result._has_fallen:
        since = "; evidence has fallen"
    return f"differs (round {result.stopping_round:,}{since})"


def _at_most(items: list[str], limit: int) -> list[str]:
    if len(items) <= limit:
        return items
    return [*items[:limit], f"--json gives the same for {counted(len(items) - limit, 'more arm')}."]


def _fall(pair: Standing) -> str:
    return explain_fall(pair.result, f" ({', '.join(filter(None, [pair.place, pair.time]))})")


def _way(pair: Standing) -> str:
    arm, control = map(quoted, pair.result.arms)
    if pair.description is None:
        return f"For arm {arm}, no mean or range of one outcome column stands out."
    summary, (first, *later) = pair.description
    sentences = [
        f"Arm {arm} had a {first.way} {_measure(summary, quoted(pair.outcome))} than arm "
        f"{control} in {_span(first)}: {_figures(summary, first)}."
    ]
    for period in later:
        way = "no clear gap" if period.way == "unclear" else period.way
        sentences.append(
            f"{PERIODS[period.name]} ({_span(period)}): {way}, {_figures(summary, period)}."
        )
    return " ".join(sentences)


def _span(period: Period) -> str:
    return f"rounds {period.rounds.start + 1:,} to {period.rounds.stop:,}"


def _measure(summary: Summary, outcome: str) -> str:
    if summary.bounds is None:
        return f"mean of {outcome}"
    low, high = summary.bounds
    scale = high - low if math.isfinite(high - low) else None
    limits = [
        f"{word} {number(end, scale and min(scale, abs(end)))}"
        for word, end in (("over", low), ("at or under", high))
        if math.isfinite(end)
    ]
    return f"share of {outcome} {' and '.join(limits)}"


def _figures(summary: Summary, period: Period) -> str:
    """Where there is no clear gap, the margin tells a small gap from too few rounds."""
    margin = CLEAR * period.error
    if summary.bounds is None:
        first, second, reach = (number(x, 10 * margin) for x in (*period.figures, margin))
    else:
        first, second = map(percent, period.figures)
        reach = f"{number(100 * margin, 1000 * margin)} points"
    is_loose = period.way == "unclear" and margin > 0
    return f"{first} against {second}" + (f", give or take {reach}" if is_loose else "")
