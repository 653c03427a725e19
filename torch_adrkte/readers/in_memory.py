"""Tables in memory: pandas and polars frames, Arrow tables and dicts of columns."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.arrow_columns import arrow_table, wanted_columns
from torch_adrkte.readers.cells import Table, as_text
from torch_adrkte.readers.id_candidates import affordable, ranked_by_name, spare_codes
from torch_adrkte.readers.request import Request


def read_frame(frame: Any, request: Request) -> Table:
    """Its rows are counted from 1, as a Parquet file's are."""
    columns = list(_columns(frame))
    names, n_rows = [name for name, _ in columns], len(columns[0][1]) if columns else 0
    if not n_rows:
        raise InputError("The table has no rows.")
    wanted = wanted_columns(names, request)
    cells = [(name, _as_arrow(values)) for name, values in columns if name in wanted]
    table = arrow_table(request, names, cells, n_rows)
    if request.seeks_units:
        others = [place for place, name in enumerate(names) if name not in wanted]
        spare = ranked_by_name(names, others)[: affordable(n_rows)]
        table.spares = spare_codes((names[at], _as_arrow(columns[at][1])) for at in spare)
    return table


def _columns(frame: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(frame, Mapping):
        try:
            frame = pd.DataFrame({name: _as_array(each) for name, each in frame.items()})
        except ValueError as error:
            raise InputError(
                f"The table's columns must be flat and equally long: {error}."
            ) from None
    if isinstance(frame, pd.DataFrame):
        # A named index, such as one of dates, is a column too.
        for level, name in enumerate(frame.index.names):
            if name is not None and name not in frame.columns:
                yield str(name), frame.index.get_level_values(level).to_series()
        yield from ((str(name), values) for name, values in frame.items())
        return
    table = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
    if not isinstance(table, pa.Table):
        raise InputError(
            f"table must be a path, a data frame or a dict of columns, not {type(frame).__name__}.",
            argument="table",
        )
    yield from zip(table.column_names, table.columns, strict=True)


def _as_array(values: Any) -> Any:
    return values.detach().cpu().numpy() if hasattr(values, "detach") else values


def _as_arrow(values: Any) -> pa.Array:
    if isinstance(values, pd.Series):
        kind = getattr(values.dtype, "categories", values).dtype
        # Arrow would store these as numbers that mean nothing alone.
        if isinstance(kind, pd.PeriodDtype | pd.IntervalDtype):
            return _as_words(values)
        if values.dtype == object and _holds_arrays(values):
            values = pd.Series([*map(_flat, values)], dtype=object)
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            return _as_words(values)
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def _holds_arrays(values: pd.Series) -> bool:
    first = next(iter(values.dropna()), None)
    return hasattr(first, "detach") or (isinstance(first, np.ndarray) and first.ndim > 1)


def _flat(cell: Any) -> Any:
    """A tensor or an array as Arrow takes it. Printed, it would lose digits and its middle."""
    if hasattr(cell, "detach"):
        cell = _as_array(cell.cpu().double() if cell.is_floating_point() else cell)
    if not isinstance(cell, np.ndarray):
        return cell
    return cell.ravel() if cell.ndim else cell.item()


def _as_words(values: pd.Series) -> pa.Array:
    """A column of mixed types, as a spreadsheet would hold it."""
    cells = (each.item() if isinstance(each, np.generic) else each for each in values)
    gaps = values.isna()
    return pa.array(["" if gap else as_text(each) for each, gap in zip(cells, gaps, strict=True)])
