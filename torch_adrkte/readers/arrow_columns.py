"""Arrow columns as cells. Structs, lists and maps become a column for each element."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, make_table
from torch_adrkte.readers.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_DEPTH, check_limit
from torch_adrkte.readers.names import NameSet
from torch_adrkte.readers.request import Nested, Request
from torch_adrkte.text import quoted

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def wanted_columns(names: Sequence[str], request: Request) -> list[str]:
    """Those that the request names, or names a part of."""
    return list(filter(request.sought.touches, dict.fromkeys(names)))


def arrow_table(
    request: Request, names: Sequence[str], columns: Sequence[tuple[str, pa.Array]], n_rows: int
) -> Table:
    """The table of the wanted ``columns``, among all that have these ``names``."""
    asked, wanted = request.sought, dict(columns)
    times = NameSet(request.time)
    columns = [(name, _starts(cells) if times.covers(name) else cells) for name, cells in columns]
    leaves: list[tuple[str, pa.Array]] = []
    size = n_asked = 0
    for name, cells in (leaf for each in columns for leaf in _leaves(*each, asked, 0)):
        leaves.append((name, cells))
        if asked.covers(name):
            size, n_asked = size + _spelt_size(cells), n_asked + 1
            check_limit(size, MAX_BYTES, "bytes")
            check_limit(n_rows * n_asked, MAX_CELLS, "cells")
    headers = [name for name, _ in leaves] + [name for name in names if name not in wanted]
    rows = np.arange(1, n_rows + 1)
    return make_table(request, headers, lambda place: leaves[place][1], rows, "row")


def know_pandas_types() -> None:
    """Have pandas register its periods and intervals, or Arrow would read their inner numbers."""
    pa.array(pd.arrays.IntervalArray.from_breaks([0, 1]))


def _starts(cells: Any) -> pa.Array:
    """For pandas' periods, when each begins. Any other times stay as they are."""
    if getattr(cells.type, "extension_name", "") != "pandas.period":
        return cells
    return pa.array(cells.type.to_pandas_dtype().__from_arrow__(cells).to_timestamp())


def _spelt_size(cells: pa.Array) -> int:
    """The bytes of a dictionary's texts, once each row has its own."""
    if not pa.types.is_dictionary(cells.type) or cells.type.value_type not in _TEXTS:
        return 0
    return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0


def _leaves(name: str, cells: Any, asked: NameSet, depth: int) -> Iterator[tuple[str, pa.Array]]:
    check_limit(depth, MAX_DEPTH, "levels of nesting", "Flatten its columns.")
    kind = cells.type
    if not asked.touches(name):
        yield name, cells
    elif pa.types.is_dictionary(kind) and isinstance(kind.value_type, pa.BaseExtensionType):
        yield from _leaves(name, cells.dictionary.take(cells.indices), asked, depth)
    elif getattr(kind, "extension_name", "").startswith("pandas.") and asked.covers(name):
        values = kind.to_pandas_dtype().__from_arrow__(cells)
        yield name, pa.array([None if pd.isna(x) else str(x) for x in values], pa.large_string())
    elif isinstance(kind, pa.BaseExtensionType) and kind.storage_type.num_fields:
        yield from _leaves(name, cells.storage, asked, depth)
    else:
        children = _children(name, cells, asked)
        if children is None:
            yield name, cells
        for suffix, values in children or ():
            yield from _leaves(Nested(name + suffix), values, asked, depth + 1)


def _children(name: str, cells: Any, asked: NameSet) -> Iterator[tuple[str, pa.Array]] | None:
    if pa.types.is_struct(cells.type):
        return zip((f".{child.name}" for child in cells.type), cells.flatten(), strict=True)
    if pa.types.is_map(cells.type):
        return _entries(name, cells, asked)
    if isinstance(cells.type, _LISTS):
        return ((f"[{at}]", _element(cells, at)) for at in range(_common_length(name, cells)))
    return None


def _element(lists: Any, place: int) -> pa.Array:
    if lists.type.value_type.num_fields or pa.types.is_dictionary(lists.type.value_type):
        # Which pc.list_element does not take in every release.
        is_null = lists.is_null().to_numpy(zero_copy_only=False)
        lengths = pc.list_value_length(lists).fill_null(0).to_numpy().astype(np.int64)
        return lists.flatten().take(pa.array(np.cumsum(lengths) - lengths + place, mask=is_null))
    return pc.list_element(lists, place)


def _entries(name: str, maps: Any, asked: NameSet) -> Iterator[tuple[str, pa.Array]]:
    """A column for each key, with a gap in the rows that lack it."""
    offsets = maps.offsets.to_numpy()
    keys = maps.keys[offsets[0] : offsets[-1]]
    keys = keys if pa.types.is_dictionary(keys.type) else keys.dictionary_encode()
    codes, rows = keys.indices.to_numpy(), np.repeat(np.arange(len(maps)), np.diff(offsets))
    spelt = keys.dictionary.cast(pa.large_string()).to_pylist()
    wanted = [code for code, key in enumerate(spelt) if asked.touches(f"{name}.{key}")]
    check_limit(len(wanted), MAX_COLUMNS, "columns")
    check_limit(len(wanted) * len(maps), MAX_CELLS, "cells")
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(len(spelt) + 1))
    # If no key is asked for, a few show the user what there is.
    for code in wanted or range(min(len(spelt), 8)):
        own, places = order[bounds[code] : bounds[code + 1]], np.full(len(maps), -1)
        if (twice := first_row(np.diff(rows[own]) == 0)) is not None:
            raise InputError(
                f"Row {rows[own[twice]] + 1}, column {quoted(name)}: the map has the key "
                f"{quoted(spelt[code])} twice. Give each key one value."
            )
        places[rows[own]] = own + offsets[0]
        yield f".{spelt[code]}", maps.items.take(pa.array(places, mask=places < 0))


def _common_length(name: str, lists: pa.Array) -> int:
    lengths = pc.list_value_length(lists).fill_null(-1).to_numpy()
    longest = int(lengths.max(initial=1))
    check_limit(longest, MAX_COLUMNS, "values in a list", "Save large outcomes as npz.")
    check_limit(longest * len(lists), MAX_CELLS, "cells")
    if (row := first_row((lengths >= 0) & (lengths < longest))) is not None:
        raise InputError(
            f"Row {row + 1}, column {quoted(name)}: the list has {lengths[row]} values, but "
            f"another has {longest}. Give every row the same number."
        )
    return longest
