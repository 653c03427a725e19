"""Whether the arms differ, which way and by how much. No evidence is never called no effect."""

from collections import Counter
from typing import NamedTuple

from torch_adrkte.analysis.close_ups import CloseUp
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.analysis.overview import Overview
from torch_adrkte.data.support import lack_of_support
from torch_adrkte.inference.comparison import ADJUSTMENTS
from torch_adrkte.report.highlights import Highlight, highlights, open_questions
from torch_adrkte.report.moves import subject
from torch_adrkte.report.numerals import p_equals
from torch_adrkte.text import counted, listing, quoted, sentence, versus

NOT_NO_EFFECT = "No evidence does not show that the arms are alike: the log may be too small."
SOUND = "The log passed its checks, and raised no warning."


class Verdict(NamedTuple):
    tone: str
    """One of "differ", "open" and "distrust"."""
    headline: str
    lead: Highlight | None
    """What the headline says, if it is a finding."""
    others: list[Highlight]
    detail: str
    """What the tests found."""
    trust: str


def verdict(overview: Overview) -> Verdict:
    metrics = overview.metrics
    claim, detail = tests_of(metrics[0]) if len(metrics) == 1 else _of_metrics(overview)
    if overview.faults:
        distrust = f"Do not rely on this result: {overview.faults[0].summary}."
        return Verdict("distrust", distrust, None, [], f"Taken at face value: {claim} {detail}", "")
    if not (found := highlights(metrics)):
        return Verdict("open", claim, None, open_questions(metrics), detail, _trust(overview))
    lead, *others = found
    is_whole = any(each.differing for each in metrics)
    detail = f"{claim} {detail}" if is_whole else "The test of the whole log finds no difference."
    return Verdict("differ", lead.sentence, lead, others, detail, _trust(overview))


def tests_of(findings: Findings) -> tuple[str, str]:
    """What the tests say of one metric: a claim, and a detail."""
    return _of_one_pair(findings) if findings.n_pairs == 1 else _of_many(findings)


def _trust(overview: Overview) -> str:
    if not overview.doubts:
        return SOUND
    is_unsteady = any(each.is_unsteady for metric in overview.metrics for each in metric.leading)
    count = len(overview.doubts)
    gist = "the effect changes over time. See" if is_unsteady else "see"
    return f"Read with care: {gist} the {f'{count} warnings' if count > 1 else 'warning'} below."


def _of_metrics(overview: Overview) -> tuple[str, str]:
    changed = [subject(each) for each in overview.metrics if each.differing]
    others = [subject(each) for each in overview.metrics if each.tested and not each.differing]
    test = f"adjusted {p_equals(overview.pvalue)}"
    if not any(each.tested for each in overview.metrics):
        return tests_of(overview.metrics[0])
    if changed:
        rest = f"There is no evidence either way for {listing(others)}." if others else ""
        return f"Arms differ in the distribution of {listing(changed)} ({test}).", rest
    claim = f"arms differ in the distribution of {' or '.join(others[:4])} ({test})."
    if len(others) > 4:
        claim = f"arms differ on any of the {len(others)} metrics ({test})."
    if any(each.means_differ(pair) for each in overview.metrics for pair in each.leading):
        return f"The kernel test finds no evidence that {claim}", _second_look("some means")
    return f"No evidence that {claim}", NOT_NO_EFFECT


def pair_title(findings: Findings, close_up: CloseUp) -> str:
    """The heading of a pair's description. Among many pairs, it carries the pair's verdict."""
    pair = close_up.pair
    title = sentence(versus(pair.arms))
    if findings.n_tests == 1:
        return title
    reading = "they differ" if findings.differs(pair) else "no evidence of a difference"
    return f"{title}: {reading} (adjusted {p_equals(pair.adjusted_pvalue)})"


def untested(findings: Findings, limit: int) -> list[str]:
    """Why pairs were not tested: a reason for each arm, or for a pair that seldom met."""
    diagnostics = findings.comparison.diagnostics
    involved = {arm for pair in findings.comparison if not pair.supported for arm in pair.arms}
    reasons = [
        (arm.label, reason)
        for arm in diagnostics.arms
        if arm.label in involved and (reason := lack_of_support(arm, diagnostics.chosen_only))
    ]
    lacking = {label for label, _ in reasons}
    apart = [
        f"{sentence(versus(pair.arms))}: {pair.reason}."
        for pair in findings.comparison
        if not pair.supported and not lacking & {*pair.arms}
    ]
    if len(apart) > limit:
        apart[limit - 1 :] = [f"{len(apart) - limit + 1:,} more pairs share too few rounds."]
    if len(reasons) <= limit:
        return [*(f"{sentence(reason)}." for _, reason in reasons), *apart]
    others = listing([quoted(label) for label, _ in reasons[limit - 1 :]], limit=30)
    shown = [f"{sentence(reason)}." for _, reason in reasons[: limit - 1]]
    return [*shown, f"Arms {others} have too little data as well.", *apart]


def untested_title(findings: Findings) -> str:
    count = findings.n_pairs - len(findings.tested)
    return f"{count:,} of {findings.n_pairs:,} pairs could not be tested, and may or may not differ"


def adjustment_note(overview: Overview) -> str:
    """Empty if there was one test."""
    fullest, n_metrics = overview.fullest, len(overview.metrics)
    has_segments = any(each.segments for metric in overview.metrics for each in metric.leading)
    if fullest.n_tests == 1 and not has_segments:
        return ""
    family = f"the {fullest.n_pairs:,} pairs" if fullest.n_pairs > 1 else "the pair"
    family += f" on the {n_metrics} metrics" * (n_metrics > 1) + " and all segments" * has_segments
    return (
        f"Adjusted p-values allow for {family}, by "
        f"{ADJUSTMENTS[fullest.comparison.adjustment]}'s method. Tests of means, intervals and "
        "bands are widened likewise, by Bonferroni's."
    )


def _of_one_pair(findings: Findings) -> tuple[str, str]:
    (close_up,) = findings.leading
    pair = close_up.pair
    joint = "joint " if len(findings.log._subjects) > 1 else ""
    adjusted = "adjusted " * (pair.adjusted_pvalue != pair.pvalue)
    claim = (
        f"arms {quoted(pair.arms[0])} and {quoted(pair.arms[1])} differ in the {joint}"
        f"distribution of {subject(findings)} ({adjusted}{p_equals(pair.adjusted_pvalue)})."
    )
    if findings.differs(pair):
        if close_up.shares is not None:
            return sentence(claim), "The outcomes are described by their shares."
        if close_up.means is None:
            return sentence(claim), "Each outcome was compared whole."
        if findings.means_differ(close_up):
            return sentence(
                claim
            ), "" if findings.measure.kind == "rate" else "Their means differ too."
        return sentence(claim), "A test of means alone finds no evidence of this difference."
    if findings.means_differ(close_up):
        return f"The kernel test finds no evidence that {claim}", _second_look("the means")
    return f"No evidence that {claim}", NOT_NO_EFFECT


def _of_many(findings: Findings) -> tuple[str, str]:
    if not findings.tested:
        return (
            "No pair of arms could be tested.",
            "The log has too little data to say whether they differ.",
        )
    count, what = len(findings.differing), f"in the distribution of {subject(findings)}"
    tested = f"{counted(len(findings.tested), 'pair')} tested"
    if count:
        verb = "differs" if count == 1 else "differ"
        return f"{count:,} of the {tested} {verb} {what}.", _who_differs(findings)
    smallest = f"smallest adjusted {p_equals(findings.comparison.pvalue)}"
    claim = f"arms differ {what} ({tested}, {smallest})."
    if any(map(findings.means_differ, findings.leading)):
        return f"The kernel test finds no evidence that {claim}", _second_look("some means")
    return f"No evidence that {claim}", NOT_NO_EFFECT


def _who_differs(findings: Findings) -> str:
    differing = findings.differing
    label, count = Counter(arm for pair in differing for arm in pair.arms).most_common(1)[0]
    others = [
        quoted(a) for pair in differing if label in pair.arms for a in pair.arms if a != label
    ]
    text = f"Arm {quoted(label)} differs from {'arms' if count > 1 else 'arm'} {listing(others)}."
    if count < len(differing):
        rest = len(differing) - count
        text += f" {counted(rest, 'other pair')} {'differ' if rest > 1 else 'differs'} too."
    if len(differing) < len(findings.tested):
        text += " For the other pairs tested there is no evidence either way."
    return text


def _second_look(which: str) -> str:
    return (
        f"The narrower test of means does find that {which} differ, and then so do the "
        "distributions. Trust it if means were your question from the start: taking the better "
        "of two tests raises the chance of a false alarm."
    )
