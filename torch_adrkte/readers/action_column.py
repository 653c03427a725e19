"""Arm labels: from cells, and from what a user types."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Column, as_shown
from torch_adrkte.readers.limits import MAX_ARMS
from torch_adrkte.readers.numbers import NOT_AVAILABLE, SPREADSHEET_ERRORS
from torch_adrkte.readers.request import fold, quote, show, suggest

Label = int | float | str

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
# A leading zero marks a code, not a number, and 1,234 could be either of two numbers.
_NUMBER = re.compile(
    r"(?![-+]?[1-9]\d{0,2},\d{3}$)[-+]?(0|[1-9]\d{0,17})([.,]\d+([eE][-+]?\d\d?)?)?"
)


@dataclass(frozen=True, eq=False)
class Actions:
    """Each round's arm, as a position in ``labels``."""

    column: Column
    labels: tuple[Label, ...]
    places: np.ndarray

    def label_array(self) -> np.ndarray:
        is_text = any(isinstance(label, str) for label in self.labels)
        dtype = object if is_text else None if self.labels else np.int64
        return np.array(self.labels, dtype=dtype)[self.places]


def as_number(text: str) -> int | float | None:
    """The number that a label spells, whole where it can be."""
    if not _NUMBER.fullmatch(text):
        return None
    if text.lstrip("+-").isdecimal():
        return int(text)
    value = float(text.replace(",", "."))
    return int(value) if value.is_integer() and abs(value) < 2**63 else value


def matcher(labels: Sequence[Label]) -> Callable[[str], Label | None]:
    """Finds the one label that a text stands for, exactly or apart from case and number format."""
    exact = {str(label): label for label in labels}
    loose: dict[Label, Label | None] = {}
    for text, label in exact.items():
        identity = _identity(text)
        loose[identity] = None if identity in loose else label

    def match(typed: str) -> Label | None:
        text = as_shown(typed.strip())
        return exact[text] if text in exact else loose.get(_identity(text))

    return match


def find_label(typed: object, labels: Sequence[Label], flag: str) -> Label:
    """The label that a user typed after ``flag``."""
    if (label := matcher(labels)(str(typed))) is None:
        raise InputError(
            f"{flag} names {quote(str(typed))}, which is not one of the arms ({show(labels)})."
            f"{suggest(str(typed), map(str, labels))}"
        )
    return label


def new_label(text: str, labels: Sequence[Label]) -> Label:
    """The label of an arm that was never drawn, of the same type as the others."""
    number = as_number(text)
    if number is not None and not any(isinstance(label, str) for label in labels):
        return number
    return text


def missing_actions(column: Column, declared: Sequence[str] | None, strict: bool) -> np.ndarray:
    """Blank cells. "NA" is an arm's name, unless ``strict`` or among several numbered arms."""
    if (count := pc.count_distinct(column.cells).as_py()) > MAX_ARMS:
        raise InputError(
            f"Column {quote(column.name)} has {count:,} different values, past the limit of "
            f"{MAX_ARMS:,} arms. Check that --action names the column of arms."
        )
    texts, places = column.distinct()
    blank = {""} | SPREADSHEET_ERRORS
    named = [text for text in texts if text.lower() not in blank | NOT_AVAILABLE]
    is_numbered = len(named) > 1 and all(as_number(as_shown(text)) is not None for text in named)
    if strict or declared is not None or is_numbered or not column.is_text:
        blank |= NOT_AVAILABLE - {label.lower() for label in declared or ()}
    return np.array([text.lower() in blank for text in texts], dtype=bool)[places]


def read_actions(column: Column, declared: Sequence[str] | None, growing: bool) -> Actions:
    """Labels are numbers if every one of them spells a number, and text otherwise."""
    cells, places = column.distinct()
    texts = [as_shown(cell) for cell in cells]
    rows = np.unique(places, return_index=True)[1]
    if declared is None:
        _refuse_lookalikes(column, texts, rows)
        if len(texts) > 2 and rows[-1] == len(places) - 1 and fold(texts[-1]) in _SUMMARIES:
            raise column.error(
                rows[-1], "looks like a row of totals. Delete it, or list it in --labels as an arm."
            )
        drawn = _typed(texts)
        if growing and drawn and isinstance(drawn[0], str) and as_number(texts[0]) is not None:
            row = next(r for r, text in zip(rows, texts, strict=True) if as_number(text) is None)
            raise column.error(row, "is text, but earlier arms are numbers. List all in --labels.")
        labels = tuple(sorted(set(drawn)))
    else:
        labels = _declared(declared)
        drawn = _listed(column, texts, rows, labels)
    position = {label: place for place, label in enumerate(labels)}
    return Actions(column, labels, np.array([position[x] for x in drawn], np.int64)[places])


def _identity(text: str) -> Label:
    number = as_number(text)
    return number if number is not None else fold(text).rstrip(".,;") or text


def _typed(texts: Sequence[str]) -> list[Label]:
    numbers = [number for text in texts if (number := as_number(text)) is not None]
    if len(numbers) == len(texts):
        return list(numbers)
    # Among text, 1 and 1.0 are still one arm.
    spelling: dict[Label, str] = {}
    return [spelling.setdefault(_identity(text), text) for text in texts]


def _declared(texts: Sequence[str]) -> tuple[Label, ...]:
    texts = [as_shown(text.strip()) for text in texts]
    if len(set(texts)) < len(texts) or not 0 < len(texts) <= MAX_ARMS:
        raise InputError(
            f"--labels lists {show(texts)}. List each arm once, and at most {MAX_ARMS:,} of them."
        )
    labels = _typed(texts)
    return tuple(labels if len(set(labels)) == len(texts) else texts)


def _listed(
    column: Column, texts: list[str], rows: np.ndarray, labels: Sequence[Label]
) -> list[Label]:
    match, drawn = matcher(labels), []
    for row, text in zip(rows, texts, strict=True):
        if (label := match(text)) is None:
            raise column.error(
                row, f"is not one of the arms ({show(labels)}). Correct it, or add it to --labels."
            )
        drawn.append(label)
    return drawn


def _refuse_lookalikes(column: Column, texts: list[str], rows: np.ndarray) -> None:
    """Control and control, or 1.1 and 1.10, may be one arm or two."""
    seen: dict[Label, str] = {}
    for row, text in zip(rows, texts, strict=True):
        identity = _identity(text)
        earlier = seen.setdefault(identity, text)
        if earlier != text and not isinstance(identity, int):
            raise column.error(
                row,
                f"looks like the arm {quote(earlier)}. List the arms with --labels: one of these "
                "spellings if they are the same arm, both if they are not.",
            )
