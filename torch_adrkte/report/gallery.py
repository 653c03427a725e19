"""How texts and images differ: in words, and by each arm's typical rounds."""

import base64
import io
import os
from typing import NamedTuple

from torch_adrkte.analysis.close_ups import CloseUp
from torch_adrkte.analysis.exhibits import Exhibit
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.encoders.pictures import open_picture
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.changes import Change
from torch_adrkte.inference.comparison import PairComparison
from torch_adrkte.readers import LogFile
from torch_adrkte.text import listing, quoted

THUMBNAIL = 256
ON_PAGE, IN_PRINT = 600, 160
"""The most characters of a text."""
MOST_LINES = 16
PRINTED, QUOTED = 3, 4
CAUTION = (
    "These are the rounds that most set each arm apart, so they overstate the difference. They "
    "show its direction, and not how common it is."
)


class Card(NamedTuple):
    """One round on the page."""

    place: str
    sources: list[str]
    """The ``data:`` addresses of its images."""
    texts: list[tuple[str, list[str]]]
    """Headers, and their cells' lines."""


def galleries(findings: Findings, close_up: CloseUp) -> dict[str, list[Card]]:
    """Each arm's cards, by their heading. There are none unless the log has something to show."""
    log, found = findings.log, {}
    is_pictured = any(each.kind == "images" for each in log._shown)
    for arm in close_up.pair.arms if log._shown and close_up.exhibits else ():
        own = [each for each in close_up.exhibits if each.arm == arm]
        cards = [_card(log, each) for each in own[: None if is_pictured else QUOTED]]
        found[f"Most typical of arm {quoted(arm)}"] = cards
    return found


def typical_sentences(findings: Findings, close_up: CloseUp, quotes: bool) -> list[str]:
    """Where each arm's typical rounds are; with ``quotes``, also what they say."""
    log, sentences = findings.log, []
    for arm in close_up.pair.arms if close_up.exhibits else ():
        own = [each for each in close_up.exhibits if each.arm == arm][:PRINTED]
        if not log._shown:
            places = listing([log.where(each.row) for each in own])
            sentences.append(f"The outcomes that most set arm {quoted(arm)} apart are at {places}.")
        elif quotes:
            said = (f"{_quote(each)} ({log.where(each.row)})" for each in own)
            sentences.append(f"Most typical of arm {quoted(arm)}: {'; '.join(said)}.")
    return sentences


def hints(findings: Findings, pair: PairComparison) -> list[str]:
    """What carried the evidence, as it follows "has". An encoder's units mean nothing to anyone."""
    log, changes = findings.log, findings.changes(pair)
    if not log._is_encoded or len(log.outcome_names) > 1:
        return [*map(str, changes)]
    noun = "texts" if log._contents[log.outcome_names[0]].kind == "text" else "images"
    return list(dict.fromkeys(_hint(each, noun) for each in changes))


def _hint(change: Change, noun: str) -> str:
    rises, what = change.sign > 0, listing([*map(quoted, change.columns)]) or noun
    if change.kind == "spread":
        return f"{'more' if rises else 'less'} varied {what}"
    if len(change.columns) != 1:
        return f"a different mix of {noun}"
    if change.kind == "level":
        return f"{'higher' if rises else 'lower'} {what}"
    end = {"upper tail": "high", "lower tail": "low"}.get(change.kind)
    return (
        f"{'more' if rises else 'fewer'} {noun} with {end} {what}" if end else f"different {what}"
    )


def _card(log: LogFile, exhibit: Exhibit) -> Card:
    card = Card(log.where(exhibit.row), [], [])
    for content in log._shown:
        cell = exhibit.cells[content.name]
        if content.kind == "text" or not cell:
            card.texts.append((content.name, _lines(cell, ON_PAGE) or ["(blank)"]))
            continue
        try:
            card.sources.append(_thumbnail(cell))
        except InputError:
            card.texts.append((content.name, [f"{os.path.basename(cell)} cannot be shown"]))
    return card


def _thumbnail(path: str) -> str:
    """Drawn anew, so that nothing else in the file reaches the page; as PNG, to add no artefact."""
    picture, buffer = open_picture(path), io.BytesIO()
    picture.thumbnail((THUMBNAIL, THUMBNAIL))
    picture.info.clear()
    picture.save(buffer, "PNG")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _quote(exhibit: Exhibit) -> str:
    text = r"\n".join(_lines(next(iter(exhibit.cells.values())), IN_PRINT))
    return f'"{text}"' if text else "a blank"


def _lines(text: str, limit: int) -> list[str]:
    """With a mark where it was cut. Line breaks stay, since the arms may differ in nothing else."""
    whole = "\n".join(each.expandtabs(4).rstrip() for each in text.splitlines())
    kept = whole
    if len(whole) > limit:
        # Between words, unless that loses much: some scripts have no spaces.
        space = max(whole.rfind(each, limit // 2, limit + 1) for each in " \n")
        kept = whole[: limit if space < 0 else space]
    lines = kept.splitlines()[:MOST_LINES]
    if "\n".join(lines) != whole.removesuffix("\n"):
        lines[-1] += " [...]"
    return lines
