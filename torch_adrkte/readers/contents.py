"""Columns of free text and of paths to images: which they are, and which encoder each is for."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from torch_adrkte.data.labels import could_be_categories
from torch_adrkte.data.media import BUILTIN, FORMATS, OTHER_SUFFIXES, PICTURE_SUFFIXES
from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Column, Table, as_shown
from torch_adrkte.readers.numbers import MISSING, are_plain_numbers, read_number
from torch_adrkte.readers.request import NO_ENCODER, Request, find_columns
from torch_adrkte.text import all_quoted, listing, quoted

ContentKind = Literal["text", "images"]

FEW_LABELS = 16
"""So few distinct cells are categories however they read, and are best tested as such."""
SAMPLE_CELLS = 400

# Scripts that are written without spaces: Thai to Khmer, kana, and Chinese characters.
_UNSPACED = re.compile("[\u0e00-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_ADDRESS = r"^[A-Za-z][A-Za-z0-9+.-]+://"
_OBJECT = r"^<\S+ .*at 0x[0-9A-Fa-f]+>$"
_NUMBER = r"^[-+]?[.,]?\d[^\pL]*(?:[eE][-+]?\d+)?$"
_BARE_PATH = r"^[!-~]*[/\\][!-~]+$"
_NOT_FETCHED = "is an address, and nothing is fetched. Save the images, and log their paths."
# As text, these would be tested by how files are named or packed, and the names tell the arm.
_STAND_INS = {
    rf"{_ADDRESS}\S+$": _NOT_FETCHED,
    r"^(?:data:[\w/+.-]+;base64,\S+|(?:iVBORw0KGgo|/9j/|UklGR|R0lGOD)\S{32,})$": (
        "is a file in base64. Save each image as a file, and log its path."
    ),
    rf"(?i)\.(?:{'|'.join(x[1:] for x in sorted(PICTURE_SUFFIXES))})['\"][\])}}]*$": (
        "holds a path among other signs. Log one path in each cell, and nothing else."
    ),
    rf"(?i)\w\.(?:{'|'.join(OTHER_SUFFIXES)})$": (
        f"names a file that is no image in the formats {listing([*FORMATS])}. Convert the files, "
        "or log their text or their embeddings."
    ),
}


class Content(NamedTuple):
    """A column that is to be encoded, or to be shown."""

    name: str
    kind: ContentKind
    folder: Path
    """What relative paths start from."""
    encoder: str | None = None
    """The one that the user named."""

    def items(self, column: Column) -> pd.Categorical:
        """Each row's text or path, with NaN for a blank."""
        texts, places = column.distinct()
        if self.kind == "text":
            items = [as_shown(text) or None for text in texts]
        else:
            items = [None if x.lower() in MISSING else _located(x, self.folder) for x in texts]
        codes, categories = pd.factorize(np.array(items, dtype=object))
        return pd.Categorical.from_codes(codes[places], pd.Index(categories, dtype=object))


def find_contents(table: Table, request: Request, folder: Path) -> dict[str, Content]:
    """By header, the outcomes and contexts that need an encoder."""
    if request.growing:
        return {}
    columns = table.columns["outcome"] + table.columns["context"]
    for name in filter(None, request.encoders):
        find_columns(
            name, [*(each.name for each in columns), *table.array_names.values()], "encoder"
        )
    found = _pictured_arrays(table, request, folder)
    for column in columns:
        named = request.encoder_for(column.name)
        if named not in (None, NO_ENCODER) and not column.is_text:
            raise InputError(
                f"--encoder names {quoted(column.name)}, which holds no text or paths."
            )
        if column.is_text and named != NO_ENCODER and (kind := _kind(column, folder, bool(named))):
            found[column.name] = Content(column.name, kind, folder, named)
    if (general := request.encoders.get(None)) is None:
        return found
    if general == NO_ENCODER:
        return {name: each for name, each in found.items() if each.encoder is not None}
    return found | _assigned(general, found, table, request, folder)


def shown_content(column: Column, folder: Path) -> Content:
    """A column of ``--show``. Whatever is no path to an image is shown as text."""
    cells = _sample(column) if column.is_text else []
    is_images = (_are_paths(cells) and _any_exists(cells, folder)) or _are_unmarked(cells, folder)
    return Content(column.name, "images" if is_images else "text", folder)


def _pictured_arrays(table: Table, request: Request, folder: Path) -> dict[str, Content]:
    """An array of images is tested pixel by pixel, unless an encoder is named."""
    if "outcome" not in table.arrays or table.arrays["outcome"].ndim not in (3, 4):
        return {}
    name = table.array_names["outcome"]
    encoder = request.encoder_for(name) or request.encoders.get(None, NO_ENCODER)
    return {} if encoder == NO_ENCODER else {name: Content(name, "images", folder, encoder)}


def _assigned(
    encoder: str, found: dict[str, Content], table: Table, request: Request, folder: Path
) -> dict[str, Content]:
    """The columns that ``--encoder NAME`` is for: the outcomes', and others of their kind."""
    outcomes = [each for each in table.columns["outcome"] if each.is_text]
    if not any(each.name in found for each in outcomes):
        worded = [x for x in outcomes if request.encoder_for(x.name) is None and _has_words(x)]
        kinds = {each.name: _kind(each, folder, is_forced=True) for each in worded}
        # Where a context awaits the encoder, an outcome of labels is not what was meant.
        is_awaited = any(each.encoder is None for each in found.values())
        labels = {x.name for x in worded if is_awaited and kinds[x.name] == "text" and _repeats(x)}
        found = found | {
            x: Content(x, kind, folder) for x, kind in kinds.items() if kind and x not in labels
        }
    free = [each for each in found.values() if each.encoder is None]
    if not free and not found:
        raise InputError(
            "--encoder has nothing to encode: no outcome or context holds text or paths to images."
        )
    if encoder != BUILTIN and free:
        leading = [x for x in free if x.name in table.role_headers["outcome"]] or free
        if len({each.kind for each in leading}) > 1:
            raise InputError(
                f"One model cannot encode both the text and the images in "
                f"{all_quoted(each.name for each in leading)}. Pass --encoder COLUMN=NAME for each."
            )
        free = [each for each in free if each.kind == leading[0].kind]
    return {each.name: each._replace(encoder=encoder) for each in free}


def _kind(column: Column, folder: Path, is_forced: bool) -> ContentKind | None:
    if not is_forced and are_plain_numbers(column):
        return None
    cells = _sample(column)
    if len(cells) <= FEW_LABELS and not is_forced:
        return None
    is_outcome = column.role == "outcome"
    if _are_paths(cells):
        # A context may name pictures that are not at hand, and then serves as their label.
        if not (is_outcome or is_forced or _any_exists(cells, folder)):
            return None
        if (row := first_row(column.matches(_ADDRESS))) is not None:
            raise column.error(row, _NOT_FETCHED)
        return "images"
    if (is_forced or is_outcome) and (is_object := column.matches(_OBJECT)).all():
        raise column.error(
            int(is_object.argmax()),
            "is how Python prints an object, and holds none of its content. Save each image as a "
            "file, and log its path.",
        )
    # Error messages all differ, so they can be most of a score's distinct cells, but not its rows.
    is_text = is_forced or (_are_prose(cells) and not (is_outcome and _is_mostly_numbers(column)))
    if is_outcome and (is_text or not _repeats(column)):
        _check_no_stand_ins(column, _STAND_INS)
    elif not is_forced:
        return "text" if is_text else None
    if _are_unmarked(cells, folder):
        return "images"
    if is_outcome and is_text and not _repeats(column):
        lost = f"looks like a path, but names no file in {quoted(os.path.abspath(folder))}."
        _check_no_stand_ins(column, {_BARE_PATH: lost})
    return "text" if is_text else None


def _repeats(column: Column) -> bool:
    return could_be_categories(pc.count_distinct(column.cells).as_py(), len(column.cells))


def _is_mostly_numbers(column: Column) -> bool:
    numbers = column.matches(_NUMBER)
    return bool(2 * numbers.sum() > column.matches(".").sum())


def _check_no_stand_ins(column: Column, problems: Mapping[str, str]) -> None:
    n_filled = column.matches(".").sum()
    for pattern, problem in problems.items():
        if 2 * (is_match := column.matches(pattern)).sum() > n_filled:
            raise column.error(int(is_match.argmax()), problem)


def _sample(column: Column) -> list[str]:
    """Distinct cells that are not blank, from all over the column."""
    distinct = pc.unique(column.cells)
    cells = distinct[:: max(len(distinct) // SAMPLE_CELLS, 1)].to_pylist()
    return [cell for cell in cells if cell.lower() not in MISSING]


def _are_paths(cells: Sequence[str]) -> bool:
    def is_path(cell: str) -> bool:
        # A question mark starts an address's query, but is also found in names made of prompts.
        ends = cell, cell.partition("?")[0]
        return any(os.path.splitext(each)[1].lower() in PICTURE_SUFFIXES for each in ends)

    return 2 * sum(map(is_path, cells)) > len(cells)


def _are_unmarked(cells: Sequence[str], folder: Path) -> bool:
    """Whether most are files that are there, though their names do not say of what kind."""
    return 2 * sum(os.path.isfile(_located(cell, folder)) for cell in cells) > len(cells)


def _are_prose(cells: Sequence[str]) -> bool:
    """Whether a third are phrases. Dates, ids and amounts with units are mostly not letters."""

    def is_phrase(cell: str) -> bool:
        signs = "".join(cell[:2000].split())
        is_long = len(cell.split(maxsplit=3)) >= 3 or len(_UNSPACED.findall(cell[:200])) >= 6
        # India's scripts write most vowels as marks.
        return is_long and 2 * sum(unicodedata.category(x)[0] in "LM" for x in signs) > len(signs)

    return 3 * sum(map(is_phrase, cells)) >= len(cells)


def _has_words(column: Column) -> bool:
    cells = _sample(column)
    return 2 * sum(read_number(cell) is None for cell in cells) > len(cells)


def _any_exists(cells: Sequence[str], folder: Path) -> bool:
    return any(os.path.isfile(_located(cell, folder)) for cell in cells)


def _located(cell: str, folder: Path) -> str:
    """A log that was written on Windows has backslashes."""
    path = os.path.join(folder, cell)
    if cell.startswith(("~/", "~\\")) and not os.path.exists(path):
        return _located(cell[2:], Path(os.path.expanduser("~")))
    if "\\" in cell and not os.path.exists(path):
        return os.path.join(folder, cell.replace("\\", "/"))
    return path
