"""Read ``--from`` and ``--until`` as the time column is read, and find the rows outside them."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Column, Table, make_column
from torch_adrkte.readers.dates import has_zone, is_clock_alone, read_dates
from torch_adrkte.readers.digit_dates import digit_dates
from torch_adrkte.readers.numbers import missing_cells, read_numbers, settle_thousands
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.times import exact_numbers, read_times, starts_with_number
from torch_adrkte.text import quoted


class Window(NamedTuple):
    """A row without a time is neither early nor late, and is refused later as incomplete."""

    is_early: np.ndarray
    is_late: np.ndarray
    date_order: str | None
    is_utc: bool = False


def read_window(table: Table, selected: np.ndarray, request: Request) -> Window:
    """Judge the ``selected`` rows. Both ends are included, and so is all of a last day."""
    if not table.columns["time"]:
        raise InputError("--from and --until need the column of times. Name it with --time.")
    (column,) = table.columns["time"]
    is_early, is_late = np.zeros((2, len(selected)), dtype=bool)
    rows = np.flatnonzero(selected & ~missing_cells(column))
    if len(rows) == 0:
        return Window(is_early, is_late, request.date_order)
    stamps, order = read_times(table, rows, request)
    first, are_dates = column.take(rows[:1]), stamps.dtype.kind == "M"
    is_zoned = are_dates and has_zone(column.take(rows))

    def bound(flag: str, typed: str) -> Any:
        cell = make_column(column.name, pa.array([typed]), first.lines, first.row_word, "time")
        if are_dates:
            return _date(flag, cell, column.take(rows), order, is_zoned)
        return _number(flag, cell, first, request.decimal, table.favours_point)

    if request.since is not None:
        is_early[rows] = stamps < bound("--from", request.since)
    if request.until is not None:
        end = bound("--until", request.until)
        is_day = are_dates and not re.search(r"\d:\d|\dT\d", request.until)
        is_late[rows] = stamps >= end + np.timedelta64(1, "D") if is_day else stamps > end
    return Window(is_early, is_late, order, is_zoned)


def _number(flag: str, cell: Column, first: Column, decimal: str | None, point: bool) -> Any:
    numbers = read_numbers(cell)
    if not np.isfinite(numbers.values[0]):
        raise InputError(
            f"{flag} {cell.cell(0)} is not a number, but column {quoted(first.name)} holds numbers "
            f"such as {first.cell(0)}."
        )
    try:
        settle_thousands([numbers], decimal, point)
    except InputError:
        raise InputError(
            f"{flag} {cell.cell(0)} could have three decimals or be in the thousands. Write it "
            "without a separator of thousands, or name the decimal mark with --decimal."
        ) from None
    return exact_numbers(numbers, np.array([0]))[0]


def _date(flag: str, cell: Column, column: Column, order: str | None, is_zoned: bool) -> Any:
    if is_clock_alone(cell) != is_clock_alone(column):
        raise InputError(
            f"{flag} {cell.cell(0)} must have a date if, and only if, column "
            f"{quoted(column.name)} has dates. It starts with {column.cell(0)}."
        )
    if starts_with_number(column) and (dates := digit_dates(cell, np.zeros(1), order)) is not None:
        return dates[0]
    try:
        stamps, _ = read_dates(cell, order)
    except InputError:
        raise InputError(
            f"{flag} {cell.cell(0)} is not a date in a known spelling, or could have the day or "
            "the month first. Write it like 2024-01-31 or '2024-01-31 14:05'."
        ) from None
    if has_zone(cell) and not is_zoned:
        raise InputError(
            f"{flag} {cell.cell(0)} has a time zone, but column {quoted(column.name)} has none. "
            "Leave it out."
        )
    return stamps[0]
