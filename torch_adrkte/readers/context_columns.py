"""Whether a context column holds numbers or categories."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from torch_adrkte.data.rows import first_row
from torch_adrkte.readers.cells import Column, Table, as_shown, take_rows
from torch_adrkte.readers.contents import Content
from torch_adrkte.readers.numbers import SPREADSHEET_ERRORS, Numbers
from torch_adrkte.text import quoted

_MAX_CODES = 32
_BLANK = {""} | SPREADSHEET_ERRORS


def is_categorical(numbers: Numbers, growing: bool) -> bool:
    """Text among a few whole numbers (1, 2, 3+) makes categories; among measurements, a slip."""
    is_number = ~np.isnan(numbers.values)
    if not numbers.is_text.any():
        # "None" or "NA" alone is a category, so that a first row can hold it.
        return len(is_number) > 0 and not is_number.any()
    if growing:
        # The first cell decides, because later rows must not change how it was read.
        return bool(numbers.is_text[first_row(~numbers.is_missing)])
    values = numbers.values[is_number]
    are_codes = (values == np.round(values)).all() and len(np.unique(values)) <= _MAX_CODES
    return bool(are_codes or is_number.sum() <= numbers.is_text.sum())


def mixture_notes(numbers: Numbers) -> list[str]:
    """Say so when numbers were taken as categories."""
    row = first_row(numbers.is_text)
    if row is None or np.isnan(numbers.values).mean() > 0.5:
        return []
    column = numbers.column
    return [
        f"Context {quoted(column.name)} was read as categories, not numbers, because "
        f"{column.row_word} {column.lines[row]} holds {column.cell(row)}."
    ]


def missing_categories(numbers: Numbers, strict: bool) -> np.ndarray:
    """Blank cells. Words such as "None" are categories, unless ``strict``."""
    return numbers.is_missing if strict else numbers.column.is_among(_BLANK)


def read_contexts(
    table: Table,
    features: list[Numbers],
    categories: list[Numbers],
    contents: Mapping[str, Content],
    rows: np.ndarray,
) -> pd.DataFrame | np.ndarray | None:
    """The contexts of these rows, with NaN in their gaps."""
    if not features:
        return take_rows(table.arrays["context"], rows) if "context" in table.arrays else None

    def values(each: Numbers) -> pd.Categorical | np.ndarray:
        if each.column.name in contents:
            return contents[each.column.name].items(each.column.take(rows))
        if each in categories:
            return as_categorical(each.column.take(rows), _BLANK)
        return each.values[rows]

    return pd.DataFrame({each.column.name: values(each) for each in features}, copy=False)


def as_categorical(column: Column, blank: Collection[str]) -> pd.Categorical:
    """Categories as they first appear, with NaN for the words in ``blank``."""
    texts, places = column.distinct()
    shown = [None if text.lower() in blank else as_shown(text) for text in texts]
    codes, categories = pd.factorize(np.array(shown, dtype=object))
    return pd.Categorical.from_codes(codes[places], categories)
