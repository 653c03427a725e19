"""Dates as people write them."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.rows import first_row
from torch_adrkte.readers.cells import Column
from torch_adrkte.readers.digit_dates import LEAP_YEAR
from torch_adrkte.readers.zones import with_offsets

# The years that datetime64[ns] can hold.
_YEARS = (1678, 2261)
_IMPLAUSIBLE = "is not a plausible time. Correct it, or leave it blank."
_PLAIN_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y年%m月%d日", "%d-%b-%Y", "%d-%b-%y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%a %d %b %Y", "%A %B %d %Y", "%a %b %d %Y"),
)
_ORDERED_DATES = {
    "dmy": tuple(f"%d{mark}%m{mark}{year}" for mark in "/-." for year in ("%Y", "%y")),
    "mdy": tuple(f"%m{mark}%d{mark}{year}" for mark in "/-." for year in ("%Y", "%y")),
    "ymd": (*(f"%y{mark}%m{mark}%d" for mark in "/-."), "%y-%b-%d"),
}
_CLOCKS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M %p", "%I:%M:%S.%f %p")
_TAILS = ("", *("".join(parts) for parts in product(" T", _CLOCKS, ("", "%z", " %z"))))
_ISO = r"^\d{4}-\d\d-\d\d(?:$|[T ]\d\d:[\d:.]+ ?(?:Z|[-+][\d:]+)?$)"
_ZONE = r":\d\d(?:\.\d+)?(?: [AaPp][Mm])? ?(?:Z|[-+]\d\d:?(?:\d\d)?)$"
_TIDYING = (
    (r"[\x{a0}\x{202f}]", " "),
    (r"(:\d\d),(\d)", r"\1.\2"),
    (r",? +", " "),
    # ISO 8601 without separators.
    (r"^(\d{4})(\d\d)(\d\d)[T _-](\d\d)(\d\d)(\d\d)", r"\1-\2-\3T\4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)[T _-](\d\d)(\d\d)", r"\1-\2-\3T\4:\5"),
    (r"(:[\d.]+) ?([AaPp])\.?([Mm])\.?($|[ +-])", r"\1 \2\3\4"),
    # As date(1) writes them, with the year last.
    (r"^(.*) (\d\d:\d\d:\d\d(?: [A-Z]{3,4})?) (\d{4})$", r"\1 \3 \2"),
    # Java and JavaScript name the zone again after its offset.
    (r"(Z|[-+]\d\d:?\d\d) ?(\[[\w/+-]+\]|\([\w ]+\)|[A-Z]{3,4})$", r"\1"),
    (r"(UTC|GMT)([-+])(\d)($|:)", r"\1\20\3\4"),
    (r" ?(?:UTC|GMT)([-+]\d\d)$", r"\1:00"),
    (r" ?(?:UTC|GMT)([-+])", r"\1"),
)
CLOCK_ALONE = r"^\d\d?:\d\d(:[\d.]+)?( ?[AaPp]\.?[Mm]\.?)?$"
_DOTTED = r"^\d\d?\.\d\d?\."
_SHORT_YEAR = r"^\d\d[-/.](\d\d?|[A-Za-z]{3})[-/.]\d\d?($|[ T])"
_NAMED_MONTH = r"^\d\d?-[A-Za-z]"
# 20/03/24 to 31/03/24 is twelve days, and not one day in each of twelve years.
_FAR_FETCHED = 10


def is_clock_alone(column: Column) -> bool:
    return column.is_text and len(column.cells) > 0 and bool(column.matches(CLOCK_ALONE).all())


def has_zone(column: Column) -> bool:
    """Whether these dates name a time zone. All must do as the first does."""
    if not column.is_text:
        return getattr(column.cells.type, "tz", None) is not None
    first = column.take(np.array([0]))
    # What letters such as CST mean depends on the other cells.
    return bool(_tidied(column if first.matches("[A-Z]{3}")[0] else first).matches(_ZONE)[0])


def read_dates(column: Column, order: str | None) -> tuple[np.ndarray, str | None]:
    """``datetime64[ns]``, in UTC where the cells name a zone, and ``order`` if they settle it."""
    if not column.is_text:
        stamps = column.cells.to_numpy(zero_copy_only=False)
        years = stamps.astype("datetime64[Y]").astype(np.int64) + 1970
        if (row := first_row((years < _YEARS[0]) | (years > _YEARS[1]))) is not None:
            raise column.error(row, _IMPLAUSIBLE)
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
    if is_clock_alone(column):
        cells = pc.replace_substring_regex(tidy.cells, r"^(.+)", rf"{LEAP_YEAR}-01-01 \1")
        tidy = replace(tidy, cells=cells)
    zoned = tidy.matches(_ZONE)
    if (row := first_row(zoned != zoned[:1])) is not None and zoned[row]:
        raise column.error(row, "has a time zone, but earlier rows have none. Use one spelling.")
    texts = pd.Series(tidy.cells.to_numpy(zero_copy_only=False), dtype=object)
    times = _parse(texts.where(tidy.matches(_ISO)), "ISO8601")
    orders = [order] if order else ["dmy", "mdy"]
    readings = [_complete(times, texts, each) for each in orders]
    bad = [first_row(np.isnat(reading)) for reading in readings]
    if not order and (short := first_row(tidy.matches(_SHORT_YEAR))) is not None:
        others = [reading for reading, at in zip(readings, bad, strict=True) if at is None]
        if _could_lead_with_year(tidy, _complete(times, texts, "ymd"), others):
            raise column.error(
                short,
                "could have the year first or last. Say which with --date-order ymd, dmy or mdy.",
            )
    if None not in bad:
        row = max(each or 0 for each in bad)
        year = re.match(r"(\d{4})-\d\d-\d\d", texts[row])
        if year and not _YEARS[0] <= int(year[1]) <= _YEARS[1]:
            raise column.error(row, _IMPLAUSIBLE)
        raise column.error(
            row,
            "is not a date in a known spelling, or puts day and month in another order than "
            "--date-order or the earlier rows. Write it like 2024-01-31 14:05:00.",
        )
    if row is not None:
        raise column.error(row, "has no time zone, but earlier rows have one. Use one spelling.")
    # With points between its parts, a date has the day first wherever it is written.
    dotted = tidy.matches(_DOTTED)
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


def _could_lead_with_year(column: Column, reading: np.ndarray, others: list[np.ndarray]) -> bool:
    if np.isnat(reading).any() or any(np.array_equal(reading, other) for other in others):
        return False
    # One day's rows have one order, and with points the day is nearly always first.
    if others and _days(others[0]) == 0 and column.matches(_DOTTED).all():
        return False
    if column.matches(_NAMED_MONTH).all():
        # So it is in 20-Mar-24, unless that spreads the log over years.
        return all(_FAR_FETCHED * _days(reading) < _days(other) for other in others)
    return all(_days(reading) <= _FAR_FETCHED * _days(other) for other in others)


def _days(times: np.ndarray) -> int:
    return int(np.ptp(times.astype("datetime64[D]").astype(np.int64)))


def _tidied(column: Column) -> Column:
    cells = column.cells
    for pattern, replacement in _TIDYING:
        # Searching is several times as quick as replacing.
        if pc.any(pc.match_substring_regex(cells, pattern)).as_py():
            cells = pc.replace_substring_regex(cells, pattern, replacement)
    return with_offsets(replace(column, cells=cells))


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
