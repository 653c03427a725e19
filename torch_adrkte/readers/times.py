"""The column that puts rounds in order: numbers, or dates as people write them."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.labels import fold
from torch_adrkte.data.rows import first_row
from torch_adrkte.readers.cells import Column, Table
from torch_adrkte.readers.numbers import Numbers, missing_cells, read_numbers, settle_thousands
from torch_adrkte.readers.request import Request
from torch_adrkte.text import quoted

DATE_ORDERS = ("dmy", "mdy", "ymd")

# The years that datetime64[ns] can hold.
_YEARS = (1678, 2261)
_PLAIN_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y年%m月%d日", "%d-%b-%Y", "%d-%b-%y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%a %d %b %Y", "%A %B %d %Y", "%a %b %d %Y"),
)
_ORDERED_DATES = {
    "dmy": tuple(f"%d{mark}%m{mark}{year}" for mark in "/-." for year in ("%Y", "%y")),
    "mdy": tuple(f"%m{mark}%d{mark}{year}" for mark in "/-." for year in ("%Y", "%y")),
    "ymd": tuple(f"%y{mark}%m{mark}%d" for mark in "/-."),
}
_CLOCKS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M %p", "%I:%M:%S.%f %p")
_TAILS = ("", *("".join(parts) for parts in product(" T", _CLOCKS, ("", "%z", " %z"))))
_ISO = r"^\d{4}-\d\d-\d\d(?:$|[T ]\d\d:[\d:.]+ ?(?:Z|[-+][\d:]+)?$)"
_ZONE = r":\d\d(?:\.\d+)?(?: [AaPp][Mm])? ?(?:Z|[-+]\d\d:?(?:\d\d)?)$"
_TIDYING = (
    (r"[\x{a0}\x{202f}]", " "),
    (r" ?(UTC|GMT)$", "Z"),
    (r"(:\d\d),(\d)", r"\1.\2"),
    (r",? +", " "),
)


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


def read_times(table: Table, rows: np.ndarray, request: Request) -> tuple[np.ndarray, str | None]:
    """The times of some filled rows, ahead of the other columns, and their order of date parts."""
    column = table.columns["time"][0].take(rows)
    if not starts_with_number(column):
        return read_dates(column, request.date_order)
    numbers = read_numbers(column)
    numbers.check(np.ones(len(rows), dtype=bool))
    settle_thousands([numbers], request.decimal, table.favours_point and not request.growing)
    return exact_numbers(numbers, np.arange(len(rows))), request.date_order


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
    if (stamps[1:] < stamps[:-1]).any():
        name = quoted(table.columns["time"][0].name)
        notes.append(f"Rows were sorted by {name}; those with equal times keep the file's order.")
        if (stamps[1:] <= stamps[:-1]).all() and (stamps[1:] == stamps[:-1]).any():
            notes.append(
                "The file runs from newest to oldest and has equal times. If those rows run "
                "backwards too, reverse the file: the test needs the order of the draws."
            )
    return np.argsort(stamps, kind="stable")


def has_zone(column: Column) -> bool:
    """Whether the first of these dates names a time zone. The others must do as it does."""
    if not column.is_text:
        return column.cells.type.tz is not None
    return bool(_tidied(column.take(np.array([0]))).matches(_ZONE)[0])


def read_dates(column: Column, order: str | None) -> tuple[np.ndarray, str | None]:
    """``datetime64[ns]``, in UTC where the cells name a zone, and ``order`` if they settle it."""
    if not column.is_text:
        stamps = column.cells.to_numpy(zero_copy_only=False)
        years = stamps.astype("datetime64[Y]").astype(np.int64) + 1970
        if (row := first_row((years < _YEARS[0]) | (years > _YEARS[1]))) is not None:
            raise column.error(row, "is not a plausible time. Correct it, or leave it blank.")
        return stamps.astype("datetime64[ns]"), order
    cells = column.cells
    # Older pyarrow wraps a year that nanoseconds cannot hold, instead of refusing it.
    outside = pc.or_(pc.less(cells, str(_YEARS[0])), pc.greater(cells, str(_YEARS[1] + 1)))
    for zone in () if pc.any(outside).as_py() else (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            # The quick way, for ISO 8601. A cast that fails is slow, so try a few cells first.
            cells[:100].cast(pa.timestamp("ns", zone))
            return cells.cast(pa.timestamp("ns", zone)).to_numpy(), order
    tidy = _tidied(column)
    zoned = tidy.matches(_ZONE)
    if (row := first_row(zoned != zoned[:1])) is not None and zoned[row]:
        raise column.error(row, "has a time zone, but earlier rows have none. Use one spelling.")
    texts = pd.Series(tidy.cells.to_numpy(zero_copy_only=False), dtype=object)
    times = _parse(texts.where(tidy.matches(_ISO)), "ISO8601")
    orders = [order] if order else ["dmy", "mdy"]
    readings = [_complete(times, texts, each) for each in orders]
    bad = [first_row(np.isnat(reading)) for reading in readings]
    if None not in bad:
        raise column.error(
            max(each or 0 for each in bad),
            "is not a date in a known spelling, or puts day and month in another order than "
            "--date-order or the earlier rows. Write it like 2024-01-31 14:05:00.",
        )
    if row is not None:
        raise column.error(row, "has no time zone, but earlier rows have one. Use one spelling.")
    # With points between its parts, a date has the day first wherever it is written.
    dotted = tidy.matches(r"^\d\d?\.\d\d?\.")
    if bad[0] is not None and dotted.any():
        raise column.error(bad[0], "seems to have the month first. If so, pass --date-order mdy.")
    if (
        bad == [None, None]
        and (row := first_row((readings[0] != readings[1]) & ~dotted)) is not None
    ):
        raise column.error(
            row,
            "could have the day or the month first. Say which with --date-order dmy or "
            "--date-order mdy.",
        )
    is_settled = bad.count(None) == 1
    return readings[bad.index(None)], orders[bad.index(None)] if is_settled else None


def _tidied(column: Column) -> Column:
    cells = column.cells
    for pattern, replacement in _TIDYING:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return replace(column, cells=cells)


def _complete(times: np.ndarray, texts: pd.Series, order: str) -> np.ndarray:
    """Fill in ``times`` a spelling at a time, up to the first cell that has no known spelling."""
    times = times.copy()
    while (row := first_row(unread := np.isnat(times))) is not None:
        if (spelling := _find_spelling(texts[row], order)) is None:
            break
        times[unread] = _parse(texts[unread], spelling)
        if np.isnat(times[row]):
            break
    return times


def _find_spelling(text: str, order: str) -> str | None:
    clock = re.search(r"[ T]\d\d?:\d.*|$", text)
    cut = clock.start() if clock else len(text)
    date = _first_fit(text[:cut], _ORDERED_DATES[order] + _PLAIN_DATES)
    tail = _first_fit(text[cut:], _TAILS)
    return None if date is None or tail is None else date + tail


def _first_fit(text: str, spellings: tuple[str, ...]) -> str | None:
    for spelling in spellings:
        with suppress(ValueError):
            datetime.strptime(text, spelling)
            return spelling
    return None


def _parse(texts: pd.Series, spelling: str) -> np.ndarray:
    # pandas reads the words "now" and "today" under any format.
    texts = texts.mask(texts.isin(["now", "today"]))
    times = pd.to_datetime(texts, format=spelling, errors="coerce", utc=True).dt.tz_localize(None)
    return times.where(times.dt.year.between(*_YEARS)).to_numpy().astype("datetime64[ns]")
