"""The column that puts rounds in order: numbers or dates."""

import re

import numpy as np
import pyarrow as pa

from torch_adrkte.data.labels import fold
from torch_adrkte.data.rows import first_row
from torch_adrkte.readers.cells import Column, Table
from torch_adrkte.readers.dates import CLOCK_ALONE, has_zone, is_clock_alone, read_dates
from torch_adrkte.readers.digit_dates import LEAP_YEAR, digit_dates
from torch_adrkte.readers.numbers import Numbers, missing_cells, read_numbers, settle_thousands
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.zones import check_clock_change
from torch_adrkte.text import quoted

DATE_ORDERS = ("dmy", "mdy", "ymd")

_YEARLESS = rf"{CLOCK_ALONE}|^\d\d?\.\d\d?$"


def starts_with_number(column: Column) -> bool:
    """Whether a time column's first filled cell is a number rather than a date."""
    row = first_row(~missing_cells(column))
    return row is None or not read_numbers(column.take(np.array([row]))).is_text[0]


def exact_numbers(numbers: Numbers, rows: np.ndarray) -> np.ndarray:
    """Times as numbers. Nanoseconds since 1970 stay integers, which floats cannot tell apart."""
    values = numbers.values[rows]
    if np.abs(values).max(initial=0) < 2**53:
        return values
    try:
        return numbers.column.cells.take(rows).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        return values


def number_times(numbers: Numbers, rows: np.ndarray, order: str | None) -> np.ndarray:
    """Times that look like numbers: as those, or as the dates that ``order`` says they are."""
    values = exact_numbers(numbers, rows)
    dates = digit_dates(numbers.column.take(rows), values, order)
    return values if dates is None else dates


def read_times(table: Table, rows: np.ndarray, request: Request) -> tuple[np.ndarray, str | None]:
    """The times of some filled rows, ahead of the other columns, and their order of date parts."""
    column = table.columns["time"][0].take(rows)
    if not starts_with_number(column):
        stamps, order = read_dates(column, request.date_order)
        if is_clock_alone(column):
            _check_one_day(column, stamps)
        elif (stamps[1:] < stamps[:-1]).any() and not has_zone(column):
            check_clock_change(column, stamps)
        return stamps, order
    numbers = read_numbers(column)
    numbers.check(np.ones(len(rows), dtype=bool))
    settle_thousands([numbers], request.decimal, table.favours_point and not request.growing)
    return number_times(numbers, np.arange(len(rows)), request.date_order), request.date_order


def _check_one_day(column: Column, stamps: np.ndarray) -> None:
    if (row := first_row(stamps[1:] < stamps[:-1])) is not None:
        raise column.error(
            row + 1,
            "has no date, so it could be earlier than the row before it or on the next day. Add "
            "the dates, or leave out --time if the rows are in the order of the draws.",
        )


def time_order(
    table: Table, stamps: np.ndarray | None, n_rows: int, notes: list[str]
) -> np.ndarray:
    """The order of the draws: by time, and otherwise as in the file."""
    if stamps is None:
        timed = (h for h in table.headers if re.search(r"\b(date(time)?|time(stamp)?)\b", fold(h)))
        if (header := next(timed, None)) is not None:
            notes.append(
                f"Rows were taken in the file's order. If column {quoted(header)} gives another "
                "order, name it with --time."
            )
        return np.arange(n_rows)
    column = table.columns["time"][0]
    name = quoted(column.name)
    if stamps.dtype.kind == "M" and column.is_text and column.matches(_YEARLESS).any():
        notes.append(f"Column {name} names no year, so its times are shown as in {LEAP_YEAR}.")
    if (stamps[1:] < stamps[:-1]).any():
        notes.append(f"Rows were sorted by {name}; those with equal times keep the file's order.")
        if (stamps[1:] <= stamps[:-1]).all() and (stamps[1:] == stamps[:-1]).any():
            notes.append(
                "The file runs from newest to oldest and has equal times. If those rows run "
                "backwards too, reverse the file: the test needs the order of the draws."
            )
    return np.argsort(stamps, kind="stable")
