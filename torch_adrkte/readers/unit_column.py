"""The column of users or other units, and what a unit's first row settles for its later ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.ids import first_rows, keeps_arm
from torch_adrkte.readers.arm_cells import ArmCells
from torch_adrkte.readers.cells import Column, Table, as_shown
from torch_adrkte.readers.numbers import missing_cells
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.times import read_times
from torch_adrkte.text import all_quoted

_WHOLE = r"^(0|-?[1-9]\d{0,17})(\.0+(e0)?)?$"


def unit_ids(column: Column, growing: bool) -> np.ndarray:
    """Integers if every id spells one in full, and else text. Growing text stays text."""
    if not column.is_text:
        return column.cells.to_numpy(zero_copy_only=False, writable=True)
    if not growing and column.matches(_WHOLE).all():
        digits = pc.replace_substring_regex(column.cells, r"\..*", "")
        return np.array(digits.cast(pa.int64()))
    texts, places = _without_zero_fraction(column).distinct()
    return np.array([as_shown(text) for text in texts], dtype=object)[places]


def leading_rows(
    table: Table, arms: ArmCells, rows: np.ndarray, request: Request
) -> np.ndarray | None:
    """For each of ``rows``, the place among them of its unit's first, if units keep their arms.

    In a growing file that cannot be known, and the monitor takes only first rows anyway.
    """
    if not table.columns["unit"]:
        return None
    column = table.columns["unit"][0].take(rows)
    known = np.flatnonzero(~missing_cells(column))
    units = pd.factorize(unit_ids(column.take(known), request.growing))[0]
    drawn = arms.is_filled[rows[known]]
    is_sticky = keeps_arm(pd.factorize(units[drawn])[0], arms.codes(rows[known[drawn]]))
    if not (is_sticky or request.growing):
        return None
    order = _by_time(table, rows[known], request)
    # A row without an arm is not the draw.
    order = order[np.argsort(~drawn[order], kind="stable")]
    known, units = known[order], pd.factorize(units[order])[0]
    leads = np.arange(len(rows))
    leads[known] = known[first_rows(units)][units]
    return leads


def share_first_rows(table: Table, leads: np.ndarray, notes: list[str]) -> Table:
    """Give each row the probabilities and contexts of its unit's draw, which ``leads`` locates."""
    columns, arrays, changed = dict(table.columns), dict(table.arrays), []
    for role in ("propensity", "context", "by"):
        columns[role] = [column.take(leads) for column in table.columns[role]]
        pairs = zip(table.columns[role], columns[role], strict=True)
        changed += [own.name for own, shared in pairs if not own.cells.equals(shared.cells)]
    if "context" in arrays:
        arrays["context"] = arrays["context"][leads]
        if not np.array_equal(arrays["context"], table.arrays["context"]):
            changed.append(table.array_names["context"])
    if changed:
        notes.append(
            f"Each unit keeps its arm, so its later rows were given the {all_quoted(changed, 8)} "
            "of its first."
        )
    return replace(table, columns=columns, arrays=arrays)


def _without_zero_fraction(column: Column) -> Column:
    """7.0 is unit 7: pandas writes whole numbers so once a column has a gap."""
    return replace(column, cells=pc.replace_substring_regex(column.cells, _WHOLE, r"\1"))


def _by_time(table: Table, rows: np.ndarray, request: Request) -> np.ndarray:
    """The order of these rows in time. Those without a time come last."""
    if not table.columns["time"]:
        return np.arange(len(rows))
    is_blank = missing_cells(table.columns["time"][0])[rows]
    timed = np.flatnonzero(~is_blank)
    stamps, _ = read_times(table, rows[timed], request)
    return np.concatenate([timed[np.argsort(stamps, kind="stable")], np.flatnonzero(is_blank)])
