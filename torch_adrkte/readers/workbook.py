"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, as_text, empty_table
from torch_adrkte.readers.grid import Row, gather, header_score
from torch_adrkte.readers.limits import MAX_ROWS, MAX_TITLE_ROWS, MAX_WORKBOOK_BYTES, check_limit
from torch_adrkte.readers.request import Request, suggest
from torch_adrkte.text import all_quoted, quoted


def read_workbook(path: Path, request: Request) -> Table:
    """Read the sheet that was named, or else the only one that has the requested columns."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_limit(size, MAX_WORKBOOK_BYTES, "bytes in a workbook", "Export it as CSV.")
    with path.open("rb") as stream, warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which hold no data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = load_workbook(stream, read_only=True, data_only=True)
        found = _find_header(_candidates(book.worksheets, request.sheet), request)
        if found is None:
            return empty_table(request)
        sheet, (line, headers) = found
        width = len(headers)
        rows = ((n, (cells + [""] * width)[:width]) for n, cells in _rows(sheet) if n > line)
        table = gather(headers, rows, request, "row")
        if len(book.worksheets) > 1 and request.sheet is None:
            table.notes.append(f"Sheet {quoted(sheet.title)} was read.")
        return table


def _candidates(sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return sheets
    titles = [sheet.title for sheet in sheets]
    for spelling in (str, fold):
        if named := [sheet for sheet in sheets if spelling(sheet.title) == spelling(name)]:
            return named
    raise InputError(
        f"--sheet names {name!r}, but the workbook has {all_quoted(titles)}.{suggest(name, titles)}"
    )


def _find_header(sheets: list[Any], request: Request) -> tuple[Any, Row] | None:
    candidates = [
        (header_score(row[1], request), sheet, row)
        for sheet in sheets
        for row in islice(_rows(sheet), MAX_TITLE_ROWS + 1)
        if any(row[1])
    ]
    n_names = request.count_found(request.names)
    complete = [(sheet, row) for (found, _), sheet, row in candidates if found == n_names > 0]
    titles = list(dict.fromkeys(sheet.title for sheet, _ in complete))
    if len(titles) > 1:
        raise InputError(
            f"Sheets {all_quoted(titles)} all have these columns. Choose one with --sheet."
        )
    if complete:
        return complete[0]
    return max(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


def _rows(sheet: Any) -> Iterator[Row]:
    # Some writers state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        check_limit(line, MAX_ROWS, "rows")
        yield line, [as_text(value) for value in values]
