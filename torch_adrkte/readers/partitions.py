"""A log in several files: each leaf's cells, and all of them as one table."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.progress import track
from torch_adrkte.readers.any_file import read_table
from torch_adrkte.readers.cells import Table, make_column
from torch_adrkte.readers.file_lines import FileLines
from torch_adrkte.readers.limits import MAX_ROWS
from torch_adrkte.readers.listing import Leaf, is_pattern, list_leaves, root_of, stamp_of
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.stacking import stack_tables
from torch_adrkte.text import counted, quoted

NOTE_STEM = 20
"""Notes that start alike for so many characters are of one kind."""
HEAD_ROWS = 200
TELLING_ROWS = 10_000
"""So many rows show how many a file's size stands for."""


@dataclass(frozen=True, eq=False)
class Folder:
    """The partitions of one log."""

    root: Path
    leaves: Sequence[Leaf]
    request: Request
    own_notes: Sequence[str]

    @cached_property
    def head(self) -> Table:
        for leaf in self.leaves:
            if len((table := read_leaf(leaf, self.request)).lines):
                return first_rows_of(table)
        raise InputError(f"The files in {str(self.root)!r} have no rows. Export the log again.")

    def gather(self, most_rows: int) -> Table | int:
        """All rows; or, as soon as they prove to be too many, about how many they are."""
        if (n_stated := sum(len(leaf.rows or ()) for leaf in self.leaves)) > most_rows:
            return n_stated
        tables, n_rows, n_bytes = [], 0, 0
        size = sum(leaf.stamp[0] for leaf in self.leaves)
        for leaf in track(self.leaves, "Reading"):
            tables.append(read_leaf(leaf, self.request))
            n_rows, n_bytes = n_rows + len(tables[-1].lines), n_bytes + leaf.stamp[0]
            forecast = n_rows * size // n_bytes
            is_telling = n_rows >= TELLING_ROWS and not n_stated
            if n_rows > most_rows or (is_telling and forecast > 2 * most_rows):
                return forecast
        return replace(stack_tables(tables), notes=self.notes(each.notes for each in tables))

    def notes(self, by_leaf: Iterable[Sequence[str]]) -> list[str]:
        """The folder's own, and the first of each kind among its leaves'."""
        kinds: dict[str, dict[str, str]] = {}
        for leaf, notes in zip(self.leaves, by_leaf, strict=True):
            for note in notes:
                kinds.setdefault(note[:NOTE_STEM], {}).setdefault(leaf.name, note)
        told = []
        for found in kinds.values():
            (name, note), n_more = next(iter(found.items())), len(found) - 1
            more = f" Likewise in {counted(n_more, 'later file')}."
            told.append(f"In {quoted(name)}: {note}" + more * (n_more > 0))
        return [*self.own_notes, *told]


def first_rows_of(table: Table) -> Table:
    """Enough to show what the columns are like."""
    return table.take(np.arange(min(len(table.lines), HEAD_ROWS)))


def find_folder(source: Any, request: Request) -> Folder | None:
    """None for a frame or a file, unless that is Parquet with too many rows to read at once."""
    if not isinstance(source, str | os.PathLike) or request.growing:
        return None
    path, notes = Path(source), list[str]()
    if not (path.is_dir() or is_pattern(path) or _is_long(path)):
        return None
    leaves = _without_stored_keys(list_leaves(path, notes), request)
    if len(names := list(dict.fromkeys(leaf.name for leaf in leaves))) > 1:
        notes[:0] = [
            f"The log is {len(names):,} files, taken in the order of their names, from "
            f"{quoted(names[0])} to {quoted(names[-1])}."
        ]
    if not (request.roles["time"] or request.split):
        notes += _unordered(leaves)
    return Folder(root_of(path), leaves, request, notes)


def read_leaf(leaf: Leaf, request: Request) -> Table:
    """Its cells, with the columns that its folders' names give."""
    with _naming(leaf):
        table = _read_stored(leaf, request)
        places = request.locate(headers := [*table.headers, *leaf.keys])
    numbers = table.lines + (leaf.rows.start if leaf.rows else 0)
    lines: Any = FileLines(numbers, np.broadcast_to(np.array(leaf.name, object), len(numbers)))
    columns = {}
    for role, own in places.items():
        stored = (replace(column, lines=lines) for column in table.columns[role])
        columns[role] = [
            next(stored)
            if place < len(table.headers)
            else make_column(
                key, pa.repeat(leaf.keys[key], len(lines)), lines, table.row_word, role
            )
            for place in own
            for key in [headers[place]]
        ]
    return replace(table, columns=columns, lines=lines, headers=headers)


@contextmanager
def _naming(leaf: Leaf) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"In {quoted(leaf.name)}: {error}",)
        raise


def _read_stored(leaf: Leaf, request: Request) -> Table:
    keys = {*map(fold, leaf.keys)}
    roles: dict[str, Any] = {
        role: tuple(name for name in names if fold(name) not in keys)
        for role, names in request.roles.items()
    }
    if not roles["outcome"] and request.outcome:
        raise InputError("The outcome is part of a folder's name, which loses the rows' order.")
    conditions = {name: request.conditions[name] for name in roles.pop("where")}
    stored = replace(request, conditions=conditions, is_partial=bool(keys), **roles)
    table = read_table(leaf.path, stored, leaf.row_groups)
    if stamp_of(leaf.path) != leaf.stamp:
        raise InputError("The file changed while the log was read. Leave it out, or run again.")
    if table.arrays or table.propensity_of or table.labels or table.sorted_labels:
        raise InputError(
            "Files in npz and in Vowpal Wabbit's formats each number their own arms, and so "
            "cannot be partitions. Join them into one file."
        )
    return table


def _without_stored_keys(leaves: list[Leaf], request: Request) -> list[Leaf]:
    """A column that the files hold says more than a folder of that name."""
    if not any(leaf.keys for leaf in leaves):
        return leaves
    with _naming(leaves[0]):
        stored = {*map(fold, _read_stored(leaves[0], request).headers)}
    return [
        leaf._replace(keys={key: x for key, x in leaf.keys.items() if fold(key) not in stored})
        for leaf in leaves
    ]


def _unordered(leaves: list[Leaf]) -> list[str]:
    """A note on the first of Hive's folders that has several files, as their names say little."""
    folders = Counter(path.parent for path in dict.fromkeys(leaf.path for leaf in leaves))
    return [
        f"The {count:,} files in {quoted(folder.name)} may be in another order than their draws, "
        "which the test needs. If so, name the column that has it with --time."
        for folder, count in folders.items()
        if count > 1 and "=" in folder.name
    ][:1]


def _is_long(path: Path) -> bool:
    from pyarrow.parquet import read_metadata

    try:
        return path.is_file() and read_metadata(path).num_rows > MAX_ROWS
    except (OSError, ValueError, pa.ArrowException):
        return False
