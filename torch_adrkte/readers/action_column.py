"""Arm labels: from cells, and from what a user types."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from torch_adrkte.data.labels import Label, as_number, fold, identity_of, matcher, sorted_labels
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Column, as_shown
from torch_adrkte.readers.limits import MAX_ARMS
from torch_adrkte.readers.numbers import NOT_AVAILABLE, SPREADSHEET_ERRORS
from torch_adrkte.readers.request import suggest
from torch_adrkte.text import all_quoted, quoted

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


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

    def take(self, rows: np.ndarray) -> "Actions":
        """These rounds, with the labels of all."""
        return replace(self, column=self.column.take(rows), places=self.places[rows])


def find_label(typed: object, labels: Sequence[Label], flag: str) -> Label:
    """The label that a user typed after ``flag``."""
    if (label := matcher(labels)(str(typed))) is None:
        raise InputError(
            f"{flag} names {quoted(str(typed))}, which is not one of the arms "
            f"({all_quoted(labels)}).{suggest(str(typed), map(str, labels))}"
        )
    return label


def missing_actions(column: Column, declared: Sequence[str] | None, strict: bool) -> np.ndarray:
    """Blank cells. "NA" is an arm's name, unless ``strict`` or among several numbered arms."""
    if (count := pc.count_distinct(column.cells).as_py()) > MAX_ARMS:
        raise InputError(
            f"Column {quoted(column.name)} has {count:,} different values, past the limit of "
            f"{MAX_ARMS:,} arms. Check that --action names the column of arms."
        )
    texts, places = column.distinct()
    blank = {""} | SPREADSHEET_ERRORS
    named = [text for text in texts if text.lower() not in blank | NOT_AVAILABLE]
    is_numbered = len(named) > 1 and all(as_number(as_shown(text)) is not None for text in named)
    if strict or declared is not None or is_numbered or not column.is_text:
        blank |= NOT_AVAILABLE - {label.lower() for label in declared or ()}
    return np.array([text.lower() in blank for text in texts], dtype=bool)[places]


def read_action_column(column: Column, declared: Sequence[str] | None, growing: bool) -> Actions:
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
        labels = sorted_labels(set(drawn))
    else:
        labels = _declared(declared)
        drawn = _listed(column, texts, rows, labels)
    position = {label: place for place, label in enumerate(labels)}
    return Actions(column, labels, np.array([position[x] for x in drawn], np.int64)[places])


def _typed(texts: Sequence[str]) -> list[Label]:
    numbers = [number for text in texts if (number := as_number(text)) is not None]
    if len(numbers) == len(texts):
        return list(numbers)
    # Among text, 1 and 1.0 are still one arm.
    spelling: dict[Label, str] = {}
    return [spelling.setdefault(identity_of(text), text) for text in texts]


def _declared(texts: Sequence[str]) -> tuple[Label, ...]:
    texts = [as_shown(text.strip()) for text in texts]
    if len(set(texts)) < len(texts) or not 0 < len(texts) <= MAX_ARMS:
        raise InputError(
            f"--labels lists {all_quoted(texts)}. List each arm once, and at most {MAX_ARMS:,}."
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
                row,
                f"is not one of the arms ({all_quoted(labels)}). Fix it, or add it to --labels.",
            )
        drawn.append(label)
    return drawn


def _refuse_lookalikes(column: Column, texts: list[str], rows: np.ndarray) -> None:
    """Control and control, or 1.1 and 1.10, may be one arm or two."""
    seen: dict[Label, str] = {}
    for row, text in zip(rows, texts, strict=True):
        identity = identity_of(text)
        earlier = seen.setdefault(identity, text)
        if earlier != text and not isinstance(identity, int):
            raise column.error(
                row,
                f"looks like the arm {quoted(earlier)}. List the arms with --labels: one of these "
                "spellings if they are the same arm, both if they are not.",
            )
