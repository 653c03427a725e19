"""Arrow's own files: Feather, which is the IPC file format, and IPC streams."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from torch_adrkte.readers.arrow_columns import arrow_table, know_pandas_types, wanted_columns
from torch_adrkte.readers.cells import Table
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

_FRAMES = {"zstd": re.compile(rb"\x28\xb5\x2f\xfd"), "lz4": re.compile(rb"\x04\x22\x4d\x18")}
# Neither codec does better.
_BEST_RATIO = 2**16
_SPARE_BYTES = 2**30


def read_feather(path: Path, request: Request) -> Table:
    """Only the requested columns are unpacked."""
    know_pandas_types()
    with pa.memory_map(os.fsencode(path)) as source:
        content = source.read_buffer()
    size = _unpacked_size(content)
    check_limit(size, MAX_BYTES, "bytes")
    schema, n_rows = _outline(content)
    check_limit(n_rows, MAX_ROWS, "rows", IN_PARTS)
    names, wanted = schema.names, set(wanted_columns(schema.names, request))
    places = [place for place, name in enumerate(names) if name in wanted]
    check_limit(n_rows * len(places), MAX_CELLS, "cells")
    table = arrow_table(request, names, list(_columns(content, places)), n_rows)
    if request.seeks_units and size <= max(_SPARE_BYTES, 20 * content.size):
        others = (
            at for at, x in enumerate(schema) if x.name not in wanted and not x.type.num_fields
        )
        spares = ranked_by_name(names, others)[: affordable(n_rows)]
        table.spares = spare_codes(each for at in spares for each in _columns(content, [at]))
    return table


def _unpacked_size(content: pa.Buffer) -> int:
    """Arrow does not tell this, but it writes each buffer's size before its compressed frame."""
    view, size = memoryview(content).cast("B"), 0
    for codec, frame in _FRAMES.items():
        for found in frame.finditer(view):
            start = found.start()
            stated = int.from_bytes(view[max(start - 8, 0) : start], "little")
            if start % 8 == 0 and stated <= _BEST_RATIO * content.size:
                is_slight = stated <= _BEST_RATIO
                size += stated if is_slight or _is_frame(content[start:], codec) else 0
    return size


def _is_frame(content: pa.Buffer, codec: str) -> bool:
    """Plain numbers can spell a frame's first bytes by chance."""
    with suppress(OSError, pa.ArrowException):
        return bool(pa.CompressedInputStream(pa.BufferReader(content), codec).read(1))
    return False


def _outline(content: pa.Buffer) -> tuple[pa.Schema, int]:
    """The schema, and the number of rows, or of as many as pass the limit."""
    from pyarrow.dataset import IpcFileFormat

    schema = _open(content, []).schema
    check_limit(len(schema), MAX_COLUMNS, "columns")
    if content[:6].to_pybytes() == b"ARROW1":
        return schema, IpcFileFormat().make_fragment(content).count_rows()
    n_rows = 0
    for batch in _open(content, [0]):
        check_limit(n_rows := n_rows + len(batch), MAX_ROWS, "rows", IN_PARTS)
    return schema, n_rows


def _open(content: pa.Buffer, places: Sequence[int]) -> Any:
    opener = pa.ipc.open_file if content[:6].to_pybytes() == b"ARROW1" else pa.ipc.open_stream
    return opener(content, options=pa.ipc.IpcReadOptions(included_fields=places, use_threads=False))


def _columns(content: pa.Buffer, places: Sequence[int]) -> Iterator[tuple[str, pa.Array]]:
    # To Arrow, no places mean all.
    if places:
        data = _open(content, places).read_all()
        # Arrow trusts a file's offsets, and a damaged one would be followed out of the buffer.
        data.validate(full=True)
        for name, cells in zip(data.column_names, data.columns, strict=True):
            yield name, cells.combine_chunks()
