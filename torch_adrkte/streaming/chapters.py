"""A long log's rows, cut by their place in time order, whatever files they lie in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.read import logs_of
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.stacking import stack_tables
from torch_adrkte.streaming.sheaves import Sheaf
from torch_adrkte.streaming.survey import Count
from torch_adrkte.text import counted

CHAPTER_ROWS, CHAPTER_CELLS = 2**18, 2**24


def chapter_size(width: int) -> int:
    """The most rows of a chapter that has so many columns."""
    return max(min(CHAPTER_ROWS, CHAPTER_CELLS // width), 1)


class Passage(NamedTuple):
    """Some of a sheaf's selected rows, by their places in time order."""

    sheaf: Sheaf
    places: slice

    def table(self, request: Request) -> Table:
        table, rows, *_ = self.sheaf.ordered(request)
        # In the file's order, which is sorted again as any file's is.
        return table.take(np.sort(rows[self.places]))


@dataclass(frozen=True, eq=False)
class Chapter:
    """The selected rows from ``start`` to ``stop``, with one metric's outcomes."""

    start: int
    stop: int
    passages: Sequence[Passage]
    request: Request
    """As the user gave it, for that metric."""
    reading: Request
    """For rows that are already selected, with what the sample settled."""
    names: tuple[str, ...]
    """Those of the sample's outcome columns."""
    favours_point: bool

    def log(self, seeks_units: bool) -> LogFile:
        request = replace(self.request, skips_ids=not seeks_units)
        table = stack_tables([each.table(request) for each in self.passages])
        table = replace(table, notes=[], favours_point=self.favours_point)
        table.columns = table.columns | {"where": table.columns["where"] * seeks_units, "show": []}
        (log,) = logs_of(table, replace(self.reading, skips_ids=not seeks_units), Path())
        if len(log) and log.outcome_names != self.names:
            found = counted(len(log.outcome_names), "column")
            raise InputError(
                f"From {log.where(0)} on, the outcome has {found}, "
                f"but {len(self.names):,} in the log as a whole. Give every row the same."
            )
        return log

    def __getstate__(self) -> dict[str, Any]:
        """A worker reads its own files, and of a table in memory gets only this chapter's rows."""
        passages = [
            each
            if each.sheaf.held is None
            else Passage(Sheaf(held=each.table(self.request)), slice(None))
            for each in self.passages
        ]
        return vars(self) | {"passages": passages}


def cut_chapters(counts: Sequence[Count], size: int) -> list[tuple[int, int, list[Passage]]]:
    """Each chapter's start, stop and passages. All are equally long."""
    edges = np.cumsum([0, *(each.n_selected for each in counts)]).tolist()
    n_chapters = -(-edges[-1] // size)
    cuts = [edges[-1] * place // n_chapters for place in range(n_chapters + 1)]
    chapters, first = [], 0
    for start, stop in pairwise(cuts):
        while edges[first + 1] <= start:
            first += 1
        passages, at = [], first
        while edges[at] < stop:
            if counts[at].n_selected:
                places = slice(max(start - edges[at], 0), stop - edges[at])
                passages.append(Passage(counts[at].sheaf, places))
            at += 1
        chapters.append((start, stop, passages))
    return chapters
