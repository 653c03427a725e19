"""Rows with a blank cell: refused, dropped on request, or kept where only an outcome is missing."""

from typing import NamedTuple

import numpy as np

from torch_adrkte.data.labels import matcher
from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.action_column import Actions
from torch_adrkte.readers.cells import Column, Table, as_shown
from torch_adrkte.readers.log_file import Dropped
from torch_adrkte.readers.numbers import Numbers, missing_cells
from torch_adrkte.readers.outcome_columns import never_comes
from torch_adrkte.readers.probability_columns import Probabilities
from torch_adrkte.readers.request import Request
from torch_adrkte.text import all_quoted, quoted

DROPPED = "Incomplete rows were dropped"


class Blanks(NamedTuple):
    """Where one column or array has no value."""

    role: str
    name: str
    is_blank: np.ndarray
    column: Column | None = None

    @classmethod
    def of(cls, column: Column, is_blank: np.ndarray) -> "Blanks":
        return cls(column.role, column.name, is_blank, column)

    def problem(self, table: Table, row: int) -> str:
        if self.column is None:
            return (
                f"Index {table.lines[row]}, array {quoted(self.name)}: a value is NaN or infinite"
            )
        cell = self.column.cell(row)
        problem = "the cell is blank" if cell == "''" else f"{cell} marks a missing value"
        return f"{self.column.where(row)}: {problem}"


def array_blanks(table: Table, role: str) -> list[Blanks]:
    values = table.arrays.get(role)
    if values is None or values.dtype.kind != "f":
        return []
    is_blank = ~np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    return [Blanks(role, table.array_names[role], is_blank)]


def any_blank(table: Table, blanks: list[Blanks]) -> np.ndarray:
    found = np.zeros(len(table.lines), dtype=bool)
    for each in blanks:
        found |= each.is_blank
    return found


def incomplete_rows(
    table: Table, blanks: list[Blanks], request: Request, notes: list[str]
) -> np.ndarray:
    """Which rows lack a cell. They are an error unless the user asked to drop them."""
    incomplete = any_blank(table, blanks)
    if (row := first_row(incomplete)) is None:
        return incomplete
    first = min((x for x in blanks if x.is_blank[row]), key=lambda x: x.role == "outcome")
    problem = first.problem(table, row)
    count = f"{incomplete.sum():,} of {len(incomplete):,}"
    count += "" if request.settled is None else " that were read together"
    if not request.drop_incomplete:
        raise InputError(
            f"{problem} (incomplete rows: {count}). {_advice(first, blanks, request)}",
            argument=first.role,
            row=row,
            column=first.name,
        )
    if incomplete.all() and not (request.growing or request.is_partial):
        raise InputError(f"Every row is incomplete, so none is left. {problem}.")
    notes.append(
        f"{DROPPED}: {count}. This may bias the test, if what is missing "
        f"depends on the arm or the outcome. {problem}."
    )
    return incomplete


def note_missing_outcomes(
    table: Table, blanks: list[Blanks], kept: np.ndarray, notes: list[str]
) -> None:
    """Say how many of the rows that are kept lack an outcome."""
    if "outcome" in table.arrays and blanks:
        values = table.arrays["outcome"]
        if (row := first_row(np.isinf(values).reshape(len(kept), -1).any(1) & kept)) is not None:
            raise InputError(
                f"Index {table.lines[row]}, array {quoted(blanks[0].name)}: a value is infinite. "
                "Correct it."
            )
    if count := (any_blank(table, blanks) & kept).sum():
        names = all_quoted([x.name for x in blanks if (x.is_blank & kept).any()], 8)
        notes.append(
            f"Rows with no value of {names}: {count:,} of {kept.sum():,}. A missing outcome counts "
            "as one more value that the arm can affect (--keep-missing)."
        )


def dropped_draws(
    arms: Column,
    chances: list[Numbers],
    rows: np.ndarray,
    chance: Probabilities,
    blanks: list[Blanks],
    units: list[Column],
    is_dropped: np.ndarray,
) -> Dropped:
    """The draws of those ``rows`` that show their arm and its probability.

    ``chance`` is what the other rows' probabilities were found to mean.
    """
    labels, match = chance.labels, matcher(chance.labels)
    column = arms.take(rows)
    texts, places = column.distinct()
    found = [match(as_shown(text)) for text in texts]
    drawn = np.array([-1 if x is None else labels.index(x) for x in found], np.int64)[places]
    if not chances:
        values = np.repeat(chance.values[:1], len(rows), axis=0)
    elif len(chances) > 1:
        values = np.column_stack([each.values[rows] for each in chances])
    elif chance.arm is None:
        values = chances[0].values[rows]
    else:
        p = chances[0].values[rows]
        values = np.column_stack([p if label == chance.arm else 1 - p for label in labels])
    if values.ndim == 1:
        is_read = (drawn >= 0) & (values > 0) & (values <= 1)
    else:
        is_read = (drawn >= 0) & (values >= 0).all(1) & (values[np.arange(len(rows)), drawn] > 0)
        # As loosely as rounding to two decimals can explain.
        is_read[is_read] = abs(values[is_read].sum(1) - 1) <= 0.05
    A = Actions(column, labels, drawn).take(np.flatnonzero(is_read)).label_array()
    blankest, rows = max(blanks, key=lambda each: each.is_blank.sum()), rows[is_read]
    ids = None
    if units:
        column = units[0].take(rows)
        ids = np.where(missing_cells(column), -1 - rows, column.distinct()[1])
    advice = _REMEDIES.get(blankest.role, "Fill them in.")
    return Dropped(A, values[is_read], blankest.name, advice, is_dropped[rows], ids)


_REMEDIES = {
    "outcome": "Pass --keep-missing, which counts a missing outcome as a value, in place of "
    "--drop-incomplete.",
    "context": "Leave that column out of --context.",
}


def _advice(first: Blanks, blanks: list[Blanks], request: Request) -> str:
    growing = request.growing
    if request.out_of:
        return (
            "Fill it in, or leave that period or segment out for every arm, with --where, --from "
            "or --until. Delete the row if it holds units, totals or notes."
        )
    if first.role == "outcome":
        return (
            f"Fill it in. {never_comes(growing)} If outcomes are still to arrive, cut the log by "
            "the time of the draw with --time and --until, early enough that all are in."
        )
    advice = (
        "Fill it in, delete the row if it holds units, totals or notes, or leave such rows out "
        "with --drop-incomplete (which may bias the test)."
    )
    if not growing and any(each.role == "outcome" and each.is_blank.any() for each in blanks):
        advice += " Add --keep-missing for the rows that lack only an outcome."
    return advice
