"""Whether a log is analysed whole or in chapters. That depends on the log, not on its files."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from torch_adrkte.analysis.overview import Overview
from torch_adrkte.analysis.pairs import analyse
from torch_adrkte.analysis.question import Question
from torch_adrkte.devices import DEFAULT_MEMORY_BUDGET, GIB
from torch_adrkte.exceptions import InputError, MemoryBudgetError
from torch_adrkte.process import numpy_defaults
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.contents import find_contents
from torch_adrkte.readers.keywords import read_request
from torch_adrkte.readers.partitions import Folder, find_folder, first_rows_of
from torch_adrkte.readers.read import by_metric, home_of, logs_of, read_source
from torch_adrkte.readers.request import NO_ENCODER, Request
from torch_adrkte.readers.vector_cells import spread_vectors
from torch_adrkte.streaming.chapters import Chapter, chapter_size, cut_chapters
from torch_adrkte.streaming.examination import examine_chapters
from torch_adrkte.streaming.excerpts import favours_point, settle, sorted_column, take_excerpt
from torch_adrkte.streaming.sheaves import Sheaf, forget_sheaves
from torch_adrkte.streaming.survey import Survey, find_date_order, survey_log
from torch_adrkte.text import counted
from torch_adrkte.workers import Workers

FEWEST_CHAPTERS = 4
"""A log that fills no more is analysed whole. The sample is as much smaller than a chapter."""
ROW_BYTES, CELL_BYTES = 200, 60
"""What the analysis of a whole log holds at its peak, by ``benchmarks.long_logs held``."""

Chapters = dict[tuple[str, ...], list[Chapter]]


def analyse_source(
    source: Any, keywords: Mapping[str, Any], question: Question, workers: Workers
) -> Overview:
    """Read and analyse a frame, a file, a folder or a pattern."""
    try:
        with numpy_defaults():
            logs, chapters = _reading(source, read_request(keywords), question, workers).logs()
        if not chapters:
            forget_sheaves()
            return analyse(logs, question)
        n_rows = next(iter(chapters.values()))[-1].stop
        return analyse(logs, question, partial(examine_chapters, chapters, workers), n_rows)
    finally:
        forget_sheaves()


def _reading(source: Any, request: Request, question: Question, workers: Workers) -> "Reading":
    if folder := find_folder(source, request):
        return Reading(folder, folder.root, request, question, workers)
    # Rows that are here already are counted and sampled here.
    return Reading(read_source(source, request), home_of(source), request, question, Workers())


@dataclass(frozen=True, eq=False)
class Reading:
    source: Folder | Table
    home: Path
    request: Request
    question: Question
    workers: Workers

    def logs(self) -> tuple[list[LogFile], Chapters]:
        """Each metric's whole log; or its sample, and its chapters by the names of its columns."""
        source, most_rows = self.source, FEWEST_CHAPTERS * chapter_size(self._head.width)
        reason = _why_whole(self._head, self.question)
        if isinstance(source, Table):
            # One file has limits of its own, within which only a budget that was given binds it.
            if reason and self.question.memory_budget:
                self._afford(len(source.lines), reason)
            if reason or len(source.lines) <= most_rows:
                return self._whole(source)
            return self._surveyed([Sheaf(held=source)], None)
        # A unit is selected by its first row, which may lie in any file.
        if reason and (self._head.columns["unit"] or not self.request.selects):
            table = source.gather(int(self._budget // self._row_bytes))
            if not isinstance(table, Table):
                raise self._too_long(table, reason)
            return self._whole(table)
        if isinstance(table := source.gather(most_rows), Table):
            return self._whole(table)
        return self._surveyed([Sheaf([leaf]) for leaf in source.leaves], reason)

    def _surveyed(self, sheaves: list[Sheaf], reason: str | None) -> tuple[list[LogFile], Chapters]:
        size, request = chapter_size(self._head.width), replace(self.request, skips_ids=True)
        try:
            survey = survey_log(sheaves, request, self.workers, self._afford)
        except InputError as error:
            # One file's dates may have two readings, where another file's leave only one.
            is_open = request.date_order is None and "--date-order" in str(error)
            if not (is_open and (order := find_date_order(sheaves, request))):
                raise
            settled = replace(self, request=replace(self.request, date_order=order))
            return settled._surveyed(sheaves, reason)
        if survey.n_selected > FEWEST_CHAPTERS * size:
            sample = take_excerpt(survey, size // FEWEST_CHAPTERS, request, self.workers)
            if find_contents(spread_vectors(sample, request), request, self.home):
                reason = reason or "its texts or images are to be encoded"
            elif self.request.split and (name := sorted_column(survey, sample)):
                reason = reason or f"its rows are sorted by {name}, and so must be shuffled"
            if reason is None:
                return self._in_chapters(survey, replace(sample, notes=self._notes(survey)), size)
            if isinstance(self.source, Folder):
                self._afford(survey.n_selected, reason)
        if isinstance(self.source, Table):
            return self._whole(self.source)
        table = take_excerpt(survey, survey.n_selected, self.request, Workers())
        return self._whole(replace(table, notes=self._notes(survey)), survey)

    def _whole(self, table: Table, survey: Survey | None = None) -> tuple[list[LogFile], Chapters]:
        request = replace(self.request, date_order=survey.date_order) if survey else self.request
        folder = self.source if isinstance(self.source, Folder) else None
        return logs_of(table, request, self.home, folder), {}

    def _in_chapters(
        self, survey: Survey, sample: Table, size: int
    ) -> tuple[list[LogFile], Chapters]:
        cuts = cut_chapters(survey.counts, size)
        sample.notes.append(
            f"The log was read in {counted(len(cuts), 'chapter')} of {cuts[0][1]:,} rows, each "
            "with a regression of its own."
        )
        request = replace(self.request, date_order=survey.date_order, skips_ids=True)
        request = replace(request, settled=settle(sample, request, sample.notes))
        logs, chapters = logs_of(sample, request, self.home), {}
        names = [(name,) for name in request.outcome] if len(logs) > 1 else [request.outcome]
        for place, (log, outcome) in enumerate(zip(logs, names, strict=True)):
            asked = replace(self.request, outcome=outcome, show=())
            reading = replace(
                request,
                outcome=outcome,
                labels=[*map(str, log.labels)],
                conditions={},
                since=None,
                until=None,
                # No column of the sample needs an encoder.
                encoders={name: x for name, x in request.encoders.items() if x == NO_ENCODER}
                | {None: NO_ENCODER},
                is_partial=True,
            )
            own = cuts
            if isinstance(self.source, Table):
                sheaf = Sheaf(held=by_metric(self.source, request)[place])
                own = cut_chapters([survey.counts[0]._replace(sheaf=sheaf)], size)
            fields = asked, reading, log.outcome_names, favours_point(sample)
            chapters[log.outcome_names] = [Chapter(a, b, rows, *fields) for a, b, rows in own]
        return logs, chapters

    @cached_property
    def _head(self) -> Table:
        source = self.source
        head = source.head if isinstance(source, Folder) else first_rows_of(source)
        return spread_vectors(head, self.request)

    @property
    def _budget(self) -> float:
        return self.question.memory_budget or DEFAULT_MEMORY_BUDGET

    @property
    def _row_bytes(self) -> float:
        columns = [column for own in self._head.columns.values() for column in own]
        texts = sum(each.cells.nbytes for each in columns if each.is_text)
        return ROW_BYTES + CELL_BYTES * len(columns) + 3 * texts / max(len(self._head.lines), 1)

    def _notes(self, survey: Survey) -> list[str]:
        source = self.source
        return source.notes(survey.notes) if isinstance(source, Folder) else [*source.notes]

    def _afford(self, n_rows: int, reason: str) -> None:
        if n_rows * self._row_bytes > self._budget:
            raise self._too_long(n_rows, reason)

    def _too_long(self, n_rows: int, reason: str) -> MemoryBudgetError:
        return MemoryBudgetError(
            f"About {n_rows:,} rows of the log would have to be held at once, because {reason}. "
            f"That needs about {n_rows * self._row_bytes / GIB:.3g} GiB of memory, over the "
            f"budget of {self._budget / GIB:.3g} GiB. Raise --memory-budget, or name fewer files.",
            argument="memory_budget",
        )


def _why_whole(head: Table, question: Question) -> str | None:
    """What, if anything, keeps a log from being read in chapters, as far as its columns show."""
    reasons = {
        "a --unit's rows can lie anywhere in it": head.columns["unit"],
        "its rows are counts": head.columns["count"] or head.columns["out_of"],
        "it holds arrays": head.arrays,
        f"--method {question.method} does not add up in parts": question.method != "omnibus_kte",
        "--approximation exact compares all rows": question.approximation == "exact",
    }
    return next((reason for reason, holds in reasons.items() if holds), None)
