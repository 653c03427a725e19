"""The first pass over a long log: how many rows it has, in what order, and which of them tell."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.stacking import stack_tables
from torch_adrkte.readers.succession import Extent, check_succession
from torch_adrkte.streaming.sheaves import Sheaf
from torch_adrkte.streaming.telling_rows import find_telling_rows
from torch_adrkte.text import quoted
from torch_adrkte.workers import Workers


class Count(NamedTuple):
    """One sheaf's entry in the survey."""

    sheaf: Sheaf
    n_rows: int
    n_selected: int
    ends: np.ndarray | None
    date_order: str | None


class Telling(NamedTuple):
    """Telling rows: their cells, their numbers among all rows, and which of them are selected."""

    table: Table
    rows: np.ndarray
    is_selected: np.ndarray

    def thinned(self, request: Request) -> "Telling":
        kept = find_telling_rows(self.table, self.is_selected, request)
        return Telling(self.table.take(kept), self.rows[kept], self.is_selected[kept])


class Survey(NamedTuple):
    counts: list[Count]
    telling_rows: np.ndarray
    turns: np.ndarray
    """``(C, 2)``: how often each column of arms or outcomes rises from row to row, and falls."""
    notes: list[Sequence[str]]
    """Each leaf's."""

    @property
    def n_selected(self) -> int:
        return sum(each.n_selected for each in self.counts)

    @property
    def date_order(self) -> str | None:
        return next((each.date_order for each in self.counts if each.date_order), None)


def survey_log(
    sheaves: Sequence[Sheaf], request: Request, workers: Workers, afford: Callable[[int, str], None]
) -> Survey:
    """``afford`` refuses to hold so many rows at once, for the reason that it is given."""
    counts, notes, turns, telling, start = [], [], 0, None, 0
    found = workers.map(partial(_survey, request), sheaves, "Reading")
    for sheaf, (count, own, own_turns, own_notes) in zip(sheaves, found, strict=True):
        counts.append(count._replace(sheaf=sheaf))
        notes.append(own_notes)
        if count.n_rows:
            own = own._replace(rows=own.rows + start)
            telling = own if telling is None else _joined(telling, own).thinned(request)
            turns, start = turns + own_turns, start + count.n_rows
    assert telling is not None
    if len(counts) > 1:
        _check_clocks(counts)
        counts = _in_succession(counts, afford)
    return Survey(counts, telling.rows, np.asarray(turns), notes)


def _survey(request: Request, sheaf: Sheaf) -> tuple[Count, Telling, np.ndarray, list[str]]:
    table, rows, ends, date_order = sheaf.ordered(request)
    is_selected = np.zeros(n_rows := len(table.lines), dtype=bool)
    is_selected[rows] = True
    telling = Telling(table, np.arange(n_rows), is_selected).thinned(request)
    turns = [
        [pc.sum(turn(cells[1:], cells[:-1])).as_py() or 0 for turn in (pc.greater, pc.less)]
        for column in table.columns["action"] + table.columns["outcome"]
        for cells in [column.cells.take(rows)]
    ]
    return (
        Count(Sheaf(), n_rows, len(rows), ends, date_order),
        telling,
        np.array(turns),
        table.notes,
    )


def _joined(first: Telling, second: Telling) -> Telling:
    others = map(np.concatenate, zip(first[1:], second[1:], strict=True))
    return Telling(stack_tables([first.table, second.table]), *others)


def _check_clocks(counts: Iterable[Count]) -> None:
    timed = [each for each in counts if each.ends is not None]
    kinds = {each.ends.dtype.kind == "M": each for each in timed if each.ends is not None}
    orders = {each.date_order: each for each in timed if each.date_order}
    for found, problem in (
        (kinds, "The times are numbers in one of {} and {}, and dates in the other."),
        (orders, "Dates have the day first in one of {} and {}, and the month in the other."),
    ):
        if len(found) > 1:
            names = (quoted(each.sheaf.leaves[0].name) for each in found.values())
            raise InputError(f"{problem.format(*names)} Write all files alike.")


def _in_succession(counts: list[Count], afford: Callable[[int, str], None]) -> list[Count]:
    """A partition whose own leaves are out of order becomes one sheaf, to be sorted."""
    extents, joined = [], []
    for name, group in groupby(counts, lambda each: each.sheaf.leaves[0].partition):
        own = list(group)
        if not (spans := [each.ends for each in own if each.ends is not None]):
            joined += own
            continue
        ends = np.array([np.min(spans), np.max(spans)])
        extents.append(Extent(name, *ends))
        if all(before[1] <= after[0] for before, after in pairwise(spans)):
            joined += own
            continue
        n_rows, n_selected = sum(x.n_rows for x in own), sum(x.n_selected for x in own)
        afford(n_rows, f"partition {quoted(name)} is not in time order, and must be sorted")
        sheaf = Sheaf([x.sheaf.leaves[0] for x in own])
        order = next((x.date_order for x in own if x.date_order), None)
        joined.append(Count(sheaf, n_rows, n_selected, ends, order))
    check_succession(extents)
    return joined
