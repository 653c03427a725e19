"""Rows that stand for many rounds: ``--count``, and successes ``--out-of`` a number."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from torch_adrkte.data.order import fixed_order
from torch_adrkte.data.probabilities import sums_to_one
from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.limits import MAX_CELLS, MAX_ROWS, check_limit
from torch_adrkte.readers.log_file import LogFile
from torch_adrkte.readers.numbers import Numbers
from torch_adrkte.readers.request import flag_of
from torch_adrkte.text import counted, quoted

_FEWER = "Check the column of counts, or select a part with --where, --from or --until."


def check_counting(table: Table) -> None:
    """Refuse columns that do not go with a column of counts."""
    if table.columns["out_of"] and len(table.columns["outcome"]) != 1:
        raise InputError("--out-of needs one --outcome column, which counts the successes.")


def check_counts(sizes: Numbers, successes: Numbers | None, rows: np.ndarray) -> None:
    """Refuse what cannot be a count in these rows."""
    for each in (sizes,) if successes is None else (sizes, successes):
        values = each.values[rows]
        if (row := first_row((values < 0) | (values > np.floor(values)))) is not None:
            raise each.column.error(
                rows[row],
                f"is not a count. {flag_of(sizes.column.role)} needs whole numbers from 0 up, not "
                "rates or weights.",
            )
    if successes and (row := first_row(successes.values[rows] > sizes.values[rows])) is not None:
        raise successes.column.error(
            rows[row],
            f"is more than the {sizes.column.cell(rows[row])} in column "
            f"{quoted(sizes.column.name)}. With --out-of, a round has one success at most.",
        )


def repeat_rows(sizes: Numbers, rows: np.ndarray, width: int) -> np.ndarray:
    """Each of these rows as often as it counts. One that shows no count is left out."""
    values = sizes.values[rows]
    rows = rows[(values > 0) & (values == np.floor(values))]
    return np.repeat(rows, _counts(sizes, rows, width))


def expand_rows(log: LogFile, sizes: Numbers, rows: np.ndarray, arms: np.ndarray) -> LogFile:
    """One round for each that the log's ``rows`` count, by time and otherwise in a fixed order.

    ``arms`` are the rows' positions in the labels, which only the drawn arms' probabilities need.
    """
    shares = _constant_shares(log, arms)
    if shares is None and log.times is None:
        # Shuffled, a round would be predicted from rounds whose policy had learnt its outcome.
        raise InputError(
            "The probabilities change from row to row, so the test must know which rows came "
            "first. With --time, name the column of days or batches between which they changed."
        )
    if shares is not None and len(shares) > 1 and shares.all() and sums_to_one(shares[None])[0]:
        table = np.broadcast_to(shares / shares.sum(), (len(log), len(shares)))
        log = replace(log, probabilities=table, kind="fixed")
    arrays = [each for each in (log.Y, log.X, log.probabilities) if each is not None]
    counts = _counts(sizes, rows, sum(math.prod(each.shape[1:]) for each in arrays))
    owners, numbers = _spread(counts, log.times)

    Y, X = log.Y[owners], log.X
    if sizes.column.role == "out_of":
        Y = np.where(np.isnan(Y), np.nan, numbers < Y)
    if X is not None:
        X = X.take(owners).reset_index(drop=True) if isinstance(X, pd.DataFrame) else X[owners]
    noun = "round" if log.ids is None else "outcome"
    note = f"The counts in {counted(len(log), 'row')} stand for {counted(len(owners), noun)}."
    if log.ids is None:
        note += (
            " Each must be a separate draw: users who are counted twice make the p-value too small."
        )
    if shares is None:
        note += " Rounds that share a time were shuffled, so the policy must not learn within one."
    return replace(
        log,
        Y=Y,
        X=X,
        A=log.A[owners],
        probabilities=log.probabilities[owners],
        lines=log.lines[owners],
        times=None if log.times is None else log.times[owners],
        notes=(*log.notes, note),
        ids=None if log.ids is None else log.ids[owners],
        _files=None if log._files is None else log._files[owners],
        _segments={header: values[owners] for header, values in log._segments.items()},
        _shown={content: cells[owners] for content, cells in log._shown.items()},
        _candidates={header: codes[owners] for header, codes in log._candidates.items()},
    )


def _counts(sizes: Numbers, rows: np.ndarray, width: int) -> np.ndarray:
    """The counts of these rows, if so many rounds of ``width`` numbers are within the limits."""
    values = sizes.values[rows]
    total = int(np.minimum(values, MAX_ROWS + 1).sum())
    check_limit(total, MAX_ROWS, "rounds", _FEWER)
    check_limit(total * width, MAX_CELLS, "cells", _FEWER)
    return values.astype(np.int64)


def _constant_shares(log: LogFile, arms: np.ndarray) -> np.ndarray | None:
    """Each arm's probability, or 0 where the log does not show it, unless one of them changes."""
    values, shares = log.probabilities, np.zeros(len(log.labels))
    if log.kind == "chosen":
        shares[arms] = values
        return shares if (values == shares[arms]).all() else None
    shares = values[0] if len(values) else shares
    return shares if (values == shares).all() else None


def _spread(counts: np.ndarray, stamps: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Each round's row, and its number among that row's rounds."""
    order = fixed_order(int(counts.sum()))
    owners = np.repeat(np.arange(len(counts)), counts)[order]
    if stamps is not None:
        by_time = np.argsort(stamps[owners], kind="stable")
        order, owners = order[by_time], owners[by_time]
    return owners, order - (np.cumsum(counts) - counts)[owners]
