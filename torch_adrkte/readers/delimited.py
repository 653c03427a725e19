"""CSV, TSV and their relatives."""

import csv
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, empty_table, make_table
from torch_adrkte.readers.grid import Row, gather, hand_over, header_score
from torch_adrkte.readers.id_candidates import SAMPLE_ROWS, affordable, spare_codes, spare_places
from torch_adrkte.readers.limits import MAX_CELLS, MAX_COLUMNS, MAX_TITLE_ROWS, check_limit
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.text_file import TextFile

_SEPARATORS = ",;\t| "


def read_delimited(text: TextFile, request: Request) -> Table:
    """The separator and the header are the pair that shows the most of the requested names."""
    head = list(islice(text.lines(), MAX_TITLE_ROWS + 1))
    candidates = [
        (header_score(cells, request), separator, end, cells)
        for separator in _SEPARATORS
        for end, cells in _leading_rows(head, separator, request)
    ]
    if not candidates:
        return empty_table(request)
    (found, _), separator, end, headers = max(candidates, key=_rank)
    if request.growing and not found and len(head) == end and len(headers) == 1:
        return empty_table(request)
    if separator == " " and headers[0] == "#":
        # numpy.savetxt writes its header as a comment.
        headers = headers[1:]
    table = _read_regular(text, separator, end, headers, request)
    if table is None:
        rows = _rows(islice(text.lines(), end, None), separator, end)
        table = gather(headers, rows, request, "line")
    table.favours_point = separator == ","
    return table


def _read_regular(
    text: TextFile, separator: str, above: int, headers: list[str], request: Request
) -> Table | None:
    """The quick way, for a plain file with one full row on each line; None for any other."""
    if request.growing or text.compression or text.encoding != "utf-8" or separator == " ":
        return None
    check_limit(len(headers), MAX_COLUMNS, "columns")
    uses = Counter(str(place) for found in request.locate(headers).values() for place in found)
    check_limit(text.n_lines * len(uses), MAX_CELLS, "cells")
    others = spare_places(request, headers, {*map(int, uses)}, _sample(text, separator, above))
    others = others[: affordable(text.n_lines)]
    names = [str(place) for place in range(len(headers))]
    # As bytes, which cannot fail to decode.
    types = dict.fromkeys(map(str, others), pa.large_binary())
    types |= dict.fromkeys(uses, pa.large_string())
    try:
        with pa.OSFile(os.fsencode(text.path)) as stream:
            data = arrow_csv.read_csv(
                stream,
                arrow_csv.ReadOptions(column_names=names, skip_rows=above, use_threads=False),
                arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
                arrow_csv.ConvertOptions(include_columns=list(types), column_types=types),
            )
    except pa.ArrowInvalid:
        return None
    if len(data) != text.n_lines - above:
        return None
    pieces = dict(zip(data.column_names, data.columns, strict=True))
    del data
    lines = np.arange(above + 1, text.n_lines + 1)
    table = make_table(
        request, headers, lambda place: hand_over(pieces, uses, str(place)), lines, "line"
    )
    if _has_irregular_rows(table):
        return None
    table.spares = spare_codes((headers[place], pieces.pop(str(place))) for place in others)
    return table


def _sample(text: TextFile, separator: str, above: int) -> list[list[str]]:
    """The first rows, as far as they can be split."""
    sample = []
    with suppress(InputError):
        for _, cells in _rows(islice(text.lines(), above, above + SAMPLE_ROWS), separator, above):
            sample.append(cells)
    return sample


def _has_irregular_rows(table: Table) -> bool:
    """Whether a row may be empty or a repeated header, or has a space before a quotation mark."""
    action = table.columns["action"][0]
    signs = [pc.equal(action.cells, ""), pc.equal(action.cells, action.name)]
    signs += [pc.starts_with(c.cells, '"') for role in table.columns.values() for c in role]
    return any(pc.any(sign).as_py() for sign in signs)


def _rank(candidate: tuple[tuple[int, int], str, int, list[str]]) -> tuple[int, bool, int]:
    # Spaces split a title into many words, so they win only by the names that they show.
    (found, words), separator, _, _ = candidate
    return found, separator != " ", words


def _leading_rows(head: list[str], separator: str, request: Request) -> Iterator[Row]:
    """Rows that could be the header, each with the line on which it ends."""
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    n_names = request.count_found(request.names)
    with suppress(csv.Error):
        for cells in reader:
            if "".join(cells).strip():
                yield reader.line_num, cells
                if request.count_found(cells) == n_names:
                    return


def _rows(lines: Iterable[str], separator: str, above: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for cells in reader:
            yield line, cells
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line} cannot be split into cells ({error}). Look there for a quotation mark "
            "that is not closed; one inside a quoted value must be doubled."
        ) from error
