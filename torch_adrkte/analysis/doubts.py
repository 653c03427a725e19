"""The warnings that come from a log's findings, and not from its checks."""

from torch_adrkte.analysis.findings import Findings
from torch_adrkte.analysis.slices import AFFECTED, FEWEST_EVENTS
from torch_adrkte.data.labels import Label
from torch_adrkte.data.support import ArmSupport, overlap_doubt
from torch_adrkte.inference.comparison import Comparison
from torch_adrkte.text import all_quoted, counted, listing, quoted, versus

MOST_SEPARATE_DOUBTS = 2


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


def metric_doubts(findings: Findings) -> list[str]:
    return [*_drift_doubts(findings), *_segment_doubts(findings), *_rarity_doubts(findings)]


def untested_doubts(findings: Findings, fullest: Findings) -> list[str]:
    """Say where a metric's blanks left it fewer pairs to test than another metric has."""
    if (count := len(fullest.tested) - len(findings.tested)) <= 0:
        return []
    return [
        f"Only {counted(findings.n_rows, 'row')} have a value of {quoted(findings.name)}, so "
        f"{counted(count, 'more pair')} of arms could not be tested on it."
    ]


def _drift_doubts(findings: Findings) -> list[str]:
    unsteady = [each for each in findings.leading if each.is_unsteady]
    if not unsteady:
        return []
    pairs = listing([versus(each.pair.arms) for each in unsteady], limit=3)
    pvalue = findings.adjusted(min(each.periods.pvalue for each in unsteady if each.periods))
    weighted = " The weighted mean and the percentiles favour the rounds that explored."
    return [
        f"The effect on {quoted(findings.name)} is not steady: it changes over time, for {pairs} "
        f"(p = {max(pvalue, 1e-300):.1g}). A mean over the whole log may not say what the arm does "
        "now, so look at the periods."
        + weighted
        * any(each.has_uneven_weights for each in unsteady)
    ]


def _segment_doubts(findings: Findings) -> list[str]:
    breakdowns = (by for close_up in findings.leading for by in close_up.segments)
    return [
        f"The arms' counts do not fit their probabilities in some segments of {quoted(by.by)}, "
        "which were not estimated. If an arm was not on offer there, no result can be trusted: "
        "leave those rows out with --where. If the arm can affect that column, none of its "
        "segments can be: --by is for what was known before the draw."
        for by in breakdowns
        if any(each.reason == AFFECTED for each in by.slices)
    ]


def _rarity_doubts(findings: Findings) -> list[str]:
    """Say where nearly all outcomes are equal, as clicks are: many rounds, but a small sample."""
    comparison, name = findings.comparison, quoted(findings.name)
    if findings.events is None:
        return []
    usual, events = findings.events
    if not 0 < sum(events.values()) < comparison.n_rounds / 2:
        return []
    totals = [sum(events.get(arm, 0) for arm in pair.arms) for pair in comparison if pair.supported]
    scarce = [total for total in totals if total < FEWEST_EVENTS]
    if not scarce:
        return []
    if len(comparison) == 1:
        rounds = counted(scarce[0], "round")
        where = f"On these two arms, outcome {name} is {usual:g} in all but {rounds}"
    else:
        where = (
            f"In {len(scarce):,} of the pairs tested, fewer than {FEWEST_EVENTS} rounds have an "
            f"outcome {name} other than {usual:g}"
        )
    return [f"{where}. With so few events, neither a small p-value nor a large one says much."]
