"""Parquet files."""

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from torch_adrkte.readers.arrow_columns import arrow_table, know_pandas_types, wanted_columns
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.id_candidates import (
    MAX_ID_BYTES,
    affordable,
    is_id_name,
    ranked_by_name,
    spare_codes,
)
from torch_adrkte.readers.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from torch_adrkte.readers.request import Request


def read_parquet(path: Path, request: Request, groups: range | None = None) -> Table:
    """Read only the requested columns, of all row groups or of these."""
    from pyarrow.parquet import ParquetFile

    know_pandas_types()
    with pa.OSFile(os.fsencode(path)) as stream:
        file = ParquetFile(stream)
        groups = range(file.num_row_groups) if groups is None else groups
        n_rows, names = _count_rows(file.metadata, groups), file.schema_arrow.names
        check_limit(n_rows, MAX_ROWS, "rows")
        check_limit(len(names), MAX_COLUMNS, "columns")
        wanted = wanted_columns(names, request)
        coded = check_sizes(file, wanted, groups)
        file = ParquetFile(stream, metadata=file.metadata, read_dictionary=coded)
        data = file.read_row_groups(groups, wanted, use_threads=False)
    cells = zip(data.column_names, map(_combined, data.columns), strict=True)
    table = arrow_table(request, names, list(cells), n_rows)
    if request.seeks_units:
        used = {name for names in table.role_headers.values() for name in names}
        table.spares = spare_codes(_spare_columns(path, file.metadata, groups, used))
    return table


def check_sizes(file: Any, wanted: Collection[str], row_groups: range) -> list[int]:
    """Check what the footer says of these columns, and return those to read as dictionaries.

    The footer counts a text once, however many rows share it. As a dictionary it stays so until
    it has been measured.
    """
    metadata, names = file.metadata, set(wanted)
    places = [place for place, path in enumerate(file.reader.column_paths) if path[0] in names]
    groups, n_rows = [*map(metadata.row_group, row_groups)], _count_rows(metadata, row_groups)
    coded, n_cells, size = [], 0, 0
    for place in places:
        leaf, chunks = metadata.schema.column(place), [group.column(place) for group in groups]
        n_values = sum(chunk.num_values for chunk in chunks)
        stored = sum(chunk.total_uncompressed_size for chunk in chunks)
        n_cells, size = n_cells + n_values, size + max(stored, n_values * leaf.length)
        fix = "Save large outcomes as npz."
        check_limit(n_values // max(n_rows, 1), MAX_COLUMNS, "values in a list", fix)
        encodings = {encoding for chunk in chunks for encoding in chunk.encodings}
        is_coded = any(chunk.has_dictionary_page for chunk in chunks)
        # Arrow cannot make a dictionary of the delta encodings.
        if leaf.physical_type == "BYTE_ARRAY" and is_coded and "DELTA" not in "".join(encodings):
            coded.append(place)
    check_limit(n_cells, MAX_CELLS, "cells")
    check_limit(size, MAX_BYTES, "bytes")
    return coded


def _count_rows(metadata: Any, groups: range) -> int:
    return sum(metadata.row_group(at).num_rows for at in groups)


def _combined(column: pa.ChunkedArray) -> pa.Array:
    return column.unify_dictionaries().combine_chunks()


def _spare_columns(
    path: Path, metadata: Any, groups: range, used: Collection[str]
) -> Iterator[tuple[str, Any]]:
    """A few other columns that could hold ids. One that cannot be read is passed over."""
    from pyarrow.parquet import ParquetFile

    leaves = [metadata.schema.column(at) for at in range(min(metadata.num_columns, MAX_COLUMNS))]
    names, n_rows = [leaf.path for leaf in leaves], _count_rows(metadata, groups)
    places = [
        place
        for place, leaf in enumerate(leaves)
        if leaf.path.strip() not in used
        and leaf.max_repetition_level == 0
        and leaf.physical_type != "BOOLEAN"
        and (leaf.physical_type not in ("FLOAT", "DOUBLE") or is_id_name(leaf.path))
    ]
    for place in ranked_by_name(names, places)[: affordable(n_rows)]:
        with (
            suppress(pa.ArrowException, OSError, ValueError),
            pa.OSFile(os.fsencode(path)) as stream,
        ):
            chunks = (metadata.row_group(at).column(place) for at in groups)
            size = sum(chunk.total_uncompressed_size for chunk in chunks)
            if max(size / max(n_rows, 1), leaves[place].length) > MAX_ID_BYTES:
                continue
            # As a dictionary, so that a long text that many rows share is held once.
            file = ParquetFile(stream, metadata=metadata, read_dictionary=[names[place]])
            cells = file.reader.read_row_groups(groups, [place], use_threads=False).column(0)
            while pa.types.is_struct(cells.type):
                (cells,) = cells.flatten()
            if len(cells) == n_rows:
                yield names[place], cells
