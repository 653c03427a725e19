"""Stata's .dta files."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.arrow_columns import wanted_columns
from torch_adrkte.readers.cells import Table, as_text, make_table
from torch_adrkte.readers.id_candidates import affordable, ranked_by_name, spare_codes
from torch_adrkte.readers.limits import (
    IN_PARTS,
    MAX_BYTES,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    check_limit,
)
from torch_adrkte.readers.request import Request
from torch_adrkte.text import all_quoted, quoted

_BATCH_BYTES = 2**26
_NAMED_ROLES = ("action", "where", "by")
_MEASURED_ROLES = ("outcome", "context")


def read_stata(path: Path, request: Request) -> Table:
    """Values go by their labels, unless they are measurements of which only some have one."""
    with pd.read_stata(path, iterator=True) as reader:
        names = list(reader.variable_labels())
        has_labels = bool(reader.value_labels())
        # pandas has no public name for the count in the file's header.
        n_rows = int(reader._nobs)
    check_limit(n_rows, MAX_ROWS, "rows", IN_PARTS)
    check_limit(len(names), MAX_COLUMNS, "columns")
    wanted = wanted_columns(names, request)
    check_limit(n_rows * len(wanted), MAX_CELLS, "cells")
    roles = request.locate(names)
    if not n_rows:
        return make_table(request, names, lambda place: pa.nulls(0), [], "row")
    others = sorted(set(range(len(names))).difference(*roles.values()))
    spares = ranked_by_name(names, others)[: affordable(n_rows) if request.seeks_units else 0]
    asked = {names[place] for places in roles.values() for place in places}
    frame = _read(path, n_rows, [*asked, *(names[place] for place in spares)], labelled=False)
    check_limit(sum(_text_size(frame[name]) for name in asked), MAX_BYTES, "bytes")
    cells = {name: pa.array(frame[name], from_pandas=True) for name in asked}

    notes = []
    named = {names[place] for role in _NAMED_ROLES for place in roles[role]}
    coded = sorted(named | {names[place] for role in _MEASURED_ROLES for place in roles[role]})
    coded = [name for name in coded if has_labels and frame[name].dtype.kind in "iuf"]
    for name, values in _read(path, n_rows, coded, labelled=True).items() if coded else ():
        codes, distinct = pd.factorize(values)
        labels = [value for value in distinct if isinstance(value, str)]
        if labels and (name in named or len(labels) == len(distinct)):
            texts = [value if isinstance(value, str) else _spelt(value) for value in distinct]
            cells[name] = pa.array([*texts, ""], pa.large_string()).take(codes % (len(texts) + 1))
        elif labels:
            notes.append(
                f"Column {quoted(name)} was read as numbers, though some stand for the labels "
                f"{all_quoted(labels, 8)}. If those are no measurements, set them to missing."
            )
    table = make_table(request, names, lambda at: cells[names[at]], np.arange(1, n_rows + 1), "row")
    table.notes += notes
    table.spares = spare_codes(_spare_cells(frame, [names[place] for place in spares]))
    return table


def _read(path: Path, n_rows: int, columns: list[str], labelled: bool) -> pd.DataFrame:
    """In batches, since pandas holds all columns of the rows that it is reading."""
    step = max(1, n_rows * _BATCH_BYTES // path.stat().st_size)
    options: dict[str, Any] = {"columns": columns, "convert_categoricals": labelled}
    with warnings.catch_warnings(), pd.read_stata(path, chunksize=step, **options) as reader:
        # It says that batches may differ in their categories, which are dropped here.
        warnings.simplefilter("ignore", pd.errors.CategoricalConversionWarning)
        try:
            return pd.concat([batch.astype(object) if labelled else batch for batch in reader])
        except ValueError as error:
            if "not unique" not in str(error):
                raise
            raise InputError(
                f"Two values have the same label in one of the columns {all_quoted(columns, 8)}. "
                "Give each its own label, or drop the labels."
            ) from error


def _spelt(number: float) -> str:
    return str(int(number)) if number % 1 == 0 else as_text(float(number))


def _text_size(values: pd.Series) -> int:
    """Many rows can refer to one long string."""
    return int(values.str.len().sum()) if pd.api.types.is_string_dtype(values) else 0


def _spare_cells(frame: pd.DataFrame, names: list[str]) -> Iterator[tuple[str, pa.Array]]:
    for name in names:
        codes, distinct = pd.factorize(frame[name])
        values = pa.array(distinct.to_numpy())
        yield name, pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), values)
