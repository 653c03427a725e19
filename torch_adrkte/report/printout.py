"""The findings as text for a terminal."""

from torch_adrkte.analysis.close_ups import CloseUp
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.analysis.overview import Overview
from torch_adrkte.report import places, tables, verdict
from torch_adrkte.report.highlights import Highlight
from torch_adrkte.report.moves import subject
from torch_adrkte.report.wrapping import bullets, paragraph
from torch_adrkte.results import table

NAME_WIDTH = 16
REASONS, MOST_PAIRS = 5, 10
MOST_ARMS = 8
"""With more, the table of the strongest pairs says all that there is room for."""


def printout(overview: Overview, title: str) -> list[str]:
    """Blocks of text. Their length does not grow with the number of arms."""
    told, fullest = verdict.verdict(overview), overview.fullest
    how = f"{fullest.comparison.method} at level {fullest.alpha:g}"
    headline = f"{told.headline} {told.lead.detail}." if told.lead else told.headline
    top = [paragraph(headline), *(paragraph(_said(each), "  - ") for each in told.others)]
    top += [paragraph(each) for each in (told.detail, told.trust) if each]
    blocks = [paragraph(f"{title}: {overview.size}; {how}"), "\n".join(top)]
    for findings in overview.metrics:
        body = _metric(findings, is_alone=len(overview.metrics) == 1)
        if len(overview.metrics) > 1:
            heading = paragraph(f"Metric {subject(findings)}")
            blocks.append(f"{heading}\n{'=' * min(len(heading), 60)}")
            # Texts, images and vectors have no table of means.
            body = body or [paragraph(verdict.tests_of(findings)[0])]
        blocks += body
    untested = verdict.untested(fullest, REASONS)
    return [
        *blocks,
        paragraph(verdict.adjustment_note(overview)) if fullest.tested else "",
        bullets(verdict.untested_title(fullest), untested),
        bullets("Warnings about this log", overview.doubts),
        bullets("Notes", overview.notes),
    ]


def _said(highlight: Highlight) -> str:
    return f"{highlight.sentence} {highlight.detail}".rstrip(". ") + "."


def _metric(findings: Findings, is_alone: bool) -> list[str]:
    blocks, is_few = [], len(findings.log.labels) <= MOST_ARMS
    glance = tables.glance_table(findings, NAME_WIDTH)
    if has_glance := bool(glance.rows) and (is_few or findings.n_pairs == 1):
        blocks.append(_laid_out(glance))
    if (
        findings.n_pairs > 1
        and findings.leading
        and not (has_glance and findings.control is not None)
    ):
        blocks.append(_family(findings))
    for rank, close_up in enumerate(findings.leading[: None if is_few else 1]):
        is_featured = close_up in findings.featured and findings.differs(close_up.pair)
        if (is_alone and rank == 0) or is_featured or findings.is_notable(close_up):
            blocks += _pair(findings, close_up, is_alone)
    return blocks


def _pair(findings: Findings, close_up: CloseUp, is_alone: bool) -> list[str]:
    heading = paragraph(verdict.pair_title(findings, close_up))
    shown = [tables.segments_table(findings, by) for by in close_up.segments]
    if not (is_alone or findings.is_notable(close_up)):
        shown = [each._replace(rows=[]) for each in shown]
    if close_up.shares is not None:
        shown.insert(0, tables.shares_table(findings, close_up.shares))
    elif close_up.effects and (findings.levels or findings.measure.kind == "long tail"):
        shown.insert(0, tables.quantiles_table(findings, close_up.effects))
    return [bullets(heading, places.describe(findings, close_up)), *map(_laid_out, shown)]


def _family(findings: Findings) -> str:
    pairs = tables.pairs_table(findings, findings.tested[:MOST_PAIRS], NAME_WIDTH)
    notes = []
    if len(pairs.rows) < len(findings.tested):
        notes.append(f"These are the {len(pairs.rows)} smallest p-values; --json lists every pair.")
    if findings.n_pairs > len(findings.log.labels) and not findings.differing:
        notes.append("A --control or two --arms, chosen before looking, would give more power.")
    return _laid_out(pairs._replace(note=" ".join(notes)))


def _laid_out(shown: tables.TextTable) -> str:
    rows = table([[*map(str, row)] for row in shown.rows], shown.headers) if shown.rows else ""
    return "\n".join(filter(None, [rows, paragraph(shown.note)]))
