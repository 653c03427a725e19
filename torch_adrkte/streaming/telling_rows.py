"""The few rows that a sample must have, to be read as the whole log would be.

They are the first of their kind, so those of two tables end to end are among those of each.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from torch_adrkte.data.labels import MOST_CATEGORIES
from torch_adrkte.readers.arm_cells import read_arm_cells
from torch_adrkte.readers.cells import Column, Table
from torch_adrkte.readers.limits import MAX_ARMS
from torch_adrkte.readers.numbers import read_numbers
from torch_adrkte.readers.request import Request

SPARES = 4
"""Of each kind, since one may be dropped for a blank elsewhere in its row."""


def find_telling_rows(table: Table, is_selected: np.ndarray, request: Request) -> np.ndarray:
    """Each arm and category, each column's extremes, and its first blanks and slips."""
    found = [np.zeros(0, np.int64)]
    arms = read_arm_cells(table, request, []).column
    for rows in map(np.flatnonzero, (is_selected, ~is_selected)):
        for column in [arms, *table.columns["where"]] if len(rows) else ():
            found.append(rows[_first_of_each(column.take(rows), MAX_ARMS + 1)])
    rows = np.flatnonzero(is_selected)
    for role in ("outcome", "propensity", "by") if len(rows) else ():
        for column in table.columns[role]:
            found += [rows[each] for each in _kinds(column.take(rows))]
    for column in table.columns["by"] if len(rows) else ():
        found.append(rows[_first_and_last(column.take(rows))])
    return np.unique(np.concatenate(found))


def _kinds(column: Column) -> Iterator[np.ndarray]:
    yield _first_of_each(column, MOST_CATEGORIES + 2)
    numbers = read_numbers(column, yes_no=True)
    kinds = [numbers.is_missing, numbers.is_text]
    if column.is_text:
        kinds += [column.matches("^$"), column.matches(r"\d,\d")]
    for is_kind in kinds:
        yield np.flatnonzero(is_kind)[:SPARES]
    if not np.isnan(numbers.values).all():
        yield np.array([np.nanargmin(numbers.values), np.nanargmax(numbers.values)])


def _first_and_last(column: Column) -> np.ndarray:
    """In the order of their cells, as ranges of dates are named for their ends."""
    ends = [end for end in pc.min_max(column.cells).values() if end.is_valid]
    return np.array([pc.index(column.cells, end).as_py() for end in ends], np.int64)


def _first_of_each(column: Column, n_values: int) -> np.ndarray:
    codes = column.cells.dictionary_encode(null_encoding="encode").indices.to_numpy()
    rows = np.flatnonzero(codes < n_values)
    # Where there are more values, a later table may not have kept the repeats of these.
    n_each = SPARES if codes.max() < n_values - 1 else 1
    return rows[pd.Series(rows).groupby(codes[rows]).cumcount().to_numpy() < n_each]
