"""Turn a table's cells into rounds: find the gaps, read each role, put the rows in order."""

import re

import numpy as np
import pandas as pd

from torch_adrkte.data.labels import fold
from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers import context_columns, probability_columns, times
from torch_adrkte.readers.action_column import Actions, missing_actions, read_action_column
from torch_adrkte.readers.cells import Column, Table
from torch_adrkte.readers.log_file import LogFile
from torch_adrkte.readers.numbers import Numbers, read_numbers, settle_thousands
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.wording import FileWording
from torch_adrkte.text import quoted


def read_rounds(table: Table, request: Request) -> LogFile:
    notes = list(table.notes)
    declared = table.labels or request.labels or table.sorted_labels or None
    if table.labels and request.labels and list(table.labels) != list(request.labels):
        notes.append("The file lists its own arms, so --labels was not used.")
    (action,) = table.columns["action"]
    outcomes = [read_numbers(column, yes_no=True) for column in table.columns["outcome"]]
    chances = [read_numbers(column) for column in table.columns["propensity"]]
    features = [read_numbers(column) for column in table.columns["context"]]
    categories = [
        each for each in features if context_columns.is_categorical(each, request.growing)
    ]
    clock = [read_numbers(c) for c in table.columns["time"] if times.starts_with_number(c)]
    dates = [] if clock else table.columns["time"]
    numeric = outcomes + chances + [each for each in features if each not in categories] + clock

    # Whether "NA" is a name or a gap depends on the other rows. Where a later row could change
    # that with no error to show for it, it is always a gap.
    strict = request.growing and request.drop_incomplete
    gaps = [(each.column, each.is_missing) for each in numeric]
    gaps += [(action, missing_actions(action, declared, strict))]
    gaps += [(each.column, context_columns.missing_categories(each, strict)) for each in categories]
    gaps += [(column, times.missing_dates(column)) for column in dates]
    kept = _complete_rows(table, gaps, request, notes)
    rows = np.flatnonzero(kept)
    for each in numeric:
        each.check(kept, " Or leave the column out of --context." if each in features else "")
    notes += settle_thousands(numeric, request.decimal, table.favours_point and not request.growing)
    notes += [note for each in categories for note in context_columns.mixture_notes(each)]

    actions = read_action_column(action.take(rows), declared, request.growing)
    wording = FileWording(table.lines[rows], table.row_word, table.role_headers)
    with wording.errors():
        chance = _read_probabilities(table, chances, rows, actions, request)
    stamps = times.exact_numbers(clock[0], rows) if clock else None
    if dates:
        stamps = times.read_dates(dates[0].take(rows), request.date_order)
    order = _time_order(table, stamps, len(rows), notes)
    rows = rows[order]
    if chance.kind == "matrix" and not np.array_equal(rows, np.arange(len(kept))):
        raise InputError(
            "A matrix of probabilities refers to rounds by position, so rows cannot be sorted or "
            "dropped. Save complete rounds in time order, without --time or --drop-incomplete."
        )
    names = [each.column.name for each in outcomes] or [table.array_names["outcome"]]
    return LogFile(
        Y=_outcomes(table, outcomes, rows),
        X=_contexts(table, features, categories, rows),
        A=actions.label_array()[order],
        probabilities=chance.values if chance.kind == "matrix" else chance.values[order],
        kind=chance.kind,
        labels=chance.labels,
        lines=table.lines[rows],
        unit=table.row_word,
        outcome_names=tuple(names),
        times=None if stamps is None else stamps[order],
        n_dropped=len(kept) - len(rows),
        notes=(*notes, *(str(wording(note)) for note in chance.notes)),
        _headers=table.role_headers,
    )


def _complete_rows(
    table: Table, gaps: list[tuple[Column, np.ndarray]], request: Request, notes: list[str]
) -> np.ndarray:
    """Which rows have every cell. The others are an error unless the user asked to drop them."""
    problems = []
    incomplete = np.zeros(len(table.lines), dtype=bool)
    for column, missing in gaps:
        if (row := first_row(missing)) is not None:
            cell = column.cell(row)
            problem = "the cell is blank" if cell == "''" else f"{cell} marks a missing value"
            problems.append((row, f"{column.where(row)}: {problem}", column.role, column.name))
            incomplete |= missing
    for role, values in table.arrays.items():
        if role != "propensity" and values.dtype.kind == "f":
            missing = ~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
            if (row := first_row(missing)) is not None:
                name = quoted(table.array_names[role])
                problem = f"Index {row}, array {name}: a value is NaN or infinite"
                problems.append((row, problem, role, table.array_names[role]))
                incomplete |= missing
    if not problems:
        return ~incomplete
    row, problem, role, header = min(problems)
    count = f"{incomplete.sum():,} of {len(incomplete):,}"
    if not request.drop_incomplete:
        raise InputError(
            f"{problem} (incomplete rows: {count}). Fill it in, delete the row if it holds units, "
            "totals or notes, or leave such rows out with --drop-incomplete (which may bias the "
            "test).",
            argument=role,
            row=row,
            column=header,
        )
    if incomplete.all() and not request.growing:
        raise InputError(f"Every row is incomplete, so none is left. {problem}.")
    notes.append(
        f"Incomplete rows were dropped: {count}. This may bias the test, if what is missing "
        f"depends on the arm or the outcome. {problem}."
    )
    return ~incomplete


def _read_probabilities(
    table: Table, chances: list[Numbers], rows: np.ndarray, actions: Actions, request: Request
) -> probability_columns.Probabilities:
    meaning = request.propensity_of
    if "propensity" in table.arrays:
        return probability_columns.matrix(table.arrays["propensity"], actions, meaning)
    headers = table.role_headers["propensity"]
    values = np.column_stack([each.values[rows] for each in chances])
    if len(headers) == 1:
        if table.propensity_of and meaning not in (None, table.propensity_of):
            raise InputError("This format logs the drawn arm's probability. Drop --propensity-of.")
        if meaning is None and table.sorted_labels and len(actions.labels) == 2:
            meaning = str(actions.labels[1])
        return probability_columns.one_column(
            headers[0], values[:, 0], actions, meaning or table.propensity_of
        )
    if meaning is not None and not (table.labels and meaning == "chosen"):
        raise InputError(
            f"--propensity-of is for a single column, but there are {len(headers)}, one for each "
            "arm. Leave it out."
        )
    is_ordered = table.labels or request.labels or table.sorted_labels
    return probability_columns.many_columns(headers, values, actions, bool(is_ordered))


def _time_order(
    table: Table, stamps: np.ndarray | None, n_rows: int, notes: list[str]
) -> np.ndarray:
    if stamps is None:
        timed = (h for h in table.headers if re.search(r"\b(date(time)?|time(stamp)?)\b", fold(h)))
        if (header := next(timed, None)) is not None:
            notes.append(
                f"Rows were taken in the file's order. If column {quoted(header)} gives another "
                "order, name it with --time."
            )
        return np.arange(n_rows)
    if (stamps[1:] < stamps[:-1]).any():
        name = quoted(table.columns["time"][0].name)
        notes.append(f"Rows were sorted by {name}; those with equal times keep the file's order.")
        if (stamps[1:] <= stamps[:-1]).all() and (stamps[1:] == stamps[:-1]).any():
            notes.append(
                "The file runs from newest to oldest and has equal times. If those rows run "
                "backwards too, reverse the file: the test needs the order of the draws."
            )
    return np.argsort(stamps, kind="stable")


def _outcomes(table: Table, outcomes: list[Numbers], rows: np.ndarray) -> np.ndarray:
    if not outcomes:
        return _take(table.arrays["outcome"], rows)
    columns = [each.values[rows] for each in outcomes]
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


def _contexts(
    table: Table, features: list[Numbers], categories: list[Numbers], rows: np.ndarray
) -> pd.DataFrame | np.ndarray | None:
    if not features:
        return _take(table.arrays["context"], rows) if "context" in table.arrays else None
    return pd.DataFrame(
        {
            each.column.name: context_columns.read_categories(each.column.take(rows))
            if each in categories
            else each.values[rows]
            for each in features
        },
        copy=False,
    )


def _take(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    # Images are large: copy them only if rows moved.
    return values if np.array_equal(rows, np.arange(len(values))) else values[rows]
