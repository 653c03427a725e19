"""The report: one HTML page with no script, which loads nothing."""

from collections.abc import Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from torch_adrkte._version import __version__
from torch_adrkte.analysis.close_ups import CloseUp
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.analysis.overview import Overview
from torch_adrkte.report import figures, gallery, numerals, places, tables, verdict
from torch_adrkte.text import all_quoted, printable, quoted, shorten

MOST_ROWS = 2000
FEW_VALUED = ("rate", "few values")


def render(overview: Overview, title: str, settings: Mapping[str, Any]) -> str:
    """The page. ``settings`` are the user's choices, by keyword."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    fullest = overview.fullest
    return environment.get_template("page.html").render(
        title=title,
        overview=overview,
        verdict=verdict.verdict(overview),
        metrics=[_metric(each, len(overview.metrics) == 1) for each in overview.metrics],
        adjustment=verdict.adjustment_note(overview),
        untested_title=verdict.untested_title(fullest),
        untested=verdict.untested(fullest, limit=12),
        policy=figures.policy_picture(fullest),
        arms=tables.arms_table(fullest, MOST_ROWS),
        n_arms=len(fullest.log.labels),
        agreement=numerals.p_equals(fullest.comparison.diagnostics.agreement_pvalue),
        settings={**_chosen(settings), **_what_ran(fullest)},
        caution=gallery.CAUTION,
        version=__version__,
    )


def _metric(findings: Findings, is_alone: bool) -> dict[str, Any]:
    leading = [close_up.pair for close_up in findings.leading] if findings.n_pairs > 1 else []
    others = findings.tested[len(findings.leading) : MOST_ROWS]
    glance = tables.glance_table(findings, 60)
    pairs = [
        _pair(findings, each, is_open=(is_alone and rank == 0) or findings.differs(each.pair))
        for rank, each in enumerate(findings.leading)
        if each in findings.featured or each.segments or findings.levels or each.is_unsteady
    ]
    return {
        "name": shorten(findings.name, 80),
        "summary": "" if is_alone else verdict.tests_of(findings)[0],
        "better": {1: "Higher is better.", -1: "Lower is better."}.get(findings.better, ""),
        "glance": glance,
        "leading": tables.pairs_table(findings, leading, 60),
        "is_in_glance": findings.control is not None and len(glance.rows) > len(findings.tested),
        "others": tables.pairs_table(findings, others, 60),
        "pairs": pairs,
    }


def _pair(findings: Findings, close_up: CloseUp, is_open: bool) -> dict[str, Any]:
    shown = []
    if close_up.shares:
        shown = [("Shares", tables.shares_table(findings, close_up.shares))]
    elif close_up.effects and (findings.levels or findings.measure.kind not in FEW_VALUED):
        shown = [("Percentiles", tables.quantiles_table(findings, close_up.effects))]
    elif close_up.exhibits and len(findings.log._subjects) > 1 and not findings.log._is_encoded:
        shown = [("Rounds that most set each arm apart", tables.typical_table(findings, close_up))]
    shown += [
        (f"By {quoted(by.by)}", tables.segments_table(findings, by)) for by in close_up.segments
    ]
    is_open = is_open or findings.is_notable(close_up)
    return {
        "title": verdict.pair_title(findings, close_up),
        "is_open": is_open,
        "sentences": places.describe(findings, close_up, quotes=False),
        "galleries": gallery.galleries(findings, close_up),
        "pictures": figures.pair_pictures(findings, close_up) if is_open else [],
        "tables": shown,
    }


def _chosen(settings: Mapping[str, Any]) -> dict[str, str]:
    """Those that were given."""
    shown = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            value = [f"{key}={item}" for key, item in value.items()]
        values = list(value) if isinstance(value, list | tuple) else [value]
        if values and value is not None and value is not False:
            text = "yes" if value is True else all_quoted(values, limit=100)
            shown[name.replace("_", " ").capitalize()] = text
    return shown


def _what_ran(findings: Findings) -> dict[str, str]:
    comparison = findings.comparison
    ran = {"Test": comparison.method, "Level": f"{findings.alpha:g}"}
    if findings.leading:
        result = findings.leading[0].result
        approximation = result.approximation.replace("_", " ")
        ran["Test"] += f" ({result.preset}, {approximation}, {result.variance} variance)"
        if findings.n_tests == 1:
            ran["Statistic"] = f"{result.statistic:.3f}"
        if findings.n_tests == findings.n_pairs and result.outcome_length_scale:
            ran["Outcome length scale"] = numerals.number(result.outcome_length_scale)
    return {**ran, "Back end": comparison.backend, "Version": f"torch_adrkte {__version__}"}
