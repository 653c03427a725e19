"""JSON Lines, and a JSON array of records."""

import json
from array import array
from collections.abc import Callable, Iterator
from itertools import filterfalse
from typing import Any

import numpy as np
import pyarrow as pa

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import BATCH_CELLS, Table, as_text, empty_table, make_table
from torch_adrkte.readers.id_candidates import SAMPLE_ROWS, Spares, spare_places
from torch_adrkte.readers.limits import MAX_CELLS, MAX_COLUMNS, MAX_DEPTH, check_limit
from torch_adrkte.readers.request import Nested, Request, is_part
from torch_adrkte.readers.text_file import TextFile

Record = tuple[int, dict[str, Any]]
"""A line number and the fields on that line."""


def read_json(text: TextFile, request: Request) -> Table:
    """Nested fields are named ``user.age`` and ``y[0]``."""
    row_word = "record" if _is_array(text) else "line"
    fields = Fields(lambda key: is_requested(key, request), request)
    for line, record in json_records(text):
        fields.add(line, flatten(record, line))
    if not fields.lines:
        return empty_table(request)
    headers = list(fields.seen)
    table = make_table(
        request, headers, lambda at: fields.cells(headers[at]), fields.lines, row_word
    )
    table.spares = fields.spare_codes()
    return table


def json_records(text: TextFile) -> Iterator[Record]:
    """The object on each line, or each object of an array that fills the file."""
    if _is_array(text):
        source = "".join("\n" if is_remark(line) else line for line in text.lines())
        for number, record in enumerate(_parse(source, 1), 1):
            yield number, _checked(record, number, "record")
        return
    for line, source in enumerate(text.lines(), 1):
        if not is_remark(source):
            yield line, _checked(_parse(source.rstrip(), line), line, "line")


def is_remark(line: str) -> bool:
    """Whether a line is empty, a comment or a code fence."""
    return not line.strip() or line.lstrip().startswith(("//", "#", "```"))


def _is_array(text: TextFile) -> bool:
    return next(filterfalse(is_remark, text.lines()), "").lstrip().startswith("[")


def is_requested(key: str, request: Request) -> bool:
    names = (*request.names, *request.unit)
    return any(fold(key) == fold(name) or is_part(key, name) for name in names)


def flatten(record: dict[str, Any], line: int) -> dict[str, Any]:
    """Bring every value in the record's lists and objects to the top."""
    flat: dict[str, Any] = {}

    def visit(name: str, value: Any, depth: int) -> None:
        if not isinstance(value, dict | list):
            flat[name] = value
        elif depth > MAX_DEPTH:
            raise _too_deep(line)
        elif isinstance(value, dict):
            for key, child in value.items():
                visit(Nested(f"{name}.{key}"), child, depth + 1)
        else:
            for place, child in enumerate(value):
                visit(Nested(f"{name}[{place}]"), child, depth + 1)

    for key, value in record.items():
        visit(key, value, 1)
    return flat


class Fields:
    """Columns gathered from records that need not all have the same fields."""

    def __init__(self, keep: Callable[[str], bool], request: Request) -> None:
        self.lines = array("q")
        self.seen: dict[str, None] = {}
        self._keep, self._request = keep, request
        self._spares: Spares | None = None
        self._chunks: dict[str, list[pa.Array]] = {}
        self._batch: list[dict[str, Any]] = []

    @property
    def kept(self) -> list[str]:
        return list(self._chunks)

    def add(self, line: int, record: dict[str, Any]) -> None:
        if not record.keys() <= self.seen.keys():
            # A null says nothing about whether its field is a value, a list or an object.
            for key in record:
                if key not in self.seen and record[key] is not None:
                    self._meet(key)
        self._batch.append(record)
        self.lines.append(line)
        if len(self._batch) * max(len(record), len(self._chunks)) >= BATCH_CELLS:
            self._pack()

    def cells(self, key: str) -> pa.ChunkedArray:
        self._pack()
        return pa.chunked_array(self._chunks[key], pa.large_string())

    def spare_codes(self) -> dict[str, np.ndarray]:
        self._pack()
        return self._spares.codes(str) if self._spares else {}

    def _meet(self, key: str) -> None:
        if self._keep(key):
            packed = len(self.lines) - len(self._batch)
            self._chunks[key] = [pa.nulls(packed, pa.large_string())]
            check_limit(len(self._chunks), MAX_COLUMNS, "columns", "Save large outcomes as npz.")
        elif len(self.seen) >= MAX_COLUMNS:
            return
        self.seen[key] = None

    def _pack(self) -> None:
        check_limit(len(self.lines) * len(self._chunks), MAX_CELLS, "cells")
        for key, chunks in self._chunks.items() if self._batch else ():
            texts = [as_text(record.get(key)) for record in self._batch]
            chunks.append(pa.array(texts, pa.large_string()))
        if self._spares is None:
            self._spares = self._choose_spares()
        self._spares.extend(len(self.lines), lambda key: [as_text(r.get(key)) for r in self._batch])
        self._batch.clear()

    def _choose_spares(self) -> Spares:
        """Among the fields of the first batch. Elements of lists are never ids."""
        keys = [key for key in self.seen if key not in self._chunks and "[" not in key]
        records = self._batch[: min(SAMPLE_ROWS, BATCH_CELLS // max(len(keys), 1))]
        sample = [[as_text(record.get(key)) for key in keys] for record in records]
        return Spares([keys[place] for place in spare_places(self._request, keys, (), sample)])


def _parse(source: str, line: int) -> Any:
    try:
        return json.loads(source)
    except RecursionError:
        raise _too_deep(line) from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"Line {line + error.lineno - 1} is not valid JSON at character {error.colno} "
            f"({error.msg}). Write one whole object on each line, or name another --format."
        ) from error


def _checked(record: Any, line: int, row_word: str) -> dict[str, Any]:
    if not isinstance(record, dict):
        raise InputError(
            f"{row_word.capitalize()} {line} is not a JSON object. Write each round as an object, "
            'such as {"arm": 1, "p": 0.5, "y": 2.3}.'
        )
    return record


def _too_deep(line: int) -> InputError:
    return InputError(
        f"Line {line} is past the limit of {MAX_DEPTH} levels of nesting. Flatten it."
    )
