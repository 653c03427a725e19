"""The tables of the printout and the page, as rows of text."""

from collections.abc import Sequence
from typing import NamedTuple

from torch_adrkte.analysis.findings import CloseUp, Findings
from torch_adrkte.inference.comparison import PairComparison
from torch_adrkte.inference.distributions import LEVELS, DistributionEffects
from torch_adrkte.inference.shares import CategoryShares
from torch_adrkte.plots.canvas import arm_names
from torch_adrkte.report.numerals import number, pvalue
from torch_adrkte.report.places import confidence, mean_difference
from torch_adrkte.report.proportions import share_rows

MOST_COLUMNS = 8


class TextTable(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


def pairs_table(findings: Findings, pairs: Sequence[PairComparison], name_limit: int) -> TextTable:
    """A row for each of these tested pairs, with the test of means if all of them have one."""
    names = _names(findings, name_limit)
    means = {each.pair: each.means for each in findings.leading if each.means}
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
            row += [mean_difference(findings, means[pair])[0]]
            row += [pvalue(findings.mean_pvalue(means[pair]))]
        rows.append(row)
    return TextTable([*headers, "mean gap", "its adj. p"] if has_means else headers, rows)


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
    first, second = (band.estimate.tolist() for band in effects.quantiles(LEVELS).values())
    gaps = (curve.tolist() for curve in effects.quantile_differences(LEVELS))
    scale = max(*first, *second) - min(*first, *second)
    rows = []
    for level, *values in zip(LEVELS, first, second, *gaps, strict=True):
        *cells, low, high = (number(value, scale) for value in values)
        interval = "unbounded" if low == high == "unbounded" else f"{low} to {high}"
        rows.append([f"{100 * level:g}th", *cells, interval])
    names = arm_names(effects.arms)
    return TextTable(["", *names, "difference", f"{confidence(findings)} interval"], rows)


def shares_table(findings: Findings, shares: CategoryShares) -> TextTable:
    return TextTable(*share_rows(shares, confidence(findings)))


def typical_table(findings: Findings, close_up: CloseUp) -> TextTable:
    """The rows of the file that most set each arm apart, with their first few outcome columns."""
    log, names = findings.log, _names(findings, 28)
    columns = arm_names(log.outcome_names[:MOST_COLUMNS])
    rows = [
        [names[label], str(log.lines[row]), *map(number, log.Y[row, : len(columns)].tolist())]
        for label, rounds in close_up.result.typical_rounds(4).items()
        for row in rounds.tolist()
    ]
    return TextTable(["arm", log.unit, *columns], rows)


def _names(findings: Findings, limit: int) -> dict[object, str]:
    labels = findings.log.labels
    return dict(zip(labels, arm_names([*map(str, labels)], limit), strict=True))
