"""The records of a JSON file: one on each line, or all in one array or object."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import filterfalse, islice
from typing import Any

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.limits import MAX_DEPTH, MAX_DOCUMENT_BYTES, check_limit
from torch_adrkte.readers.names import NameSet
from torch_adrkte.readers.text_file import TextFile

Record = tuple[int, dict[str, Any]]
"""A line number and the fields on that line."""


def is_remark(line: str) -> bool:
    """Whether a line is empty, a comment or a code fence."""
    return not line.strip() or line.lstrip().startswith(("//", "#", "```"))


def whole_document(text: TextFile, names: NameSet) -> Iterator[Record] | None:
    """The numbered records of a file that is one array or table; None for JSON Lines."""
    first = [line.strip() for line in islice(filterfalse(is_remark, text.lines()), 2)]
    if not first or not (first[0].startswith("[") or first[0] == "{" or len(first) == 1):
        return None
    fix = "Export it as JSON Lines."
    check_limit(text.n_bytes, MAX_DOCUMENT_BYTES, "bytes in one JSON value", fix)
    document = _parse_json("".join("\n" if is_remark(x) else x for x in text.lines()), 1)
    records = _table_rows(document, names) if isinstance(document, dict) else document
    if not isinstance(records, list):
        return None
    return ((n, _checked_record(record, n, "record")) for n, record in enumerate(records, 1))


def _table_rows(document: dict[str, Any], names: NameSet) -> list[Any] | None:
    """The rows of an object laid out as pandas' ``to_json`` does, or as a list for each column."""
    if isinstance(data := document.get("data"), list) and not names.touches("data"):
        if not isinstance(headers := document.get("columns"), list):
            return data
        with suppress(TypeError, ValueError):
            rows = [dict(zip(map(str, headers), row, strict=True)) for row in data]
            if len(set(headers)) == len(headers):
                return rows
        raise InputError("Each row of 'data' must have one value for each of distinct 'columns'.")
    parts = list(document.values())
    if not parts:
        return None
    if all(isinstance(part, dict) for part in parts):
        if not any(map(names.touches, document)):
            return [document[row] for row in _row_order(document)]
        if 2 * len(set(parts[0]).intersection(*parts)) > max(map(len, parts)):
            return _transposed(document)
    if all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    return None


def _transposed(columns: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows of columns that go by the rows' keys. A column that lacks one has a gap there."""
    fullest = max(columns.values(), key=len)
    rows: dict[str, dict[str, Any]] = {row: {} for row in _row_order(fullest)}
    for name, cells in columns.items():
        for row, cell in cells.items():
            rows.setdefault(row, {})[name] = cell
    return list(rows.values())


def _row_order(keys: Iterable[str]) -> list[str]:
    """As written, unless a writer that sorts keys has put row "10" before row "2"."""
    rows = list(keys)
    is_sorted_as_text = all(map(str.isdecimal, rows)) and rows == sorted(rows)
    return sorted(rows, key=int) if is_sorted_as_text else rows


def _parse_json(source: str, line: int) -> Any:
    """``line`` is the one on which ``source`` starts."""
    try:
        return json.loads(source)
    except RecursionError:
        raise too_deep(line) from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"Line {line + error.lineno - 1} is not valid JSON at character {error.colno} "
            f"({error.msg}). Write one whole object on each line, or name another --format."
        ) from error


def _checked_record(record: Any, line: int, row_word: str) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise InputError(
            f"{row_word.capitalize()} {line} is not a JSON object. Write each round as an object, "
            'such as {"arm": 1, "p": 0.5, "y": 2.3}.'
        )
    return record


def too_deep(line: int) -> InputError:
    return InputError(
        f"Line {line} is past the limit of {MAX_DEPTH} levels of nesting. Flatten it."
    )


def line_record(source: str, line: int, broken: list[int] | None) -> dict[str, Any] | None:
    """The object on a line, if any. One that is cut short goes in ``broken``, if that is given."""
    if is_remark(source):
        return None
    try:
        return _checked_record(_parse_json(source.rstrip(), line), line, "line")
    except InputError as error:
        if not (isinstance(error.__cause__, json.JSONDecodeError) and source.lstrip()[0] == "{"):
            raise
        if broken is None:
            raise InputError(
                f"{error} If a crash cut the line short, --drop-incomplete leaves it out."
            ) from error
        broken.append(line)
        return None


def broken_notes(broken: list[int]) -> list[str]:
    return [
        f"Lines that are cut short or are not valid JSON were skipped: {len(broken):,}, the first "
        f"being line {first}. This may bias the test, if the damage depends on the arm or the "
        "outcome."
        for first in broken[:1]
    ]
