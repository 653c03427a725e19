"""The checks of a long log: each chapter's own, and those that only all chapters' sums can make."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from torch_adrkte.analysis.events import EventCounts, count_events
from torch_adrkte.analysis.suspects import (
    BlankSums,
    blank_faults,
    blank_sums,
    period_faults,
    unit_suspects,
)
from torch_adrkte.data.agreement import bin_sums, bins_pvalue
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.availability import group_by_rounds
from torch_adrkte.data.causes import disagreement, find_faults
from torch_adrkte.data.counts import CountSums, count_sums, lost_rows
from torch_adrkte.data.faults import ALARM_LEVEL, Fault
from torch_adrkte.data.ids import read_ids
from torch_adrkte.data.support import SupportSums, support_sums
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.inference.comparison import Pair
from torch_adrkte.policies import Chosen
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.blank_cells import DROPPED
from torch_adrkte.readers.partitions import NOTE_STEM
from torch_adrkte.streaming.absences import Absence, absence_faults, find_absence
from torch_adrkte.streaming.chapter_passes import Opened, Passes
from torch_adrkte.text import counted

COHORT_ROWS = 2**15
"""About so many rows are followed through the log for each column that could hold ids."""


class Earliest(NamedTuple):
    """Something that chapters found: the first one's, where that lies, and how many found it."""

    found: object
    where: str
    n_chapters: int = 1
    is_same: bool = True

    def join(self, other: "Earliest") -> "Earliest":
        is_same = self.is_same and self.found == other.found
        return self._replace(n_chapters=self.n_chapters + other.n_chapters, is_same=is_same)

    def told(self, text: str) -> str:
        more = f" Likewise in {counted(self.n_chapters - 1, 'later chapter')}."
        return f"In the chapter from {self.where}: {text}" + more * (self.n_chapters > 1)


class Cohort(NamedTuple):
    """All rows of some ids, chosen by their hash: users who return only after many rows."""

    ids: np.ndarray
    actions: np.ndarray
    chosen: np.ndarray

    def join(self, other: "Cohort") -> "Cohort":
        return Cohort(*map(np.concatenate, zip(self, other, strict=True)))


class Least(NamedTuple):
    value: float

    def join(self, other: "Least") -> "Least":
        return min(self, other)


class Audit(NamedTuple):
    """What the checks keep of some chapters. :func:`added` adds two."""

    n_dropped: int
    notes: dict[str, Earliest]
    support: SupportSums | None = None
    by_pair: dict[Pair, SupportSums] | None = None
    """On the rounds that each pair shares."""
    counts: CountSums | None = None
    bins: np.ndarray | None = None
    blanks: BlankSums | None = None
    events: np.ndarray | None = None
    agreement: Least | None = None
    faults: dict[tuple[bool, int | None], Earliest] | None = None
    """By whether they are about units, and by their arm."""
    cohorts: dict[str, Cohort] | None = None
    absences: list[Absence] | None = None
    n_shared: dict[Pair, int] | None = None
    """Those that are too few in their chapter to be compared count too."""


class Audited(NamedTuple):
    """A long log once it has been checked. ``log`` is the sample, with the whole log's notes."""

    log: LogFile
    n_rounds: int
    diagnostics: Diagnostics
    by_pair: dict[Pair, SupportSums]
    n_shared: dict[Pair, int]
    faults: list[Fault]
    hints: list[str]
    events: EventCounts | None


def audit_log(passes: Passes, pairs: Sequence[Pair], usual: float | None) -> Audited:
    """Each check keeps its chance of a false alarm, however many chapters there are."""
    sample, n_chapters = passes.sample, len(passes.chapters)
    stride = max(passes.chapters[-1].stop // COHORT_ROWS, 1)
    level = ALARM_LEVEL / 2 / n_chapters
    work = partial(_audit, pairs, usual, level, stride)
    audit = passes.total(work, "Checking the log", seeks_units=True)
    assert audit.support and audit.counts and audit.agreement
    assignment = passes.workspace.experiment.assignment
    chosen_only = assignment.table is None
    support = audit.support.arms(assignment.labels, chosen_only)

    imbalance = audit.counts.imbalance()
    of_bins = 1.0 if audit.bins is None else bins_pvalue(audit.bins)
    units, hints = _returning(sample, assignment, audit.cohorts or {}, stride)
    local: dict[bool, list[Fault]] = {True: [], False: []}
    for (is_of_units, _), each in (audit.faults or {}).items():
        assert isinstance(each.found, Fault)
        local[is_of_units].append(each.found._replace(doubt=each.told(each.found.doubt)))
    local[False][:0] = absence_faults(audit.absences or [], support, level)
    # A chapter that fails can name the cause. The sums can only see a fault too faint for that.
    overall = [lost_rows(assignment, imbalance)] if imbalance.pvalue <= ALARM_LEVEL else []
    faults = local[False] or overall or list(disagreement(of_bins))
    faults = [*blank_faults(audit.blanks, sample.labels), *faults]
    pvalue = min(1.0, 3 * min(audit.agreement.value * n_chapters, of_bins, imbalance.pvalue))

    # What the chapters say too, they say with the right counts.
    own = [x for x in sample.notes if x[:NOTE_STEM] not in audit.notes and DROPPED not in x]
    agreed = {*sample.notes, *map(sample._wording(), passes.workspace.experiment.notes)}
    log = replace(sample, n_dropped=audit.n_dropped, notes=(*own, *_notes(audit, agreed)))
    return Audited(
        log,
        audit.support.n_rounds,
        Diagnostics(support, pvalue, chosen_only, _faults=tuple(faults)),
        audit.by_pair or {},
        audit.n_shared or {},
        units or local[True] or faults,
        hints,
        None if usual is None else EventCounts.of(usual, sample.labels, audit.events),
    )


def concerning(audited: Audited, arms: Collection[int]) -> list[Fault]:
    """The faults that spoil a comparison of these arms, in the file's terms."""
    wording = audited.log._wording()
    return [
        Fault(str(wording(each.summary)), str(wording(each.doubt)))
        for each in audited.faults
        if each.arm is None or each.arm in arms
    ]


def _audit(
    pairs: Sequence[Pair], usual: float | None, level: float, stride: int, opened: Opened
) -> Audit:
    log, experiment = opened.log, opened.experiment
    if experiment is None:
        return Audit(log.n_dropped, {})
    assignment, wording, where = experiment.assignment, log._wording(), log.where(0)
    notes = [*log.notes, *map(str, map(wording, experiment.notes))]

    # Where rows are no draws, the other checks' alarms would mean nothing.
    units, hints = unit_suspects(log, assignment, level)
    agreement, faults = find_faults(assignment, experiment.contexts, level)
    found = {}
    for each in reversed(units or [*period_faults(log, assignment, level), *faults]):
        worded = Fault(str(wording(each.summary)), str(wording(each.doubt)), each.arm)
        found[bool(units), each.arm] = Earliest(worded, where)
    return Audit(
        log.n_dropped,
        {note[:NOTE_STEM]: Earliest(note, where) for note in notes + hints if DROPPED not in note},
        support_sums(assignment, "shared"),
        {
            pair: sums
            for part, group in opened.shared(pairs)
            for sums in [support_sums(part.experiment.assignment, "shared")]
            for pair in group
        },
        count_sums(assignment),
        None if assignment.table is None else bin_sums(assignment),
        blank_sums(log, assignment),
        None if usual is None else count_events(log, usual),
        Least(agreement),
        dict(reversed(found.items())),
        {header: _cohort(ids, assignment, stride) for header, ids in log._hashes.items()},
        find_absence(assignment, where),
        {pair: n for n, group in group_by_rounds(assignment, pairs, "shared") for pair in group},
    )


def _cohort(ids: np.ndarray, assignment: Assignment, stride: int) -> Cohort:
    ids = ids if assignment.layout is None else ids[assignment.layout.firsts]
    # A column of few values could have one chosen that fills the chapter.
    rounds = np.flatnonzero((ids >= 0) & (ids % stride == 0))[: 4 * len(ids) // stride + 1]
    draws = (each.cpu().numpy()[rounds] for each in (assignment.actions, assignment.chosen))
    return Cohort(ids[rounds], *draws)


def _returning(
    sample: LogFile, like: Assignment, cohorts: dict[str, Cohort], stride: int
) -> tuple[list[Fault], list[str]]:
    """Faults and notes on the columns whose ids keep their arm from chapter to chapter."""
    faults: list[Fault] = []
    hints: list[str] = []
    for header, (ids, actions, chosen) in cohorts.items():
        if len(ids):
            draws = torch.from_numpy(actions), torch.from_numpy(chosen)
            assignment = Assignment(like.labels, *draws, None, Chosen(chosen))
            log = replace(sample, _candidates={header: read_ids(ids)[0]})
            found = unit_suspects(log, assignment, ALARM_LEVEL / 2 / len(cohorts), stride)
            faults, hints = faults + found[0], hints + found[1]
    return faults[:1], hints


def _notes(audit: Audit, of_sample: Collection[str]) -> list[str]:
    """Chapters are equally long, so their counts can agree. The sample's then differs."""
    notes = [
        text if each.is_same and text in of_sample else each.told(text)
        for each in audit.notes.values()
        for text in [str(each.found)]
    ]
    if audit.n_dropped and audit.support:
        notes.append(
            f"{DROPPED}: {audit.n_dropped:,} of "
            f"{audit.n_dropped + audit.support.n_rounds:,}. This may bias the test, if what is "
            "missing depends on the arm or the outcome."
        )
    return notes
