"""The sample that stands for a long log, and what it settles for all chapters."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow.compute as pc

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.arm_cells import read_arm_cells
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.outcome_columns import categories_in, read_outcome_column
from torch_adrkte.readers.request import Request, Settled
from torch_adrkte.readers.row_filter import choose_rows
from torch_adrkte.readers.segment_columns import fit_segments
from torch_adrkte.readers.stacking import stack_tables
from torch_adrkte.readers.vector_cells import spread_vectors
from torch_adrkte.streaming.sheaves import Sheaf
from torch_adrkte.streaming.survey import Survey
from torch_adrkte.text import quoted
from torch_adrkte.workers import Workers

GOLDEN = (5**0.5 - 1) / 2
SORTED = 100
"""A column that turns this many times less often than by chance is sorted."""


def take_excerpt(survey: Survey, n_rows: int, request: Request, workers: Workers) -> Table:
    """So many selected rows, from all over the log, and the telling ones."""
    total, steps = survey.n_selected, np.arange(min(n_rows, survey.n_selected))
    # Not at even steps, which a rhythm in the log could match.
    places = (
        (steps + steps * GOLDEN % 1 * (n_rows < total)) * (total / max(len(steps), 1))
    ).astype(int)
    tasks, start, first = [], 0, 0
    for sheaf, count, n_selected, *_ in survey.counts:
        own, telling = (
            _within(places, start, n_selected),
            _within(survey.telling_rows, first, count),
        )
        tasks += [(sheaf, own, telling)] * bool(len(own) or len(telling))
        start, first = start + n_selected, first + count
    tables, kept = zip(*workers.map(partial(_excerpt, request), tasks, "Sampling"), strict=True)
    table = replace(stack_tables(tables), tally=(total, first))
    request = replace(request, date_order=survey.date_order)
    if choose_rows(table, read_arm_cells(table, request, []), request).is_selected.sum() != sum(
        kept
    ):
        raise InputError(
            "A value of --where is spelt in one way in some files, and in another in others. Give "
            "each spelling that is meant, as the files have it."
        )
    return table


def settle(sample: Table, request: Request, notes: list[str]) -> Settled:
    """Which outcomes hold categories, and the segments. Rows that are to be dropped count too."""
    is_selected = choose_rows(sample, read_arm_cells(sample, request, []), request).is_selected
    table = spread_vectors(sample.take(np.flatnonzero(is_selected)), request)
    usable = np.ones(len(table.lines), dtype=bool)
    return Settled(
        {
            column.name: categories_in(column, request.keep_missing)
            for column in table.columns["outcome"]
            if read_outcome_column(column, usable, growing=False).is_categorical
        },
        {column.name: fit_segments(column, request, notes) for column in table.columns["by"]},
    )


def favours_point(sample: Table) -> bool:
    """Whether a chapter may take 1.234 for a fraction if it has no comma of its own."""
    columns = sample.columns["outcome"] + sample.columns["propensity"]
    has_comma = any(each.is_text and each.matches(r"^\W*[\d.]+,\d+\W*$").any() for each in columns)
    return sample.favours_point and not has_comma


def sorted_column(survey: Survey, sample: Table) -> str | None:
    """The column of arms or outcomes, if any, by which the rows seem to be sorted."""
    n_steps = sum(max(each.n_selected - 1, 0) for each in survey.counts)
    columns = sample.columns["action"] + sample.columns["outcome"]
    for column, turns in zip(columns, survey.turns, strict=True):
        counts = pc.value_counts(column.cells.drop_null()).field("counts").to_numpy()
        # Telling rows make a rare value look commoner than it is.
        counts = counts[counts > SORTED] if len(counts) <= SORTED else counts
        by_chance = n_steps * (counts.sum() ** 2 - counts @ counts) / len(column.cells) ** 2 / 2
        if SORTED * turns.min() < by_chance:
            return quoted(column.name)
    return None


def _within(rows: np.ndarray, start: int, count: int) -> np.ndarray:
    return rows[slice(*np.searchsorted(rows, [start, start + count]))] - start


def _excerpt(request: Request, task: tuple[Sheaf, np.ndarray, np.ndarray]) -> tuple[Table, int]:
    """The rows, and how many of them are selected."""
    sheaf, places, telling = task
    table, rows, *_ = sheaf.ordered(request)
    taken = np.union1d(rows[places], telling)
    return table.take(taken), int(np.isin(taken, rows).sum())
