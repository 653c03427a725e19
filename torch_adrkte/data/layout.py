"""Which of the user's rows make up each round. A round is one draw of an arm."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Layout:
    """Rounds that are not simply the rows as given: grouped by unit, reordered or only some."""

    rows: np.ndarray
    """The rows in use, round by round."""
    sizes: np.ndarray | None = None
    """``(T,)``: how many rows each round has, where the arm was drawn once for a unit."""
    units: np.ndarray | None = None
    """The number of each given row's unit, if units were named."""

    @classmethod
    def by_unit(cls, units: np.ndarray) -> "Layout":
        """A round for each unit, in the order of their first rows."""
        return cls(np.argsort(units, kind="stable"), np.bincount(units), units)

    @cached_property
    def edges(self) -> np.ndarray:
        """``(T + 1,)``: where in ``rows`` each round starts, and the last one ends."""
        if self.sizes is None:
            return np.arange(len(self.rows) + 1)
        return np.concatenate([[0], self.sizes.cumsum()])

    @cached_property
    def firsts(self) -> np.ndarray:
        """``(T,)``: each round's first row, which holds its context and probabilities."""
        return self.rows if self.sizes is None else self.rows[self.edges[:-1]]

    @cached_property
    def n_units(self) -> int | None:
        if self.units is None:
            return None
        return int(np.count_nonzero(np.bincount(self.units[self.firsts])))

    def at(self, rounds: np.ndarray) -> "Layout":
        """These rounds alone, in this order."""
        if self.sizes is None:
            return replace(self, rows=self.rows[rounds])
        sizes = self.sizes[rounds]
        shifts = self.edges[rounds] - (sizes.cumsum() - sizes)
        places = np.arange(sizes.sum()) + shifts.repeat(sizes)
        return replace(self, rows=self.rows[places], sizes=sizes)
