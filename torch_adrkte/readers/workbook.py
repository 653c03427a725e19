"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, as_text, empty_table
from torch_adrkte.readers.compression import CHUNK
from torch_adrkte.readers.grid import Gathering, Row, header_score
from torch_adrkte.readers.limits import MAX_ROWS, MAX_TITLE_ROWS, MAX_WORKBOOK_BYTES, check_limit
from torch_adrkte.readers.names import NameSet
from torch_adrkte.readers.request import Request, suggest
from torch_adrkte.text import all_quoted, quoted

_FAR_ROW = re.compile(rb"""row [^>]*?\br=["'](\d{8,30})""")
# The end of a formula, and then no value or a zero.
_IDLE_FORMULA = re.compile(
    rb"<(?:/(?:\w+:)?f|(?:\w+:)?f\b[^<>]*/)>\s*<(?:/|(?:\w+:)?v ?(?:/>|>(0?)<))"
)


def read_workbook(path: Path, request: Request) -> Table:
    """Read the sheet that was named, or else the only one that has the requested columns."""
    from openpyxl import load_workbook

    unsaved = _survey(path)
    with path.open("rb") as stream, warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which hold no data.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = load_workbook(stream, read_only=True, data_only=True)
        found = _find_header(_candidates(book.worksheets, request.sheet), request)
        if found is None:
            return empty_table(request)
        sheet, (line, headers) = found
        gathering = Gathering(headers, request, "row")
        if unsaved:
            formulas = load_workbook(stream, read_only=True)[sheet.title]
            _check_formulas(sheet, formulas, line, gathering, unsaved)
        gathering.add(_rows(sheet, min_row=line + 1, max_col=len(headers)))
        table = gathering.table()
        if len(book.worksheets) > 1 and request.sheet is None:
            table.notes.append(f"Sheet {quoted(sheet.title)} was read.")
        return table


def _survey(path: Path) -> set[int | None]:
    """Check the limits, and return what stands here for the value of a formula that was not run.

    Searching the XML takes a small part of the time that parsing it does.
    """
    unsaved: set[int | None] = set()
    is_stale = False
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_limit(size, MAX_WORKBOOK_BYTES, "bytes in a workbook", "Export it as CSV.")
        for name in archive.namelist():
            if not re.fullmatch(r"xl/(workbook|worksheets/[^/]*)\.xml", name):
                continue
            with archive.open(name) as stream:
                text = b""
                for chunk in iter(partial(stream.read, CHUNK), b""):
                    text = text[-200:] + chunk
                    check_limit(max(map(int, _FAR_ROW.findall(text)), default=0), MAX_ROWS, "rows")
                    unsaved |= {0 if zero else None for zero in _IDLE_FORMULA.findall(text)}
                    is_stale = is_stale or b'fullCalcOnLoad="1"' in text
    # Some libraries save a zero for every formula, and ask for all to be computed on opening.
    return unsaved if is_stale else unsaved - {0}


def _check_formulas(
    sheet: Any, formulas: Any, above: int, gathering: Gathering, unsaved: Collection[int | None]
) -> None:
    """Refuse a formula without a value, or a column of them that all have a placeholder."""
    formulas.reset_dimensions()
    area = {"min_row": above + 1, "max_col": len(gathering.headers)}
    zeros: dict[int, int] = {}
    computed: set[int] = set()
    pairs = zip(sheet.iter_rows(**area), formulas.iter_rows(**area), strict=True)
    for line, (saved, written) in enumerate(pairs, above + 1):
        for place in gathering.uses:
            if written[place].data_type != "f":
                continue
            # A formula that gave an empty text has another type.
            if saved[place].value is None and saved[place].data_type == "n":
                raise _unsaved(line, gathering.headers[place])
            if saved[place].value in unsaved:
                zeros.setdefault(place, line)
            else:
                computed.add(place)
    if 0 in unsaved and zeros and not computed:
        place, line = next(iter(zeros.items()))
        raise _unsaved(line, gathering.headers[place])


def _unsaved(line: int, header: str) -> InputError:
    return InputError(
        f"Row {line}, column {quoted(header)}: the formula has no saved value. Open the workbook "
        "in a spreadsheet program and save it, or write values in place of formulas."
    )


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
    names = NameSet(request.names)
    candidates = [
        (header_score(row[1], names), sheet, row)
        for sheet in sheets
        for row in _rows(sheet, max_row=MAX_TITLE_ROWS + 1)
        if any(row[1])
    ]
    complete = [(sheet, row) for (found, _), sheet, row in candidates if found == len(names) > 0]
    titles = list(dict.fromkeys(sheet.title for sheet, _ in complete))
    if len(titles) > 1:
        raise InputError(
            f"Sheets {all_quoted(titles)} all have these columns. Choose one with --sheet."
        )
    if complete:
        return complete[0]
    return max(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


def _rows(sheet: Any, min_row: int = 1, **area: int) -> Iterator[Row]:
    # Some writers state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    size, gap = 0, None
    for line, values in enumerate(sheet.iter_rows(min_row, values_only=True, **area), min_row):
        # One object stands for all the rows that a sheet leaves out.
        if values is gap or values.count(None) == len(values):
            gap = values
            continue
        cells = [as_text(value) for value in values]
        # Many cells can refer to one long text.
        size += sum(map(len, cells))
        check_limit(size, MAX_WORKBOOK_BYTES, "bytes in a workbook", "Export it as CSV.")
        check_limit(line, MAX_ROWS, "rows")
        yield line, cells
