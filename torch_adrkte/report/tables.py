"""The tables of the printout and the page, as rows of text."""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from torch_adrkte.analysis.close_ups import CloseUp, Span
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.analysis.slices import Breakdown
from torch_adrkte.inference.comparison import PairComparison
from torch_adrkte.inference.distributions import DistributionEffects
from torch_adrkte.inference.shares import CategoryShares
from torch_adrkte.plots.canvas import arm_names
from torch_adrkte.report.amounts import (
    confidence,
    gap_cells,
    is_rate,
    lift_cells,
    mean_cells,
    ordinal,
)
from torch_adrkte.report.mean_wording import CLIPPED
from torch_adrkte.report.numerals import number, p_equals, percent, pvalue
from torch_adrkte.report.proportions import share_rows
from torch_adrkte.text import listing, quoted, shorten

MOST_COLUMNS, MOST_CATEGORIES = 8, 5
LEVELS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
FLAT = 1.02
UPPER_LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999)


class Estimate(NamedTuple):
    """A cell that holds a number and its interval."""

    value: str
    interval: str

    def __str__(self) -> str:
        return f"{self.value} ({self.interval})"


class TextTable(NamedTuple):
    headers: list[str]
    rows: Sequence[Sequence[str | Estimate]]
    note: str = ""


def glance_table(findings: Findings, name_limit: int) -> TextTable:
    """Every arm's mean or shares; and, if there is a control, how each compares with it."""
    if findings.measure.kind == "categories":
        return _glance_at_shares(findings, name_limit)
    names, rows = _names(findings, name_limit), []
    gaps = {"lift" if x.lift else "difference" for x in findings.standings if x.difference}
    for each in findings.standings:
        row: list[str | Estimate] = [names[each.arm], Estimate(*mean_cells(findings, each.mean))]
        if each.difference is not None:
            gap = Estimate(*gap_cells(each.difference, is_rate(findings)))
            row += [Estimate(*lift_cells(each.lift)) if each.lift else gap]
            row += [_reading(findings, each.pair)]
        elif findings.control is not None:
            row += [_baseline(findings), ""]
        rows.append(row)
    headers = ["arm", "rate" if is_rate(findings) else "mean"]
    headers += [" or ".join(sorted(gaps)), "differs?"] * (findings.control is not None)
    return TextTable(headers, rows, _glance_note(findings, len(rows)))


def _glance_at_shares(findings: Findings, name_limit: int) -> TextTable:
    by_rounds = sorted(findings.leading, key=lambda each: each.pair.n_rounds)
    known = {
        arm: (x.pair, x.shares.shares[arm]) for x in by_rounds if x.shares for arm in x.pair.arms
    }
    if not known:
        return TextTable([], [])
    totals = torch.stack([band.estimate for _, band in known.values()]).sum(dim=0)
    shown = totals.argsort(descending=True, stable=True)[:MOST_CATEGORIES].sort().values.tolist()
    names, has_control, rows = _names(findings, name_limit), findings.control is not None, []
    for arm in sorted(filter(known.get, names), key=lambda arm: arm != findings.control):
        pair, band = known[arm]
        reading = _baseline(findings) if arm == findings.control else _reading(findings, pair)
        shares = (percent(share, share + 0.01) for share in band.estimate[shown].tolist())
        rows.append([names[arm], *shares, *[reading] * has_control])
    categories = arm_names([findings.measure.categories[place] for place in shown], 14)
    note = f"These are the {len(shown)} commonest categories. " * (len(shown) < len(totals))
    headers = ["arm", *categories, *["differs?"] * has_control]
    return TextTable(headers, rows, note + _glance_note(findings, len(rows)))


def _baseline(findings: Findings) -> str:
    return "control" if findings.names_control else "baseline"


def _reading(findings: Findings, pair: PairComparison) -> Estimate:
    return Estimate(
        "yes" if findings.differs(pair) else "no evidence", p_equals(pair.adjusted_pvalue)
    )


def _glance_note(findings: Findings, n_rows: int) -> str:
    standings, n_arms = findings.standings, len(findings.log.labels)
    notes = [f"Intervals are at {confidence(findings)}."] if standings else []
    if findings.control is not None:
        notes.append('"Differs?" has the adjusted p-value of the whole distribution.')
        notes += ["--control chooses the baseline."] * (not findings.names_control)
    elif standings:
        notes.append("Name a --control to get each arm's lift.")
    if len({pair.n_rounds for pair in findings.tested}) > 1:
        notes.append(
            "Arms were on offer at different times, so their means are not comparable: each pair "
            "is compared on the rounds that it shares."
        )
    if any(each.is_unsteady for each in findings.leading):
        notes.append("Where the effect changes over time, every round counts alike.")
    elif any(each.unevenness > FLAT for each in findings.leading):
        notes.append("Means are weighted towards the rounds that explored.")
    notes += [CLIPPED] * any(each.is_clipped for each in standings)
    notes += [f"{n_rows:,} of the {n_arms:,} arms are listed."] * (n_rows < n_arms)
    return " ".join(notes)


def pairs_table(findings: Findings, pairs: Sequence[PairComparison], name_limit: int) -> TextTable:
    """A row for each of these tested pairs, with the test of means if all of them have one."""
    names = _names(findings, name_limit)
    means = {each.pair: each.telling_means for each in findings.leading if each.telling_means}
    has_means = all(pair in means for pair in pairs)
    has_own_rounds = any(pair.n_rounds != findings.comparison.n_rounds for pair in pairs)
    headers = ["arm", "against", "differ?", "p", "adj. p", *["rows"] * has_own_rounds]
    rows = []
    for pair in pairs:
        row = [names[arm] for arm in pair.arms]
        row += ["yes" if findings.differs(pair) else "no evidence"]
        row += [pvalue(pair.pvalue), pvalue(pair.adjusted_pvalue)]
        row += [f"{pair.n_rounds:,}"] * has_own_rounds
        if has_means:
            row += [gap_cells(findings.span(means[pair]), is_rate(findings))[0]]
            row += [pvalue(findings.adjusted(means[pair].pvalue))]
        rows.append(row)
    return TextTable([*headers, "mean gap", "its adj. p"] if has_means else headers, rows)


def segments_table(findings: Findings, by: Breakdown) -> TextTable:
    rows: list[list[str | Estimate]] = []
    for each in by.slices:
        gap = Estimate(*gap_cells(findings.segment_span(each), is_rate(findings)))
        found = [each.reason, ""] if each.reason else [gap, pvalue(each.adjusted_pvalue)]
        rows.append([shorten(each.name, 24), f"{each.n_rounds:,}", *found])
    reading = "The" if by.adjusted_pvalue < findings.alpha else "No evidence that the"
    note = f"{reading} effect differs by {quoted(by.by)} (adjusted {p_equals(by.adjusted_pvalue)})."
    headers = [shorten(by.by, 24), "rows", "difference in the mean", "adj. p"]
    return TextTable(headers, rows, note if len(by.estimated) > 1 else "")


def arms_table(findings: Findings, limit: int) -> TextTable:
    names = _names(findings, 60)
    rows = [
        [
            names[arm.label],
            f"{arm.count:,}",
            number(arm.effective_sample_size, 100),
            "unknown" if arm.min_probability is None else f"{arm.min_probability:.2g}",
        ]
        for arm in findings.comparison.diagnostics.arms[:limit]
    ]
    return TextTable(["arm", "rounds", "effective rounds", "least probability"], rows)


def quantiles_table(findings: Findings, effects: DistributionEffects) -> TextTable:
    """Those asked for; or else those that suit the metric, but for any at which both arms are 0."""
    levels = findings.levels or (LEVELS if findings.measure.kind == "number" else UPPER_LEVELS)
    firsts, seconds = (band.estimate.tolist() for band in effects.quantiles(levels).values())
    gaps = torch.stack(effects.quantile_differences(levels)).T.tolist()
    rows: list[list[str | Estimate]] = []
    beyond = []
    for level, first, second, gap in zip(levels, firsts, seconds, gaps, strict=True):
        name, width = ordinal(level).removesuffix(" percentile"), gap[2] - gap[1]
        if not width < float("inf"):
            beyond.append(name)
        elif findings.levels or first or second:
            values = (number(each, 4 * width) for each in (first, second))
            rows.append([name, *values, Estimate(*gap_cells(Span(*gap), False))])
    note = f"The log has too few rounds for the {listing(beyond)}." if beyond else ""
    return TextTable(["percentile", *arm_names(effects.arms, 16), "difference"], rows, note)


def shares_table(findings: Findings, shares: CategoryShares) -> TextTable:
    return TextTable(*share_rows(shares, confidence(findings)))


def typical_table(findings: Findings, close_up: CloseUp) -> TextTable:
    """The rows of the file that most set each arm apart, with their first few outcome columns."""
    log, names = findings.log, _names(findings, 28)
    columns = arm_names(log.outcome_names[:MOST_COLUMNS])
    rows = [
        [
            names[arm],
            str(log._wording().lines[row]),
            *map(number, log.Y[row, : len(columns)].tolist()),
        ]
        for arm, row, _ in close_up.exhibits
    ]
    return TextTable(["arm", log.unit, *columns], rows)


def _names(findings: Findings, limit: int) -> dict[object, str]:
    labels = findings.log.labels
    return dict(zip(labels, arm_names([*map(str, labels)], limit), strict=True))
