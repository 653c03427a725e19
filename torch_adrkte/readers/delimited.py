"""CSV, TSV and their relatives."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec, module_from_spec
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, empty_table, make_table
from torch_adrkte.readers.grid import Gathering, Row, hand_over, header_score
from torch_adrkte.readers.id_candidates import SAMPLE_ROWS, affordable, spare_codes, spare_places
from torch_adrkte.readers.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_LINE,
    MAX_TITLE_ROWS,
    check_limit,
)
from torch_adrkte.readers.names import NameSet
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.stray_quotes import QuoteWatch
from torch_adrkte.readers.text_file import TextFile

_SEPARATORS = ",;\t| "
_HEAD_CHARACTERS = 2**21


def _own_csv_module() -> Any:
    """A second instance, since the longest cell is a setting that all users of one share."""
    spec: Any = find_spec("_csv")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(MAX_LINE)
    return module


csv = _own_csv_module()


def read_delimited(text: TextFile, request: Request) -> Table:
    """The separator and the header are the pair that shows the most of the requested names."""
    head, names = list(_head(text)), NameSet(request.names)
    candidates = [
        (score, separator, end, cells)
        for separator in _SEPARATORS
        for score, (end, cells) in _leading_rows(head, separator, names)
    ]
    if not candidates:
        return empty_table(request)
    (found, _), separator, end, headers = max(candidates, key=_rank)
    if request.growing and not found and len(head) == end and len(headers) == 1:
        return empty_table(request)
    if separator == " " and headers[0] == "#":
        # numpy.savetxt writes its header as a comment.
        headers = headers[1:]
    gathering = Gathering(headers, request, "line")
    check_limit(text.n_lines * len(gathering.uses), MAX_CELLS, "cells")
    table = _read_regular(text, separator, end, gathering, request)
    table = table or _read_any(text, separator, end, gathering)
    table.favours_point = separator == ","
    return table


def _read_any(text: TextFile, separator: str, above: int, gathering: Gathering) -> Table:
    """Row by row, from the end of the header or of what an earlier reading parsed."""
    headers, arm = gathering.headers, (gathering.roles["action"] or [*gathering.uses])[0]
    watch = QuoteWatch(separator, len(headers), arm, max(gathering.uses) + 1)
    if n_breaks := _count_inner_breaks(headers):
        watch.see(max(above - n_breaks, 1), headers, is_header=True)
    layout = (separator, above, headers)
    if parsed := text.recall(layout):
        gathering.resume(parsed)
        above, watch.has_prose = parsed.n_lines, parsed.facts["has_prose"]
    rows = _Rows(text.lines(above), separator, above, watch)
    gathering.add(rows)
    watch.check(lambda: {cell.strip() for cell in gathering.cells(arm).unique().to_pylist()})
    if rows.is_open and not text.growing:
        raise _unsplit(rows.n_lines + 1, "the file ends inside a quoted cell")
    if text.growing:
        parsed = gathering.as_parsed(rows.n_lines)
        parsed.facts["has_prose"] = watch.has_prose
        text.remember(layout, parsed)
    table = gathering.table()
    if rows.is_open:
        table.notes.append(
            f"Line {rows.n_lines + 1} has a quoted cell that is not closed yet, so the log was "
            "read only up to that line."
        )
    return table


def _read_regular(
    text: TextFile, separator: str, above: int, gathering: Gathering, request: Request
) -> Table | None:
    """The quick way, for a plain file with one full row on each line; None for any other."""
    headers = gathering.headers
    if request.growing or text.is_packed or text.encoding != "utf-8" or separator == " ":
        return None
    if _count_inner_breaks(headers):
        return None
    uses = Counter({str(place): count for place, count in gathering.uses.items()})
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
        for _, cells in _Rows(islice(text.lines(above), SAMPLE_ROWS), separator, above):
            sample.append(cells)
    return sample


def _has_irregular_rows(table: Table) -> bool:
    """Whether a row may be empty or a repeated header, or has a space before a quotation mark."""
    action = (table.columns["action"] or table.columns["outcome"])[0]
    signs = [pc.equal(action.cells, ""), pc.equal(action.cells, action.name)]
    signs += [pc.starts_with(c.cells, '"') for role in table.columns.values() for c in role]
    return any(pc.any(sign).as_py() for sign in signs)


def _rank(candidate: tuple[tuple[int, int], str, int, list[str]]) -> tuple[int, bool, int]:
    # Spaces split a title into many words, so they win only by the names that they show.
    (found, words), separator, _, _ = candidate
    return found, separator != " ", words


def _head(text: TextFile) -> Iterator[str]:
    """The lines that could hold the header. Titles are short, so it is not below long ones."""
    size = 0
    for line in islice(text.lines(), MAX_TITLE_ROWS + 1):
        yield line
        if (size := size + len(line)) > _HEAD_CHARACTERS:
            return


def _leading_rows(
    head: list[str], separator: str, names: NameSet
) -> Iterator[tuple[tuple[int, int], Row]]:
    """Rows that could be the header, each with its score and the line on which it ends."""
    reader = csv.reader(head, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in reader:
            if "".join(cells).strip():
                score = header_score(cells, names)
                yield score, (reader.line_num, cells[: MAX_COLUMNS + 2])
                if score[0] == len(names):
                    return


def _count_inner_breaks(cells: list[str]) -> int:
    return sum(cell.count("\n") or cell.count("\r") for cell in cells)


class _Rows:
    """The finished rows of some lines."""

    def __init__(
        self, lines: Iterable[str], separator: str, above: int, watch: QuoteWatch | None = None
    ) -> None:
        self._lines, self._separator, self._watch = lines, separator, watch
        self.n_lines = above
        """The line on which the last finished row ends."""
        self.is_open = False
        """Whether the lines ended inside a quoted cell."""
        self._has_ended = False

    def __iter__(self) -> Iterator[Row]:
        lines, above = chain(self._lines, self._closing_mark()), self.n_lines
        reader = csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                line, end = self.n_lines + 1, above + reader.line_num
                if len(cells) > MAX_COLUMNS:
                    check_limit(len(cells) - 1, MAX_COLUMNS, "columns")
                if end > line and self._watch:
                    self._watch.see(line, cells)
                if self._has_ended:
                    self.is_open = True
                    return
                self.n_lines = end
                yield line, cells
        except csv.Error as error:
            if not self._has_ended:
                raise _unsplit(self.n_lines + 1, str(error)) from error

    def _closing_mark(self) -> Iterator[str]:
        """Brings out a row that is left open. After a finished row, it ends in an error."""
        self._has_ended = True
        yield '"'


def _unsplit(line: int, reason: str) -> InputError:
    return InputError(
        f"Line {line} cannot be split into cells ({reason}). Look there for a quotation mark "
        "that is not closed; one inside a quoted value must be doubled."
    )
