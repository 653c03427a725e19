"""Vectors written in one cell, such as ``[0.1, 0.2]``. They become a column for each element."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.labels import could_be_categories
from torch_adrkte.data.rows import first_row
from torch_adrkte.readers.cells import Column, Table
from torch_adrkte.readers.limits import MAX_CELLS, MAX_COLUMNS, check_limit
from torch_adrkte.readers.numbers import are_plain_numbers, missing_cells, read_number
from torch_adrkte.readers.request import Request
from torch_adrkte.text import quoted

SAMPLE_ROWS = 50
MOST_SLIPS = 0.1

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf))"
_ELEMENT = rf"(?:{_NUMBER}|\.\.\.)"
# How NumPy and torch print an array, and how NumPy 2 prints a number in a list.
_DRESSING = (
    r"^(?:np\.)?(?:array|tensor)\((\[[^]]*\])[^]]*\)$",
    r"np\.(?:float|u?int)\d+\(([^)]*)\)",
)
_INSIDE = rf"\s*{_ELEMENT}(?:[\s,;]+{_ELEMENT})*[\s,]*"
_BRACKETED = rf"^(?:\[{_INSIDE}\]|\[\[{_INSIDE}\]\]|\({_INSIDE}\)|\{{{_INSIDE}\}})$"
_FRACTION = r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?"
_BARE = rf"^{_NUMBER}(?:[\s,;|]+{_NUMBER})+$"


def spread_vectors(table: Table, request: Request) -> Table:
    """The table with its outcomes' and contexts' vectors spread out, as a Parquet list's are.

    A growing file is left as it is, since its later rows could change how a column is read.
    """
    if request.growing:
        return table
    columns, notes = dict(table.columns), list(table.notes)
    for role in ("outcome", "context"):
        columns[role] = [
            part for each in columns[role] for part in _spread(each, request, notes) or [each]
        ]
    return replace(table, columns=columns, notes=notes)


def _spread(column: Column, request: Request, notes: list[str]) -> list[Column]:
    """No columns, unless this one holds vectors."""
    if not column.is_text or request.encoder_for(column.name) is not None:
        return []
    if (pattern := _pattern_of(column)) is None:
        return []
    plain, is_blank = _undressed(column), missing_cells(column)
    is_vector = plain.matches(pattern)
    inner = pc.utf8_trim(pc.filter(plain.cells, is_vector), "[](){}, \t\r\n")
    lengths = np.zeros(len(is_vector), np.int64)
    lengths[is_vector] = pc.count_substring_regex(inner, r"[^\s,;|]+").to_numpy()
    width = int(np.median(lengths[is_vector]))
    is_odd = ~is_blank & (lengths != width)
    # Lists of tags, and intervals such as (18, 25), are labels.
    is_ragged = is_odd.any() and (column.role == "context" or pattern == _BARE)
    # But a few odd cells among fractions are failed embeddings.
    are_slips = is_odd.mean() < MOST_SLIPS and plain.matches(_FRACTION)[is_vector].mean() > 0.5
    if (is_ragged and not are_slips) or ((is_ragged or width <= 2) and _repeats(column)):
        return []
    if (row := first_row(plain.matches(r"\.\.\."))) is not None:
        raise column.error(
            row,
            "is a vector whose middle was left out when it was printed. Save each as a list, "
            "with .tolist(), or save the log as Parquet.",
        )
    if (row := first_row(is_odd)) is not None:
        raise column.error(row, f"is not a vector of {width:,} numbers, as most of its column are.")
    check_limit(width, MAX_COLUMNS, "values in a cell", "Save large outcomes as npz.")
    check_limit(width * len(lengths), MAX_CELLS, "cells")
    values = np.full((width, len(lengths)), np.nan)
    elements = pc.split_pattern_regex(inner, r"[\s,;|]+").flatten()
    values[:, is_vector] = (
        pc.utf8_ltrim(elements, "+").cast(pa.float64()).to_numpy().reshape(-1, width).T
    )
    notes.append(f"Column {quoted(column.name)} was read as vectors of {width:,} numbers.")
    return [
        replace(column, name=f"{column.name}[{place}]", cells=pa.array(each, from_pandas=True))
        for place, each in enumerate(values)
    ]


def _pattern_of(column: Column) -> str | None:
    """The form of vector that most of the first cells have, if any."""
    filled = pc.indices_nonzero(pc.greater(pc.binary_length(column.cells), 4))[:SAMPLE_ROWS]
    if not len(filled) or are_plain_numbers(sample := column.take(filled.to_numpy())):
        return None
    sample = _undressed(sample)
    # To an accountant (12) is negative, and 1,234.5 and 1 234 are single numbers.
    is_other = np.array([read_number(cell) is None for cell in sample.cells.to_pylist()])
    if (sample.matches(_BRACKETED) & is_other).mean() > 0.5:
        return _BRACKETED
    is_bare = sample.matches(_BARE) & sample.matches(_FRACTION) & is_other
    return _BARE if is_bare.mean() > 0.5 else None


def _undressed(column: Column) -> Column:
    cells = column.cells
    for pattern in _DRESSING:
        cells = pc.replace_substring_regex(cells, pattern, r"\1")
    return replace(column, cells=cells)


def _repeats(column: Column) -> bool:
    return could_be_categories(pc.count_distinct(column.cells).as_py(), len(column.cells))
