"""What of a long log is read at once, and sorted by time in itself."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from torch_adrkte.readers.arm_cells import read_arm_cells
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.listing import Leaf
from torch_adrkte.readers.numbers import missing_cells
from torch_adrkte.readers.partitions import read_leaf
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.row_filter import choose_rows
from torch_adrkte.readers.stacking import stack_tables
from torch_adrkte.readers.times import read_times


class Ordered(NamedTuple):
    """A sheaf's cells, and the rows that were selected, in time order."""

    table: Table
    rows: np.ndarray
    ends: np.ndarray | None
    """Their first and last time."""
    date_order: str | None


@dataclass(frozen=True, eq=False)
class Sheaf:
    """Leaves to be read from disk, or the table of a file or frame that is already ``held``."""

    leaves: Sequence[Leaf] = ()
    held: Table | None = None
    token: str = field(default_factory=lambda: uuid4().hex)

    def ordered(self, request: Request) -> Ordered:
        """Several chapters lie in one sheaf, so each process keeps the last that it read."""
        key = self.token, request.outcome, request.seeks_units
        if (found := _LAST.get(key)) is None:
            _LAST.clear()
            table = self.held or stack_tables([read_leaf(leaf, request) for leaf in self.leaves])
            found = _LAST[key] = _in_order(table, replace(request, is_partial=True))
        return found


_LAST: dict[object, Ordered] = {}


def forget_sheaves() -> None:
    _LAST.clear()


def _in_order(table: Table, request: Request) -> Ordered:
    is_selected, date_order, _ = choose_rows(table, read_arm_cells(table, request, []), request)
    rows = np.flatnonzero(is_selected)
    if not table.columns["time"]:
        return Ordered(table, rows, None, date_order)
    is_timed = ~missing_cells(table.columns["time"][0])[rows]
    if not is_timed.any():
        return Ordered(table, rows, None, date_order)
    stamps, date_order = read_times(table, rows[is_timed], replace(request, date_order=date_order))
    ends = np.array([stamps.min(), stamps.max()])
    if (stamps[1:] < stamps[:-1]).any():
        # A row without a time, which is refused or dropped later, goes with the one before it.
        rows = rows[np.argsort(stamps[np.maximum(is_timed.cumsum() - 1, 0)], kind="stable")]
    return Ordered(table, rows, ends, date_order)
