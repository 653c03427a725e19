"""Turn a table's cells into rounds: select the rows, read each role, put the rows in order."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers import count_columns, times
from torch_adrkte.readers.arm_cells import read_arm_cells
from torch_adrkte.readers.blank_cells import Blanks, dropped_draws
from torch_adrkte.readers.cells import Column, Table, take_rows
from torch_adrkte.readers.contents import Content
from torch_adrkte.readers.context_columns import read_contexts
from torch_adrkte.readers.file_lines import FileLines
from torch_adrkte.readers.id_candidates import find_candidates, hashed_ids
from torch_adrkte.readers.log_file import Dropped, LogFile
from torch_adrkte.readers.outcome_columns import stack_outcomes
from torch_adrkte.readers.probability_columns import Probabilities, read_chances
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.row_filter import select_rows
from torch_adrkte.readers.segment_columns import read_segments
from torch_adrkte.readers.typed_columns import TypedColumns, type_columns
from torch_adrkte.readers.unit_column import leading_rows, share_first_rows, unit_ids
from torch_adrkte.readers.wording import FileWording
from torch_adrkte.text import quoted


def read_rounds(
    whole: Table, request: Request, contents: Mapping[str, Content], shown: Sequence[Content]
) -> LogFile:
    """``contents`` are the columns to encode, and ``shown`` those of ``--show``."""
    notes = list(whole.notes)
    count_columns.check_counting(whole)
    arms = read_arm_cells(whole, request, notes)
    selected, request = select_rows(whole, arms, request, notes)
    table = whole.take(selected)
    if not request.growing and (leads := leading_rows(whole, arms, selected, request)) is not None:
        table = share_first_rows(table, leads, notes)
    pairs = zip(table.columns["action"], arms.gaps, strict=True)
    arm_blanks = [Blanks.of(column, gaps[selected]) for column, gaps in pairs]
    typed = type_columns(table, arm_blanks, contents, request, notes)
    rows = np.flatnonzero(~typed.is_dropped & ~typed.is_empty)

    # A dropped row may be one of totals. Only a split, which needs every arm, takes its label.
    # A split is that of the selected rows, which may be one stage of a design.
    others = np.full(len(whole.lines), request.split is None or request.growing)
    others[selected] = ~typed.is_dropped | (request.split is not None)
    actions = arms.read(selected[rows], others, request.growing)
    wording = FileWording(table.lines[rows], table.row_word, table.role_headers)
    with wording.errors():
        chance = read_chances(table, typed.chances, rows, actions, request)
    stamps = _stamps(table, typed, rows, request)
    order = np.arange(len(rows))
    if typed.sizes is None:
        order = times.time_order(table, stamps, len(rows), notes)
    if chance.kind == "matrix":
        _check_unmoved(selected[rows[order]], whole, typed)
    rows = rows[order]

    Y, names = stack_outcomes(table, typed.outcomes, rows, notes)
    units = table.columns["unit"]
    segments = {x.name: read_segments(x.take(rows), request, notes) for x in table.columns["by"]}
    ids = hashed_ids(table, rows) if request.seeks_units else {}
    log = LogFile(
        Y=Y,
        X=read_contexts(table, typed.features, typed.categories, contents, rows),
        A=actions.label_array()[order],
        probabilities=take_rows(chance.values, order),
        kind=chance.kind,
        labels=chance.labels,
        lines=np.asarray(wording.lines[order]),
        unit=table.row_word,
        outcome_names=names,
        times=None if stamps is None else stamps[order],
        n_dropped=int(typed.is_dropped.sum()),
        notes=(*notes, *(str(wording(note)) for note in chance.notes)),
        ids=unit_ids(units[0].take(rows), request.growing) if units else None,
        _headers=table.role_headers,
        _dropped=_dropped(arms.column.take(selected), typed, chance, units) if len(rows) else None,
        _segments=segments,
        _candidates=find_candidates(ids, is_counted=typed.sizes is not None),
        _hashes=ids if request.is_partial else {},
        _files=table.lines.files[rows] if isinstance(table.lines, FileLines) else None,
        _contents=contents,
        _shown=_cells_to_show(table, contents, shown, rows),
    )
    if not (request.growing or request.is_partial):
        _check_an_arm_is_left(log)
    if typed.sizes is None:
        return log
    return count_columns.expand_rows(log, typed.sizes, rows, actions.places)


def _stamps(
    table: Table, typed: TypedColumns, rows: np.ndarray, request: Request
) -> np.ndarray | None:
    if typed.clock is not None:
        return times.number_times(typed.clock, rows, request.date_order)
    return times.read_times(table, rows, request)[0] if table.columns["time"] else None


def _cells_to_show(
    table: Table, contents: Mapping[str, Content], shown: Sequence[Content], rows: np.ndarray
) -> dict[Content, pd.Categorical]:
    """Those asked for; or else the outcome's own texts or images, with their context's."""
    pairs = list(zip(shown, table.columns["show"], strict=True))
    if not pairs and any(each.name in contents for each in table.columns["outcome"]):
        columns = table.columns["outcome"] + table.columns["context"]
        pairs = [(contents[each.name], each) for each in columns if each.name in contents]
    return {content: content.items(column.take(rows)) for content, column in pairs}


def _check_unmoved(rows: np.ndarray, whole: Table, typed: TypedColumns) -> None:
    if typed.sizes is not None or not np.array_equal(rows, np.arange(len(whole.lines))):
        raise InputError(
            "A matrix of probabilities refers to rounds by position, so rows cannot be sorted, "
            "selected, repeated or dropped. Save the rounds to test in time order, or save only "
            "each round's own probabilities."
        )


def _dropped(
    arms: Column, typed: TypedColumns, chance: Probabilities, units: list[Column]
) -> Dropped | None:
    if not typed.is_dropped.any():
        return None
    rows = np.flatnonzero(~typed.is_empty if units else typed.is_dropped)
    if typed.sizes is not None and typed.sizes.column.role == "count":
        rows = count_columns.repeat_rows(typed.sizes, rows, len(chance.labels))
    return dropped_draws(arms, typed.chances, rows, chance, typed.blanks, units, typed.is_dropped)


def _check_an_arm_is_left(log: LogFile) -> None:
    """Refuse to drop all of an arm's rows, if that leaves nothing to compare."""
    if (dropped := log._dropped) is None or (log.A[0] != log.A).any():
        return
    if lost := dropped.A[log.A[0] != dropped.A][:1].tolist():
        raise InputError(
            f"Every row of arm {quoted(lost[0])} has a blank, mostly in column "
            f"{quoted(dropped.column)}, so dropping them leaves one arm. {dropped.advice}"
        )
