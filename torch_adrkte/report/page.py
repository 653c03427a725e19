"""The report: one HTML page with no script, which loads nothing."""

from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from torch_adrkte._version import __version__
from torch_adrkte.analysis.findings import CloseUp, Findings
from torch_adrkte.report import figures, numerals, places, tables, verdict
from torch_adrkte.text import printable

MOST_ROWS = 2000


def render(findings: Findings, title: str, settings: Mapping[str, str]) -> str:
    """The page for ``findings``. ``settings`` are the user's choices, by name."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=title,
        findings=findings,
        verdict=verdict.verdict(findings),
        tiles=_tiles(findings),
        family=_family(findings) if findings.n_pairs > 1 else None,
        pairs=[_pair(findings, close_up) for close_up in findings.featured],
        policy=figures.policy_picture(findings),
        arms=tables.arms_table(findings, MOST_ROWS),
        agreement=numerals.p_equals(findings.comparison.diagnostics.agreement_pvalue),
        settings={**settings, **_what_ran(findings)},
        version=__version__,
    )


def _tiles(findings: Findings) -> list[tuple[str, str]]:
    tiles = [(f"{count:,}", f"{noun}s") for noun, count in findings.sizes.items()]
    if findings.n_pairs > 1:
        tested = f"{len(findings.tested):,} of {findings.n_pairs:,}"
        return [
            *tiles,
            (tested, "pairs tested"),
            (f"{len(findings.differing):,}", "shown to differ"),
        ]
    (close_up,) = findings.leading
    tests = [(numerals.p_equals(close_up.pair.pvalue), "distributions")]
    if close_up.means:
        tests.append((numerals.p_equals(close_up.means.pvalue), "means"))
    return [*tests, *tiles]


def _family(findings: Findings) -> dict[str, Any]:
    leading = [close_up.pair for close_up in findings.leading]
    return {
        "leading": tables.pairs_table(findings, leading, 60),
        "others": tables.pairs_table(findings, findings.tested[len(leading) : MOST_ROWS], 60),
        "adjustment": verdict.adjustment_note(findings),
        "untested_title": verdict.untested_title(findings),
        "untested": verdict.untested(findings, limit=12),
    }


def _pair(findings: Findings, close_up: CloseUp) -> dict[str, Any]:
    table = None
    if close_up.shares:
        table = "Shares", tables.shares_table(findings, close_up.shares)
    elif close_up.effects and len(close_up.effects.thresholds) > 2:
        table = "Percentiles", tables.quantiles_table(findings, close_up.effects)
    elif len(findings.log.outcome_names) > 1:
        table = "Rounds that most set each arm apart", tables.typical_table(findings, close_up)
    return {
        "title": verdict.pair_title(findings, close_up),
        "sentences": places.describe(findings, close_up),
        "pictures": figures.pair_pictures(findings, close_up),
        "table": table,
    }


def _what_ran(findings: Findings) -> dict[str, str]:
    comparison = findings.comparison
    ran = {"Test": comparison.method, "Level": f"{findings.alpha:g}"}
    if findings.leading:
        result = findings.leading[0].result
        approximation = result.approximation.replace("_", " ")
        ran["Test"] += f" ({result.preset}, {approximation}, {result.variance} variance)"
        if findings.n_pairs == 1:
            ran["Statistic"] = f"{result.statistic:.3f}"
        if result.outcome_length_scale:
            ran["Outcome length scale"] = numerals.number(result.outcome_length_scale)
    return {**ran, "Back end": comparison.backend, "Version": f"torch_adrkte {__version__}"}
