"""The files of a folder or a pattern, in order, cut into leaves that are small enough to hold."""

import glob
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from torch_adrkte.exceptions import InputError
from torch_adrkte.text import all_quoted, counted, quoted

LEAF_ROWS, LEAF_BYTES = 2**20, 2**28
"""A Parquet file is cut between its row groups, so that no leaf need be larger."""

_PACKED = r"(\.(gz|bz2|xz|zstd?|zip))?$"
_FAMILIES = {
    "Parquet": r"\.(parquet|parq|pq)",
    "CSV": r"\.[ct]sv",
    "JSON Lines": r"\.(jsonl|ndjson)",
    "Feather": r"\.(feather|arrow)",
    "xlsx": r"\.xlsx",
    "Stata": r"\.dta",
    "no suffix": r"^[^.]*",
}
_NO_LOGS = re.compile(
    r"^(readme|licen[cs]e|manifest)\b|\.(md|html?|pdf|png|jpe?g|gif|webp|bmp|tiff?|py|ya?ml|crc)$",
    re.I,
)
# Their folders also hold files whose rows have been deleted or rewritten.
_TABLE_FORMATS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class Leaf(NamedTuple):
    """A file, or some of its row groups."""

    path: Path
    name: str
    partition: str
    """The file's name, or that of the outermost of Hive's folders, whose files have no order."""
    keys: dict[str, str]
    """The columns that its folders' names give, as ``day=2024-01-31`` does."""
    stamp: tuple[int, int]
    """Its size, and when it was last changed."""
    row_groups: range | None = None
    rows: range | None = None
    """Its rows in the file, where that says so before it is read."""


def is_pattern(path: Path) -> bool:
    return not path.exists() and _has_wildcard(str(path))


def root_of(path: Path) -> Path:
    """The folder from which the names of the log's files start."""
    if is_pattern(path):
        return Path(*takewhile(lambda part: not _has_wildcard(part), path.parts))
    return path if path.is_dir() else path.parent


def list_leaves(source: Path, notes: list[str]) -> list[Leaf]:
    """By name, with 9 before 10. Names that start with a point or "_" are no part of a log."""
    root = root_of(source)
    for sign, kind in _TABLE_FORMATS.items():
        if any(root.glob(sign)) and not source.is_file():
            raise InputError(
                f"{str(root)!r} is a {kind} table, whose files can hold rows that were since "
                "deleted or rewritten. Export it as plain Parquet."
            )
    names = sorted({os.path.relpath(path, root) for path in _files(source, root)}, key=_in_order)
    logs = _logs_among(names)
    if not logs:
        found = f"It has only {all_quoted(names, 8)}." if names else "It is empty."
        raise InputError(f"The folder {str(root)!r} holds no log. {found}")
    if others := sorted({*names} - {*logs}):
        notes.append(f"Passed over {counted(len(others), 'other file')}: {all_quoted(others, 4)}.")
    return [leaf for name in logs for leaf in _leaves(Path(root, name).absolute(), name)]


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _has_wildcard(text: str) -> bool:
    return glob.escape(text) != text


def _files(source: Path, root: Path) -> Iterator[str]:
    from pyarrow.dataset import dataset

    matches = glob.glob(str(source), recursive=True) if is_pattern(source) else [str(source)]
    if not matches:
        raise InputError(f"No file matches {str(source)!r}.")
    for match in matches:
        if source != Path(match) and re.search(r"(^|[/\\])_", os.path.relpath(match, root)):
            continue
        if os.path.isdir(match):
            # With a schema, Arrow only lists the files.
            yield from dataset(os.path.abspath(match), pa.schema([])).files
        else:
            yield match


def _in_order(name: str) -> list[tuple[str, int]]:
    steps = re.findall(r"(\D*)(\d*)", name)
    return [*((text, int(digits or -1)) for text, digits in steps), (name, 0)]


def _logs_among(names: list[str]) -> list[str]:
    """Files of one format. A suffix such as .json or .txt counts only if none is more telling."""
    names = [name for name in names if not _NO_LOGS.search(os.path.basename(name))]
    families = {
        family: own
        for family, suffix in _FAMILIES.items()
        if (own := [x for x in names if re.search(suffix + _PACKED, os.path.basename(x), re.I)])
    }
    if len(families) > 1:
        first, second, *_ = (quoted(own[0]) for own in families.values())
        raise InputError(
            f"The folder holds files of several formats, such as {first} and {second}. Name those "
            "of the log with a pattern in quotes, as in 'logs/**/*.parquet'."
        )
    return next(iter(families.values()), names)


def _leaves(path: Path, name: str) -> list[Leaf]:
    folders = (unquote(each.name).partition("=") for each in reversed(path.parents))
    keys = {key: value * (value != _HIVE_NULL) for key, sign, value in folders if key and sign}
    partition = name
    for depth, folder in enumerate(takewhile(lambda each: "=" in each.name, path.parents), 1):
        partition = os.sep.join(Path(name).parts[:-depth]) or folder.name
    try:
        leaf = Leaf(path, name, partition, keys, stamp_of(path))
    except OSError as error:
        raise InputError(f"Cannot open {quoted(name)}: {error.strerror}.") from error
    if not leaf.stamp[0]:
        return []
    # Any other file is read whole, by the reader that can say what is wrong with it.
    with suppress(OSError, pa.ArrowException):
        return [leaf._replace(row_groups=groups, rows=rows) for groups, rows in _cuts(path)]
    return [leaf]


def _cuts(path: Path) -> Iterator[tuple[range, range]]:
    """Runs of a Parquet file's row groups, with their rows."""
    from pyarrow.dataset import ParquetFileFormat

    with pa.OSFile(os.fsencode(path)) as stream:
        metadata = ParquetFileFormat().make_fragment(stream).metadata
    first = start = stop = n_bytes = 0
    for place, group in enumerate(map(metadata.row_group, range(metadata.num_row_groups))):
        is_full = stop - start + group.num_rows > LEAF_ROWS
        if stop > start and (is_full or n_bytes + group.total_byte_size > LEAF_BYTES):
            yield range(first, place), range(start, stop)
            first, start, n_bytes = place, stop, 0
        stop, n_bytes = stop + group.num_rows, n_bytes + group.total_byte_size
    if stop > start:
        yield range(first, metadata.num_row_groups), range(start, stop)
