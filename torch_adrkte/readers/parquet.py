"""Parquet files."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.labels import fold
from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, make_table
from torch_adrkte.readers.id_candidates import (
    MAX_ID_BYTES,
    affordable,
    is_id_name,
    ranked_by_name,
    spare_codes,
)
from torch_adrkte.readers.limits import MAX_CELLS, MAX_COLUMNS, MAX_DEPTH, MAX_ROWS, check_limit
from torch_adrkte.readers.request import Nested, Request, is_part
from torch_adrkte.text import quoted

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)


def read_parquet(path: Path, request: Request) -> Table:
    """Read only the requested columns; structs and lists become a column for each element."""
    from pyarrow.parquet import ParquetFile

    with pa.OSFile(os.fsencode(path)) as stream:
        file = ParquetFile(stream)
        n_rows, names = file.metadata.num_rows, file.schema_arrow.names
        check_limit(n_rows, MAX_ROWS, "rows")
        check_limit(len(names), MAX_COLUMNS, "columns")
        wanted = wanted_columns(names, request)
        check_limit(n_rows * len(wanted), MAX_CELLS, "cells")
        data = file.read(wanted, use_threads=False)
    cells = zip(data.column_names, (each.combine_chunks() for each in data.columns), strict=True)
    table = arrow_table(request, names, list(cells), n_rows)
    if request.seeks_units:
        used = {name for names in table.role_headers.values() for name in names}
        table.spares = spare_codes(_spare_columns(path, file.metadata, used))
    return table


def wanted_columns(names: Sequence[str], request: Request) -> list[str]:
    """Those that the request names, or names a part of."""
    asked = (*request.names, *request.unit)
    return [
        name
        for name in dict.fromkeys(names)
        if any(fold(name) == fold(each) or is_part(each, name) for each in asked)
    ]


def arrow_table(
    request: Request, names: Sequence[str], columns: Sequence[tuple[str, pa.Array]], n_rows: int
) -> Table:
    """The table of the wanted ``columns``, among all that have these ``names``."""
    leaves, wanted = [leaf for each in columns for leaf in _leaves(*each, 0)], dict(columns)
    headers = [name for name, _ in leaves] + [name for name in names if name not in wanted]
    rows = np.arange(1, n_rows + 1)
    return make_table(request, headers, lambda place: leaves[place][1], rows, "row")


def _spare_columns(path: Path, metadata: Any, used: Collection[str]) -> Iterator[tuple[str, Any]]:
    """A few other columns that could hold ids. One that cannot be read is passed over."""
    from pyarrow.parquet import ParquetFile

    leaves = [metadata.schema.column(at) for at in range(min(metadata.num_columns, MAX_COLUMNS))]
    names = [leaf.path for leaf in leaves]
    places = [
        place
        for place, leaf in enumerate(leaves)
        if leaf.path.strip() not in used
        and leaf.max_repetition_level == 0
        and leaf.physical_type != "BOOLEAN"
        and (leaf.physical_type not in ("FLOAT", "DOUBLE") or is_id_name(leaf.path))
    ]
    for place in ranked_by_name(names, places)[: affordable(metadata.num_rows)]:
        with (
            suppress(pa.ArrowException, OSError, ValueError),
            pa.OSFile(os.fsencode(path)) as stream,
        ):
            groups = map(metadata.row_group, range(metadata.num_row_groups))
            size = sum(group.column(place).total_uncompressed_size for group in groups)
            if max(size / max(metadata.num_rows, 1), leaves[place].length) > MAX_ID_BYTES:
                continue
            # As a dictionary, so that a long text that many rows share is held once.
            file = ParquetFile(stream, metadata=metadata, read_dictionary=[names[place]])
            cells = file.reader.read_all(column_indices=[place], use_threads=False).column(0)
            while pa.types.is_struct(cells.type):
                (cells,) = cells.flatten()
            if len(cells) == metadata.num_rows:
                yield names[place], cells


def _leaves(name: str, cells: pa.Array, depth: int) -> Iterator[tuple[str, pa.Array]]:
    check_limit(depth, MAX_DEPTH, "levels of nesting", "Flatten its columns.")
    if pa.types.is_struct(cells.type):
        for child, values in zip(cells.type, cells.flatten(), strict=True):
            yield from _leaves(Nested(f"{name}.{child.name}"), values, depth + 1)
    elif isinstance(cells.type, _LISTS) and not pa.types.is_map(cells.type):
        for place in range(_common_length(name, cells)):
            yield from _leaves(Nested(f"{name}[{place}]"), pc.list_element(cells, place), depth + 1)
    else:
        yield name, cells


def _common_length(name: str, lists: pa.Array) -> int:
    lengths = pc.list_value_length(lists).fill_null(-1).to_numpy()
    longest = int(lengths.max(initial=1))
    check_limit(longest, MAX_COLUMNS, "values in a list", "Save large outcomes as npz.")
    if (row := first_row((lengths >= 0) & (lengths < longest))) is not None:
        raise InputError(
            f"Row {row + 1}, column {quoted(name)}: the list has {lengths[row]} values, but "
            f"another has {longest}. Give every row the same number."
        )
    return longest
