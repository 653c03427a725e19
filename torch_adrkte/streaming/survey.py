"""The first pass over a long log: how many rows it has, in what order, and which of them tell."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from torch_adrkte.exceptions import InputError
from torch_adrkte.progress import track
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
    survey = _survey_all(sheaves, request, workers)
    if len(sheaves) == 1:
        return survey
    _check_clocks(survey.counts)
    joined = _in_succession(survey.counts, afford)
    if len(joined) == len(sheaves):
        return survey
    # Sorting changes which rows are the first of their kind.
    return _survey_all(joined, request, workers)._replace(notes=survey.notes)


def find_date_order(sheaves: Sequence[Sheaf], request: Request) -> str | None:
    """That of the first sheaf whose own dates show whether the day or the month comes first."""
    for sheaf in track(sheaves, "Reading dates"):
        with suppress(InputError):
            if order := sheaf.ordered(request).date_order:
                return order
    return None


def _survey_all(sheaves: Sequence[Sheaf], request: Request, workers: Workers) -> Survey:
    counts: list[Count] = []
    notes: list[Sequence[str]] = []
    turns, telling, start = 0, None, 0
    found = workers.map(partial(_survey, request), sheaves, "Reading")
    for sheaf, (count, own, own_turns, own_notes) in zip(sheaves, found, strict=True):
        counts.append(count._replace(sheaf=sheaf))
        notes.append(own_notes)
        if count.n_rows:
            own = own._replace(rows=own.rows + start)
            telling = own if telling is None else _joined(telling, own).thinned(request)
            turns, start = turns + own_turns, start + count.n_rows
    assert telling is not None
    return Survey(counts, np.sort(telling.rows), np.asarray(turns), notes)


def _survey(request: Request, sheaf: Sheaf) -> tuple[Count, Telling, np.ndarray, list[str]]:
    table, rows, ends, date_order = sheaf.ordered(request)
    is_selected = np.zeros(n_rows := len(table.lines), dtype=bool)
    is_selected[rows] = True
    order = np.concatenate([rows, np.flatnonzero(~is_selected)])
    telling = Telling(table.take(order), order, is_selected[order]).thinned(request)
    turns = [
        [pc.sum(turn(cells[1:], cells[:-1])).as_py() or 0 for turn in (pc.greater, pc.less)]
        for column in table.columns["action"] + table.columns["outcome"]
        for cells in [column.cells.take(rows)]
    ]
    count = Count(Sheaf(), n_rows, len(rows), ends, date_order)
    return count, telling, np.array(turns), table.notes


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


def _in_succession(counts: list[Count], afford: Callable[[int, str], None]) -> list[Sheaf]:
    """The sheaves, once the partitions prove to follow one another."""
    extents, joined = [], []
    for name, group in groupby(counts, lambda each: each.sheaf.leaves[0].partition):
        own = list(group)
        extents += [Extent(name, *span) for span in _spans([own])]
        joined += _sortable(own, afford)
    check_succession(extents)
    return joined


def _sortable(counts: list[Count], afford: Callable[[int, str], None]) -> list[Sheaf]:
    """Each smallest folder or file whose parts are out of order becomes one sheaf, to be sorted."""
    if len(counts) == 1:
        return [counts[0].sheaf]
    leaves = [each.sheaf.leaves[0] for each in counts]
    common = Path(os.path.commonpath([leaf.name for leaf in leaves]))
    depth = len(common.parts) + 1

    def part(count: Count) -> object:
        leaf = count.sheaf.leaves[0]
        return leaf.rows if Path(leaf.name) == common else Path(leaf.name).parts[:depth]

    parts = [list(group) for _, group in groupby(counts, part)]
    if all(before[1] <= after[0] for before, after in pairwise(_spans(parts))):
        return [sheaf for each in parts for sheaf in _sortable(each, afford)]
    name = quoted(str(common) if common.parts else leaves[0].partition)
    afford(
        sum(each.n_rows for each in counts),
        f"partition {name} is not in time order, and must be sorted",
    )
    return [Sheaf(leaves)]


def _spans(groups: list[list[Count]]) -> list[tuple[Any, Any]]:
    """The first and last time of each group that has any."""
    ends = ([each.ends for each in group if each.ends is not None] for group in groups)
    return [(np.min(each), np.max(each)) for each in ends if each]
