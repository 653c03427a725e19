"""Find the header among rows of cells and gather the columns below it."""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import pyarrow as pa

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import BATCH_CELLS, Table, make_table
from torch_adrkte.readers.id_candidates import SAMPLE_ROWS, Spares, spare_places
from torch_adrkte.readers.limits import MAX_CELLS, MAX_COLUMNS, check_limit
from torch_adrkte.readers.request import Request

Row = tuple[int, list[str]]
"""A line number and the cells that start on that line."""


def header_score(cells: Sequence[str], request: Request) -> tuple[int, int]:
    """Higher for a row that has more of the names asked for, then for more words of any kind."""
    cells = cells[:MAX_COLUMNS]
    return request.count_found(cells), sum(cell.strip()[:1].isalpha() for cell in cells)


def gather(headers: list[str], rows: Iterable[Row], request: Request, row_word: str) -> Table:
    """Keep the requested columns of ``rows``, leaving out empty rows and repeated headers."""
    check_limit(len(headers), MAX_COLUMNS, "columns")
    uses = Counter(place for found in request.locate(headers).values() for place in found)
    places = sorted(uses)
    pick = itemgetter(*places)
    width, names = len(headers), pick(headers)
    named = max(place for place, header in enumerate(headers) if header.strip()) + 1
    chunks: dict[int, list[pa.Array]] = {place: [] for place in places}
    batch: list[tuple[str, ...]] = []
    rows = iter(rows)
    sample = list(islice(rows, SAMPLE_ROWS))
    others = spare_places(request, headers, uses, [cells for _, cells in sample])
    spares = Spares(others)
    held = [*places, *others]
    hold = itemgetter(*held)
    batch_rows = max(1, BATCH_CELLS // len(held))
    lines, short, repeated = array("q"), array("q"), array("q")

    def pack() -> None:
        check_limit(len(lines) * len(places), MAX_CELLS, "cells")
        columns = dict(zip(held, zip(*batch, strict=True), strict=False))
        for place, own in chunks.items():
            own.append(pa.array(columns.get(place, ()), pa.large_string()))
        spares.extend(len(lines), lambda place: columns.get(place, ()))
        batch.clear()

    for line, row in chain(sample, rows):
        if not (row and row[0].strip()) and not "".join(row).strip():
            continue
        if len(row) == 1 and row[0].strip() == "```":
            continue
        if len(row) > width:
            # Spare separators are harmless if the first row has them too; else cells have slid.
            if lines or "".join(row[width:]).strip():
                raise _too_long(line, len(row), len(headers))
            width = len(row)
        elif len(row) < width:
            if len(row) < named:
                short.append(line)
            row += [""] * (width - len(row))
        if width > len(headers) and row[len(headers)].strip():
            raise _too_long(line, len(row), len(headers))
        if pick(row) == names:
            repeated.append(line)
            continue
        batch.append(hold(row))
        lines.append(line)
        if len(batch) == batch_rows:
            pack()
    pack()
    if short and len(short) == len(lines):
        raise InputError(
            f"Every row from line {short[0]} on has fewer cells than the header's {named}, so the "
            "names cannot be matched to the columns. Give each column one name."
        )

    def cells_at(place: int) -> pa.ChunkedArray:
        return pa.chunked_array(hand_over(chunks, uses, place), pa.large_string())

    table = make_table(request, headers, cells_at, lines, row_word)
    table.spares = spares.codes(headers.__getitem__)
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


def hand_over(columns: dict[Any, Any], uses: Counter[Any], key: Any) -> Any:
    """Give up a column at its last use, so that a large file is never held twice."""
    uses[key] -= 1
    return columns[key] if uses[key] else columns.pop(key)


def _too_long(line: int, n_cells: int, n_headers: int) -> InputError:
    return InputError(
        f"Line {line} has {n_cells} cells, but the header has {n_headers}. Put quotes around "
        "values that hold the separator, such as a decimal comma, and give every column a name."
    )
