"""Find the header among rows of cells and gather the columns below it."""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.bookmark import Parsed
from torch_adrkte.readers.cells import BATCH_CELLS, Table, make_table
from torch_adrkte.readers.id_candidates import SAMPLE_ROWS, Spares, spare_places
from torch_adrkte.readers.limits import MAX_CELLS, MAX_COLUMNS, check_limit
from torch_adrkte.readers.names import NameSet
from torch_adrkte.readers.request import Request

Row = tuple[int, list[str]]
"""A line number and the cells that start on that line."""


def header_score(cells: Sequence[str], names: NameSet) -> tuple[int, int]:
    """Higher for a row that has more of the names asked for, then for more words of any kind."""
    cells = cells[:MAX_COLUMNS]
    return names.count_among(cells), sum(cell.strip()[:1].isalpha() for cell in cells)


class Gathering:
    """The requested columns of the rows below a header, without empty rows and repeated headers."""

    def __init__(self, headers: list[str], request: Request, row_word: str) -> None:
        check_limit(len(headers), MAX_COLUMNS, "columns")
        self.headers, self._request, self._row_word = headers, request, row_word
        self.roles = request.locate(headers)
        self.uses = Counter(place for found in self.roles.values() for place in found)
        self._chunks: dict[int, list[pa.Array]] = {place: [] for place in sorted(self.uses)}
        self._spares: Spares | None = None
        self._width = len(headers)
        self._named = max(place for place, header in enumerate(headers) if header.strip()) + 1
        self._lines, self._short, self._repeated = array("q"), array("q"), array("q")

    def add(self, rows: Iterable[Row]) -> None:
        headers, lines, rows = self.headers, self._lines, iter(rows)
        sample = list(islice(rows, SAMPLE_ROWS))
        if self._spares is None:
            cells = [cells for _, cells in sample]
            self._spares = Spares(spare_places(self._request, headers, self.uses, cells))
        spares, held = self._spares, [*self._chunks, *self._spares.columns]
        pick, hold = itemgetter(*self._chunks), itemgetter(*held)
        # Each batch costs a call for each column, so a wide file needs some rows in it too.
        names, batch_rows = pick(headers), max(SAMPLE_ROWS, BATCH_CELLS // len(held))
        batch: list[tuple[str, ...]] = []

        def pack() -> None:
            check_limit(len(lines) * len(self._chunks), MAX_CELLS, "cells")
            columns = dict(zip(held, zip(*batch, strict=True), strict=False))
            for place, own in self._chunks.items():
                own.append(pa.array(columns.get(place, ()), pa.large_string()))
            spares.extend(len(lines), lambda place: columns.get(place, ()))
            batch.clear()

        for line, row in chain(sample, rows):
            if not (row and row[0].strip()) and not "".join(row).strip():
                continue
            if len(row) == 1 and row[0].strip() == "```":
                continue
            if not len(row) == self._width == len(headers):
                self._even_out(line, row)
            if pick(row) == names:
                self._repeated.append(line)
                continue
            batch.append(hold(row))
            lines.append(line)
            if len(batch) == batch_rows:
                pack()
        pack()

    def cells(self, place: int) -> pa.ChunkedArray:
        return pa.chunked_array(self._chunks[place], pa.large_string())

    def as_parsed(self, n_lines: int) -> Parsed:
        """What :meth:`resume` takes."""
        spares = self._spares.columns if self._spares else {}
        columns = {place: self.cells(place) for place in self._chunks} | spares
        facts = {"width": self._width, "spares": list(spares)}
        facts |= {"short": self._short.tolist(), "repeated": self._repeated.tolist()}
        lines = {"lines": pa.chunked_array([np.array(self._lines)])}
        return Parsed(n_lines, facts, lines | {str(at): cells for at, cells in columns.items()})

    def resume(self, parsed: Parsed) -> None:
        _, facts, columns = parsed
        self._width = facts["width"]
        self._short.extend(facts["short"])
        self._repeated.extend(facts["repeated"])
        self._lines.frombytes(columns["lines"].to_numpy().tobytes())
        self._chunks = {place: columns[str(place)].chunks for place in self._chunks}
        self._spares = Spares(facts["spares"])
        self._spares.extend(len(self._lines), lambda place: columns[str(place)].combine_chunks())

    def table(self) -> Table:
        """The columns are given up to it."""
        short, repeated, row_word = self._short, self._repeated, self._row_word
        if short and len(short) == len(self._lines):
            raise InputError(
                f"Every row from line {short[0]} on has fewer cells than the header's "
                f"{self._named}, so the names cannot be matched to the columns. Give each column "
                "one name."
            )

        def cells_at(place: int) -> pa.ChunkedArray:
            return pa.chunked_array(hand_over(self._chunks, self.uses, place), pa.large_string())

        table = make_table(self._request, self.headers, cells_at, self._lines, row_word)
        table.spares = self._spares.codes(self.headers.__getitem__) if self._spares else {}
        if short:
            table.notes.append(
                f"Rows with fewer cells than the header: {len(short):,}, the first on {row_word} "
                f"{short[0]}. The cells that they lack were taken to be the last ones."
            )
        if repeated:
            table.notes.append(
                f"The header is repeated on {row_word} {repeated[0]}; repeats were skipped."
            )
        return table

    def _even_out(self, line: int, row: list[str]) -> None:
        n_cells, n_headers = len(row), len(self.headers)
        if n_cells > self._width:
            # Spare separators are harmless if the first row has them too; else cells have slid.
            if self._lines or "".join(row[self._width :]).strip():
                raise _too_long(line, n_cells, n_headers)
            self._width = n_cells
        elif n_cells < self._named:
            self._short.append(line)
        row += [""] * (self._width - n_cells)
        if self._width > n_headers and row[n_headers].strip():
            raise _too_long(line, len(row), n_headers)


def hand_over(columns: dict[Any, Any], uses: Counter[Any], key: Any) -> Any:
    """Give up a column at its last use, so that a large file is never held twice."""
    uses[key] -= 1
    return columns[key] if uses[key] else columns.pop(key)


def _too_long(line: int, n_cells: int, n_headers: int) -> InputError:
    return InputError(
        f"Line {line} has {n_cells} cells, but the header has {n_headers}. Put quotes around "
        "values that hold the separator, such as a decimal comma, and give every column a name."
    )
