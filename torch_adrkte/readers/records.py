"""Columns from JSON records, whose fields can be nested and need not be the same in all."""

from array import array
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from torch_adrkte.readers.bookmark import Parsed
from torch_adrkte.readers.cells import BATCH_CELLS, Table, as_text, empty_table, make_table
from torch_adrkte.readers.id_candidates import SAMPLE_ROWS, Spares, spare_places
from torch_adrkte.readers.json_lines import broken_notes, line_record, too_deep, whole_document
from torch_adrkte.readers.limits import MAX_CELLS, MAX_COLUMNS, MAX_DEPTH, MAX_NAME, check_limit
from torch_adrkte.readers.request import Nested, Request
from torch_adrkte.readers.text_file import TextFile


def read_json(text: TextFile, request: Request) -> Table:
    """Nested fields are named ``user.age`` and ``y[0]``."""
    names, flatten = request.sought, Flattener(request)
    fields, document = Fields(names.covers, request), whole_document(text, names)
    if document is None:
        for line, source in fields.unread(text, "jsonl"):
            broken = fields.facts.setdefault("broken", []) if request.drop_incomplete else None
            if (record := line_record(source, line, broken)) is not None:
                fields.add(line, flatten(record, line))
    for number, record in document or ():
        fields.add(number, flatten(record, number))
    text.notes += broken_notes(fields.facts.get("broken", []))
    if not fields.lines:
        return empty_table(request)
    headers, row_word = list(fields.seen), "line" if document is None else "record"
    table = make_table(
        request, headers, lambda at: fields.cells(headers[at]), fields.lines, row_word
    )
    table.spares = fields.spare_codes()
    return table


class Flattener:
    """Brings the values in a record's lists and objects to the top.

    What was not asked for only serves to suggest names and to find ids, so it may be left out.
    """

    def __init__(self, request: Request, all_lists: bool = False) -> None:
        self._is_wanted = lru_cache(1024)(request.sought.touches)
        self._all_lists = all_lists

    def __call__(self, record: dict[str, Any], line: int) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for key, value in record.items():
            if isinstance(value, dict | list):
                self._open(flat, key, value, 1, line)
            else:
                flat[key] = value
        return flat

    def _open(self, flat: dict[str, Any], name: str, holder: Any, depth: int, line: int) -> None:
        if depth > MAX_DEPTH:
            raise too_deep(line)
        is_list = isinstance(holder, list)
        is_large = len(name) > MAX_NAME or len(flat) + len(holder) > MAX_COLUMNS
        if is_large or (is_list and not self._all_lists):
            if not self._is_wanted(name[: MAX_NAME + 1]):
                flat[name[:MAX_NAME]] = ""
                return
            check_limit(len(name), MAX_NAME, "characters in the name of a list or object")
            # Up to as many again may be there unasked.
            n_columns = max(len(holder), len(flat) - MAX_COLUMNS)
            check_limit(n_columns, MAX_COLUMNS, "columns", "Save large outcomes as npz.")
        for key, value in enumerate(holder) if is_list else holder.items():
            inner = Nested(f"{name}[{key}]" if is_list else f"{name}.{key}")
            if isinstance(value, dict | list):
                self._open(flat, inner, value, depth + 1, line)
            else:
                flat[inner] = value


class Fields:
    """Columns gathered from records that need not all have the same fields."""

    def __init__(self, keep: Callable[[str], bool], request: Request) -> None:
        self.lines = array("q")
        self.seen: dict[str, None] = {}
        self.facts: dict[str, Any] = {}
        """What else the reader has learnt from the lines so far, as JSON holds it."""
        self._keep, self._request = keep, request
        self._spares: Spares | None = None
        self._chunks: dict[str, list[pa.Array]] = {}
        self._batch: list[dict[str, Any]] = []

    @property
    def kept(self) -> list[str]:
        return list(self._chunks)

    def unread(self, text: TextFile, format: str) -> Iterator[tuple[int, str]]:
        """The numbered lines that are to be added. Those of an earlier reading are taken over."""
        line = 0
        if parsed := text.recall(format):
            line = parsed.n_lines
            self._resume(parsed)
        return self._following(text, format, line)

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

    def _following(self, text: TextFile, format: str, line: int) -> Iterator[tuple[int, str]]:
        for source in text.lines(line):
            line += 1
            yield line, source
        if text.growing and self.lines:
            text.remember(format, self._as_parsed(line))

    def _as_parsed(self, n_lines: int) -> Parsed:
        self._pack()
        spares = self._spares.columns if self._spares else {}
        held = {key: self.cells(key) for key in self._chunks} | spares
        seen = [(key, isinstance(key, Nested)) for key in self.seen]
        facts = {"seen": seen, "held": list(held), "spares": list(spares), "own": self.facts}
        columns = {str(place): cells for place, cells in enumerate(held.values())}
        return Parsed(n_lines, facts, columns | {"lines": pa.chunked_array([np.array(self.lines)])})

    def _resume(self, parsed: Parsed) -> None:
        _, facts, columns = parsed
        held = {key: columns[str(place)] for place, key in enumerate(facts["held"])}
        for key, is_nested in facts["seen"]:
            self._meet(Nested(key) if is_nested else key)
        self._chunks = {key: held[key].chunks for key in self._chunks}
        self.lines.frombytes(columns["lines"].to_numpy().tobytes())
        self._spares, self.facts = Spares(facts["spares"]), facts["own"]
        self._spares.extend(len(self.lines), lambda key: held[key].combine_chunks())

    def _meet(self, key: str) -> None:
        if self._keep(key):
            packed = len(self.lines) - len(self._batch)
            self._chunks[key] = [pa.nulls(packed, pa.large_string())]
            check_limit(len(self._chunks), MAX_COLUMNS, "columns", "Save large outcomes as npz.")
        elif len(self.seen) >= MAX_COLUMNS:
            return
        self.seen[key] = None

    def _pack(self) -> None:
        if not self._batch:
            return
        check_limit(len(self.lines) * len(self._chunks), MAX_CELLS, "cells")
        for key, chunks in self._chunks.items():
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
