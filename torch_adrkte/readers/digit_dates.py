"""Dates that pass for numbers, such as 20032024 and 20.03, and would be sorted as those."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.readers.cells import Column

LEAP_YEAR = 2000
"""Stands in where dates have no year."""


class _Form(NamedTuple):
    pattern: str
    width: int
    """With the leading zero that a spreadsheet drops."""
    spelling: str
    """With the day first."""
    is_common: bool = False
    """Whether so many numbers look like this that a file in their order is taken at its word."""


_YEAR = r"(19[7-9]\d|20\d\d)"
_FORMS = (
    _Form(rf"\d{{3,4}}{_YEAR}", 8, "%d%m%Y"),
    _Form(rf"\d{{3,4}}{_YEAR}\d{{4}}", 12, "%d%m%Y%H%M"),
    _Form(rf"\d{{3,4}}{_YEAR}\d{{6}}", 14, "%d%m%Y%H%M%S"),
    _Form(r"\d{5,6}", 6, "%d%m%y"),
    _Form(r"\d\d?\.\d\d", 5, "%d.%m"),
    _Form(r"\d\d?\.\d\d?", 5, "%d.%m", is_common=True),
    _Form(rf"\d\d?\.{_YEAR}", 7, "%m.%Y"),
)


def digit_dates(column: Column, numbers: np.ndarray, order: str | None) -> np.ndarray | None:
    """The dates that all these cells spell, if ``order`` is given. None if they stay numbers.

    With the year first, dates sort as numbers do. So do those of one month, which may stay.
    """
    if order == "ymd" or len(numbers) == 0 or pa.types.is_floating(column.cells.type):
        return None
    first = column.cells[0].cast(pa.large_string()).as_py()
    for form in _FORMS:
        if not re.fullmatch(form.pattern, first):
            continue
        if form.is_common and not order and (numbers[1:] >= numbers[:-1]).all():
            continue
        # Most columns of numbers fail within a few rows.
        if not _readings(column.cells[:200], form, order):
            continue
        readings = _readings(column.cells, form, order)
        if order and readings:
            _check_one_year(column, readings[0], form)
            return readings[0]
        _check_same_order(column, numbers, readings, form)
    return None


def _readings(cells: pa.Array, form: _Form, order: str | None) -> list[np.ndarray]:
    month_first = form.spelling.replace("%d%m", "%m%d").replace("%d.%m", "%m.%d")
    spellings = {"dmy": form.spelling, "mdy": month_first}
    found = (_parse(cells, form, spellings[each]) for each in ([order] if order else spellings))
    return [reading for reading in found if reading is not None]


def _parse(cells: pa.Array, form: _Form, spelling: str) -> np.ndarray | None:
    encoded = cells.dictionary_encode()
    texts = encoded.dictionary.cast(pa.large_string())
    if not pc.all(pc.match_substring_regex(texts, f"^{form.pattern}$")).as_py():
        return None
    texts = pc.replace_substring_regex(texts, r"\.(\d)$", r".0\1")
    padded = pd.Series(pc.utf8_lpad(texts, form.width, "0").to_pylist(), dtype=object)
    if "y" not in spelling.lower():
        padded, spelling = padded + f" {LEAP_YEAR}", spelling + " %Y"
    times = pd.to_datetime(padded, format=spelling, errors="coerce")
    # A parser takes 1 digit for a part where 2 do not fit.
    if times.isna().any() or (times.dt.strftime(spelling) != padded).any():
        return None
    return times.to_numpy().astype("datetime64[ns]")[encoded.indices.to_numpy()]


def _check_same_order(
    column: Column, numbers: np.ndarray, readings: list[np.ndarray], form: _Form
) -> None:
    if form.width == 6 and (plain := _parse(column.cells, form, "%y%m%d")) is not None:
        # 240320 to 240401 is two weeks, and not the 19 years that it is with the day first.
        readings = [reading for reading in readings if np.ptp(reading) <= np.ptp(plain)]
    by_number = np.argsort(numbers, kind="stable")
    for reading in readings:
        if len(back := np.flatnonzero(np.diff(reading[by_number]) < np.timedelta64(0, "ns"))):
            raise column.error(
                by_number[back[0]],
                "could be a number or a date, which would put the rows in different orders. Pass "
                "--date-order dmy or mdy for dates that start with the day or the month, and "
                "--date-order ymd to sort them as numbers.",
            )


def _check_one_year(column: Column, dates: np.ndarray, form: _Form) -> None:
    if "y" in form.spelling.lower():
        return
    days = np.unique(dates)
    if len(days) > 1 and np.diff(days).max() > np.timedelta64(366, "D") - np.ptp(days):
        raise column.error(
            int(dates.argmin()),
            "has no year, and the log seems to run over New Year. Write dates like 2024-01-31.",
        )
