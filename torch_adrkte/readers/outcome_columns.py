"""Whether an outcome column holds numbers or categories, and the outcomes as one array."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torch_adrkte.data.labels import (
    MISSING,
    MOST_CATEGORIES,
    are_quantities,
    are_ranges,
    could_be_categories,
)
from torch_adrkte.data.rows import first_row
from torch_adrkte.readers.cells import Column, Table, take_rows
from torch_adrkte.readers.contents import Content
from torch_adrkte.readers.context_columns import as_categorical
from torch_adrkte.readers.limits import MAX_CELLS, check_limit
from torch_adrkte.readers.numbers import Numbers, missing_cells, read_numbers
from torch_adrkte.text import all_quoted, quoted


@dataclass(frozen=True, eq=False)
class OutcomeColumn:
    numbers: Numbers
    is_categorical: bool
    fix: str = ""
    """What to do about text in a column that is not categorical."""
    content: Content | None = None
    """For texts or images. Until they are encoded, each is a category."""
    categories: Sequence[str] = ()
    """Those of the whole log, of which these rows are a part."""

    @property
    def column(self) -> Column:
        return self.numbers.column

    @property
    def is_missing(self) -> np.ndarray:
        """Among categories "none" and "NA" are values, and only an empty cell is missing."""
        if self.content is not None and self.content.kind == "images":
            return missing_cells(self.column)
        return self.column.is_among({""}) if self.is_categorical else self.numbers.is_missing


def never_comes(growing: bool) -> str:
    """What to do about a round without an outcome. The monitor takes only numbers."""
    if growing:
        return "Write one fixed number for rounds that have no outcome."
    return "If a round has no outcome, --keep-missing counts its blank as one more value."


def read_outcome_column(column: Column, usable: np.ndarray, growing: bool) -> OutcomeColumn:
    """Judge a column by its ``usable`` rows. A few words among numbers are slips."""
    numbers = read_numbers(column, yes_no=True)
    row = first_row(numbers.is_text & usable)
    numeric = OutcomeColumn(numbers, False, f"Correct the cell. {never_comes(growing)}")
    if row is None or not column.is_text:
        return numeric
    is_filled = usable & column.matches(".")
    is_number = is_filled & ~np.isnan(numbers.values) & column.matches(r"\d")
    texts, places = column.distinct()
    is_word = numbers.is_text & usable
    n_numbers = len(np.unique(places[is_number]))
    words = [texts[place] for place in np.unique(places[is_word])]
    are_slips = is_number.sum() >= is_word.sum() or n_numbers >= len(words)
    if are_slips and not are_ranges(words, n_numbers):
        return numeric
    n_distinct = len(np.unique(places[is_filled]))
    if not could_be_categories(n_distinct, int(is_filled.sum())):
        fix = (
            f"Nor does the column hold categories, which repeat and number {MOST_CATEGORIES} at "
            f"most: its distinct values number {n_distinct:,}."
        )
        fix += "" if growing else " To test it as free text, pass --encoder builtin or a model."
        return OutcomeColumn(numbers, False, fix)
    if are_quantities(words):
        return OutcomeColumn(numbers, False, "Write the column's numbers without their unit.")
    if growing:
        raise column.error(
            row,
            "is a category, and a file that is still growing needs numbers as outcomes. Log a "
            "column of 0 and 1 for each category.",
        )
    return OutcomeColumn(numbers, True)


def categories_in(column: Column, keeps_missing: bool) -> list[str]:
    read = as_categorical(column, {""})
    return sorted({*read.categories, *[MISSING] * (keeps_missing and bool(read.isna().any()))})


def stack_outcomes(
    table: Table, outcomes: list[OutcomeColumn], rows: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The outcomes of these rows, and their names."""
    if not outcomes:
        return take_rows(table.arrays["outcome"], rows), (table.array_names["outcome"],)
    columns, names = [], []
    for each in outcomes:
        name = each.column.name
        if each.content is not None:
            columns.append(np.asarray(each.content.items(each.column.take(rows)), dtype=object))
            names.append(name)
            continue
        if not each.is_categorical:
            columns.append(each.numbers.values[rows])
            names.append(name)
            continue
        read = as_categorical(each.column.take(rows), {""})
        # The code of a blank is -1.
        values = np.array([*read.categories, MISSING], dtype=object)[read.codes]
        categories = each.categories or sorted(set(values))
        note = f"Outcome {quoted(name)} was read as the categories {all_quoted(categories, 8)}"
        if len(outcomes) == 1:
            notes.append(f"{note}.")
            return values, (name,)
        notes.append(f"{note}, with a column of 0 and 1 for each.")
        check_limit(len(rows) * (len(columns) + len(categories)), MAX_CELLS, "cells")
        columns += [(values == category).astype(np.float64) for category in categories]
        names += [f"{name}={category}" for category in categories]
    return columns[0] if len(columns) == 1 else np.column_stack(columns), tuple(names)
