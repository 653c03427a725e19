"""Put the tables of several files end to end, though a column's type may differ between them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Column, Table, numbers_as_text
from torch_adrkte.readers.file_lines import FileLines
from torch_adrkte.text import all_quoted


def stack_tables(tables: Sequence[Table]) -> Table:
    """One table of all their rows. It has the first one's headers and notes."""
    first, *others = tables = [each for each in tables if len(each.lines)] or tables[:1]
    if not others:
        return first
    for other in others:
        _check_alike(first, other)
    parts: list[Any] = [each.lines for each in tables]
    numbers, files = zip(*((each.numbers, each.files) for each in parts), strict=True)
    lines: Any = FileLines(np.concatenate(numbers), np.concatenate(files))
    columns = {
        role: [
            replace(alike[0], cells=_stacked(alike), lines=lines)
            for alike in zip(*(each.columns[role] for each in tables), strict=True)
        ]
        for role in first.columns
    }
    spares = {
        header: np.concatenate([x.spares.get(header, np.full(len(x.lines), -1)) for x in tables])
        for header in dict.fromkeys(header for each in tables for header in each.spares)
    }
    favours_point = all(each.favours_point for each in tables)
    return replace(first, columns=columns, lines=lines, spares=spares, favours_point=favours_point)


def _check_alike(first: Table, other: Table) -> None:
    """A list or an object can have other elements in another file."""
    for ours, theirs in zip(first.role_headers.values(), other.role_headers.values(), strict=True):
        if ours != theirs and [*map(fold, ours)] != [*map(fold, theirs)]:
            raise InputError(
                f"The files differ in their columns: {first.row_word} {first.lines[0]} has "
                f"{all_quoted(ours, 4)}, but {other.row_word} {other.lines[0]} has "
                f"{all_quoted(theirs, 4)}. Give all files the same."
            )


def _stacked(columns: Sequence[Column]) -> pa.Array:
    """In the widest of their types, and else as text."""
    if len({each.cells.type for each in columns}) == 1:
        return pa.concat_arrays([each.cells for each in columns])
    # A column with no value in some file has no type there.
    arrays = [pa.nulls(len(x.cells)) if _is_void(x) else x.cells for x in columns]
    is_mixed_ids = columns[0].role == "unit" and any(pa.types.is_floating(x.type) for x in arrays)
    with suppress(pa.ArrowException):
        schemas = [pa.schema([("cells", each.type)]) for each in arrays]
        (kind,) = pa.unify_schemas(schemas, promote_options="permissive").types
        if kind not in (pa.null(), pa.large_string()) and not is_mixed_ids:
            return pa.concat_arrays([each.cast(kind) for each in arrays])
    return pa.concat_arrays([x.cells if x.is_text else numbers_as_text(x.cells) for x in columns])


def _is_void(column: Column) -> bool:
    is_blank = pc.equal(column.cells, "") if column.is_text else column.cells.is_null()
    return pc.all(is_blank).as_py()
