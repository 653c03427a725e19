"""The findings as text for a terminal."""

from torch_adrkte.analysis.findings import Findings
from torch_adrkte.cli.terminal import bullets, paragraph
from torch_adrkte.report import places, verdict
from torch_adrkte.report.tables import pairs_table, shares_table
from torch_adrkte.results import table
from torch_adrkte.text import counted

NAME_WIDTH = 16
REASONS = 5


def printout(findings: Findings, title: str) -> list[str]:
    """Blocks of text. Their length does not grow with the number of arms."""
    _, headline, detail = verdict.verdict(findings)
    size = ", ".join(counted(count, noun) for noun, count in findings.sizes.items())
    how = f"{findings.comparison.method} at level {findings.alpha:g}"
    blocks = [paragraph(f"{title}: {size}; {how}"), f"{paragraph(headline)}\n{paragraph(detail)}"]
    if findings.n_pairs > 1 and findings.leading:
        blocks += _family(findings)
    for rank, close_up in enumerate(findings.featured):
        if rank == 0 or findings.differs(close_up.pair):
            heading = paragraph(verdict.pair_title(findings, close_up))
            blocks.append(bullets(heading, places.describe(findings, close_up)))
            if close_up.shares is not None:
                headers, rows = shares_table(findings, close_up.shares)
                blocks.append(table(rows, headers))
    return [
        *blocks,
        bullets(verdict.untested_title(findings), verdict.untested(findings, REASONS)),
        bullets("Warnings about this log", findings.doubts),
        bullets("Notes", findings.notes),
    ]


def _family(findings: Findings) -> list[str]:
    headers, rows = pairs_table(findings, [each.pair for each in findings.leading], NAME_WIDTH)
    note = verdict.adjustment_note(findings)
    if len(rows) < len(findings.tested):
        note = f"These are the {len(rows)} smallest p-values; --json lists every pair. {note}"
    if findings.n_pairs > len(findings.log.labels) and not findings.differing:
        note += " A --control or two --arms, chosen before looking, would give more power."
    return [table(rows, headers), paragraph(note)]
