"""CSV, TSV and their relatives."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.grid import Row, gather, header_score
from torch_adrkte.readers.limits import MAX_TITLE_ROWS
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.table import Table, empty_table
from torch_adrkte.readers.text import TextFile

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
    rows = _rows(islice(text.lines(), end, None), separator, end)
    return gather(headers, rows, request, "line")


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
