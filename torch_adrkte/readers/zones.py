"""Time zones that are written as letters, and the hour that local clocks show twice."""

import re
import zoneinfo
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow.compute as pc

from torch_adrkte.data.rows import first_row
from torch_adrkte.readers.cells import Column

_AMERICAN = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_HOURS = {
    **_AMERICAN,
    **{"AKST": -9, "AKDT": -8, "HST": -10, "ADT": -3, "BRT": -3, "UTC": 0, "GMT": 0},
    **{"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"MSK": 3, "IDT": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AWST": 8},
    **{"ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
# These have several meanings, and their summer or winter time shows which.
_BESIDE = {("CST", "CDT"): -6, ("AST", "ADT"): -4, ("BST", "GMT"): 1}
_BESIDE |= {("IST", "GMT"): 1, ("IST", "IDT"): 2}
_LETTERS = r"(?P<clock>:\d\d(?:\.\d+)?(?: [AaPp][Mm])?) ?(?P<zone>[A-Z]{3,4})$"
_HOUR = np.timedelta64(1, "h")


def with_offsets(column: Column) -> Column:
    """Cells with an offset in place of letters such as EST.

    Unknown letters that all cells share cannot change their order, so those stay local times.
    """
    zones = pc.struct_field(pc.extract_regex(column.cells, _LETTERS), [1])
    used = zones.drop_null().unique().to_pylist()
    hours = _HOURS | {zone: x for (zone, other), x in _BESIDE.items() if other in used}
    cells = column.cells
    for zone in used:
        if zone not in hours and (len(used) > 1 or zones.null_count):
            raise column.error(
                pc.index(zones, zone).as_py(),
                "has a time zone that is unknown or has several meanings, and other rows have "
                "another. Write offsets such as -06:00.",
            )
        offset = _offset(hours[zone]) if zone in hours else ""
        cells = pc.replace_substring_regex(cells, f" ?{zone}$", offset)
    return replace(column, cells=cells)


def _offset(hours: float) -> str:
    return f"{int(hours):+03d}:{int(hours % 1 * 60):02d}"


def check_clock_change(column: Column, stamps: np.ndarray) -> None:
    """Refuse local times that are in order but for a step back in an hour that came twice.

    Sorting them would mix the rounds of the two hours.
    """
    steps = np.diff(stamps)
    zero = np.timedelta64(0, "ns")
    if (steps < zero).sum() > (steps > zero).sum():
        steps = -steps
    if len(steps) == 0 or not -_HOUR <= (longest := steps.min()) < zero:
        return
    # A change of the clocks comes once a year, and stands out among the delays of logging.
    rows = np.flatnonzero(steps <= longest / 2)
    if len(np.unique(stamps[rows].astype("datetime64[Y]"))) < len(rows):
        return
    is_twice = np.array([_came_twice(*stamps[row : row + 2]) for row in rows])
    if (at := first_row(is_twice)) is not None:
        raise column.error(
            rows[at] + 1,
            f"is out of order with {column.cell(rows[at])} before it, in an hour that clocks show "
            "twice when summer time ends. Write times in UTC or with their offsets, or leave out "
            "--time if the rows are in the order of the draws.",
        )


def _came_twice(*stamps: np.datetime64) -> bool:
    times: list[datetime] = [stamp.astype("datetime64[us]").item() for stamp in stamps]
    if any(4 <= time.hour < 23 for time in times):
        return False
    names = (x for x in zoneinfo.available_timezones() if not re.match("Antarctica|Etc", x))
    return any(all(_is_repeated(time, zoneinfo.ZoneInfo(x)) for time in times) for x in names)


def _is_repeated(time: datetime, zone: zoneinfo.ZoneInfo) -> bool:
    first, second = (time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return first < second
