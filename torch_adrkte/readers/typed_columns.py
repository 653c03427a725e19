"""Read a table's columns as numbers or categories, and find the rows that are complete."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from torch_adrkte.readers import context_columns
from torch_adrkte.readers.blank_cells import (
    Blanks,
    any_blank,
    array_blanks,
    incomplete_rows,
    note_missing_outcomes,
)
from torch_adrkte.readers.cells import Column, Table
from torch_adrkte.readers.contents import Content
from torch_adrkte.readers.count_columns import check_counts
from torch_adrkte.readers.numbers import (
    CORRECT,
    Numbers,
    missing_cells,
    read_numbers,
    settle_thousands,
)
from torch_adrkte.readers.outcome_columns import OutcomeColumn, read_outcome_column
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.times import starts_with_number


@dataclass(frozen=True, eq=False)
class TypedColumns:
    outcomes: list[OutcomeColumn]
    chances: list[Numbers]
    features: list[Numbers]
    categories: list[Numbers]
    """Those of the features that are categorical."""
    clock: Numbers | None
    """The times, if they are numbers."""
    sizes: Numbers | None
    """How many rounds each row stands for."""
    blanks: list[Blanks]
    is_dropped: np.ndarray
    is_empty: np.ndarray
    """Rows that stand for no round."""


def type_columns(
    table: Table,
    arm_blanks: list[Blanks],
    contents: Mapping[str, Content],
    request: Request,
    notes: list[str],
) -> TypedColumns:
    """Refuse the cells that cannot be read, in the rows that are not dropped."""
    columns = table.columns
    chances = [read_numbers(column) for column in columns["propensity"]]
    features = [(_words if x.name in contents else read_numbers)(x) for x in columns["context"]]
    categories = [x for x in features if context_columns.is_categorical(x, request.growing)]
    clock = [read_numbers(column) for column in columns["time"] if starts_with_number(column)]
    sizes = [read_numbers(column) for column in columns["count"] + columns["out_of"]]

    blanks = arm_blanks + [Blanks.of(x.column, x.is_missing) for x in chances + clock + sizes]
    blanks += [Blanks.of(x, missing_cells(x)) for x in columns["unit"]]
    blanks += [Blanks.of(x, missing_cells(x)) for x in columns["time"] if not clock]
    blanks += _context_blanks(features, categories, request) + array_blanks(table, "context")
    usable = ~any_blank(table, blanks)
    outcomes = [
        OutcomeColumn(read_numbers(column, yes_no=True), False, "--out-of needs a count here.")
        if columns["out_of"]
        else OutcomeColumn(_words(column), True, content=contents[column.name])
        if column.name in contents
        else _outcome(column, usable, request)
        for column in columns["outcome"]
    ]
    missing = [Blanks.of(x.column, x.is_missing) for x in outcomes] + array_blanks(table, "outcome")
    # A total that is blank was lost as a whole, and says nothing of its rounds.
    keeps_missing = request.keep_missing and not columns["out_of"]
    blanks += [] if keeps_missing else missing
    is_empty = sizes[0].values == 0 if sizes else np.zeros(len(table.lines), dtype=bool)
    blanks = [each._replace(is_blank=each.is_blank & ~is_empty) for each in blanks]
    is_dropped = incomplete_rows(table, blanks, request, notes)
    kept = ~is_dropped
    if keeps_missing:
        note_missing_outcomes(table, missing, kept & ~is_empty, notes)

    fixes = [(each, CORRECT) for each in chances + clock + sizes]
    fixes += [(each.numbers, each.fix) for each in outcomes if not each.is_categorical]
    context_fix = f"{CORRECT} Or leave the column out of --context."
    fixes += [(each, context_fix) for each in features if each not in categories]
    for each, fix in fixes:
        each.check(kept, fix)
    favours_point = table.favours_point and not request.growing
    notes += settle_thousands([each for each, _ in fixes], request.decimal, favours_point)
    notes += [note for each in categories for note in context_columns.mixture_notes(each)]
    if sizes:
        successes = outcomes[0].numbers if columns["out_of"] else None
        check_counts(sizes[0], successes, np.flatnonzero(kept))
    return TypedColumns(
        outcomes=outcomes,
        chances=chances,
        features=features,
        categories=categories,
        clock=clock[0] if clock else None,
        sizes=sizes[0] if sizes else None,
        blanks=blanks,
        is_dropped=is_dropped,
        is_empty=is_empty,
    )


def _outcome(column: Column, usable: np.ndarray, request: Request) -> OutcomeColumn:
    if request.settled is not None and column.name in request.settled.categories:
        return OutcomeColumn(
            read_numbers(column), True, categories=request.settled.categories[column.name]
        )
    outcome = read_outcome_column(column, usable, request.growing)
    is_overruled = request.settled is not None and outcome.is_categorical
    return OutcomeColumn(outcome.numbers, False, CORRECT) if is_overruled else outcome


def _words(column: Column) -> Numbers:
    """A column in which no cell is a number, even one that spells one."""
    return Numbers(column, np.full(len(column.lines), np.nan), column.matches("."))


def _context_blanks(
    features: list[Numbers], categories: list[Numbers], request: Request
) -> list[Blanks]:
    """The door fills gaps in contexts, but from the whole log, which a growing one is not."""
    if not (request.drop_incomplete or request.growing):
        return []
    return [
        Blanks.of(
            each.column,
            context_columns.missing_categories(each, request.is_strict)
            if each in categories
            else each.is_missing,
        )
        for each in features
    ]
