"""The cells that name each row's arm: one column, or a column for each factor of a design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.labels import as_number, identity_of, matcher
from torch_adrkte.readers.action_column import Actions, missing_actions, read_action_column
from torch_adrkte.readers.cells import Column, Table, as_shown
from torch_adrkte.readers.request import Request


@dataclass(frozen=True, eq=False)
class ArmCells:
    """The whole file's arms, before it is known which rows are kept."""

    column: Column
    """Each row's label. A combination of factors is spelt as in ``email=1,ad=0``."""
    factors: list[Column]
    gaps: list[np.ndarray]
    """Each factor's blank cells."""
    declared: Sequence[str] | None

    @property
    def is_filled(self) -> np.ndarray:
        return ~np.any(self.gaps, axis=0)

    def codes(self, rows: np.ndarray) -> np.ndarray:
        """Numbers that are equal where these rows have the same arm. Nothing is refused yet."""
        cells, places = self.column.take(rows).distinct()
        match = matcher(self.declared or ())
        arms = [match(text) or identity_of(text) for text in map(as_shown, cells)]
        return pd.factorize(np.array(arms, dtype=object))[0][places]

    def read(self, rows: np.ndarray, others: np.ndarray, growing: bool) -> Actions:
        """The arms of ``rows``. Labels that were not declared include those of ``others``."""
        counted = others & self.is_filled & (self.declared is None)
        counted[rows] = True
        among = np.flatnonzero(counted)
        for factor in self.factors if len(self.factors) > 1 and self.declared is None else ():
            # Refuses two spellings of one level, which need not meet in any combination.
            read_action_column(factor.take(among), None, growing=False)
        actions = read_action_column(self.column.take(among), self.declared, growing)
        return actions if len(among) == len(rows) else actions.take(np.searchsorted(among, rows))


def read_arm_cells(table: Table, request: Request, notes: list[str]) -> ArmCells:
    declared = table.labels or request.labels or table.sorted_labels or None
    if table.labels and request.labels and list(table.labels) != list(request.labels):
        notes.append("The file lists its own arms, so --labels was not used.")
    if declared is None and request.growing and isinstance(request.split, Mapping):
        declared = list(request.split)
    factors = table.columns["action"]
    if len(factors) == 1:
        gaps = [missing_actions(factors[0], declared, request.is_strict)]
        return ArmCells(factors[0], factors, gaps, declared)
    gaps = [missing_actions(factor, None, request.is_strict) for factor in factors]
    cells = pc.binary_join_element_wise(*map(_levels, factors), pa.scalar(",", pa.large_string()))
    joined = replace(factors[0], name=",".join(factor.name for factor in factors), cells=cells)
    # For the limit on the number of arms.
    missing_actions(joined, None, strict=False)
    return ArmCells(joined, factors, gaps, declared)


def _levels(factor: Column) -> pa.Array:
    cells, places = factor.distinct()
    levels = [f"{_enclosed(factor.name)}={_enclosed(_level(cell))}" for cell in cells]
    return pa.array(levels, pa.large_string()).take(places)


def _level(cell: str) -> str:
    text = as_shown(cell)
    return str(number) if isinstance(number := as_number(text), int) else text


def _enclosed(text: str) -> str:
    """Quoted as in CSV where it has to be, so that no two combinations are spelt alike."""
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',="') else text
