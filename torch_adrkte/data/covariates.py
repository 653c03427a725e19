"""What was known of each round before its draw, a column at a time, for the checks of a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.frames import EncodedFrame
from torch_adrkte.data.labels import MISSING
from torch_adrkte.data.variable import Variable
from torch_adrkte.messages import message
from torch_adrkte.text import all_quoted, quoted

MOST_PERIODS, MOST_RANGES = 32, 12
ROUNDS_PER_GROUP = 16
EDGE_SAMPLE = 1024
MOST_COLUMNS = 32
"""An array of contexts that is wider than this is an embedding, whose columns mark no segments."""
MOST_LEVELS = 1000


@dataclass(frozen=True, eq=False)
class Covariate:
    """Numbers, dates or positions in ``levels``. Without a name, the numbers of the user's rows."""

    name: str | None
    values: np.ndarray
    levels: Sequence[Any] | None = None
    is_time: bool = False

    def groups(self) -> np.ndarray:
        """Each round's level, or else its range of values. Equal values share a range."""
        values = self.values
        if self.levels is not None:
            return values
        some = np.sort(values[:: -(-len(values) // EDGE_SAMPLE)])
        most = min(MOST_PERIODS if self.is_time else MOST_RANGES, len(values) // ROUNDS_PER_GROUP)
        edges = some[np.concatenate([[True], some[1:] != some[:-1]])]
        if len(edges) > most:
            edges = some[np.arange(most) * len(some) // max(most, 1)]
        return np.searchsorted(edges[1:], values, side="right")

    def is_gap(self, is_among: np.ndarray) -> bool:
        """Whether some rounds are just those in which the column has no value."""
        codes = np.unique(self.values[is_among])
        return self.levels is not None and [self.levels[code] for code in codes] == [MISSING]

    def describe(self, is_among: np.ndarray) -> str:
        """Where some rounds lie, as in "where 'segment' is 'vip'"."""
        values = np.unique(self.values[is_among])
        if self.name is None:
            first, last = (message("{row}", row=int(row)) for row in values[[0, -1]])
            return message("from {first} to {last}", first=first, last=last)
        if self.levels is not None:
            which = all_quoted([self.levels[code] for code in values], limit=5)
            return f"where {self.name} is {'one of ' * (len(values) > 1)}{which}"
        low, high = map(_spelt, values[[0, -1]])
        return f"where {self.name} is {low if low == high else f'from {low} to {high}'}"


def covariates_of(
    assignment: Assignment, contexts: Variable | None, rounds: np.ndarray
) -> list[Covariate]:
    """For some rounds: their order, unless it says nothing, and each column of their contexts."""
    rows = rounds if assignment.layout is None else assignment.layout.firsts[rounds]
    found = [] if assignment.is_fixed else [Covariate(None, rows, is_time=True)]
    if contexts is None or contexts.shape is None or contexts.reader.encoder is not None:
        return found
    if isinstance(contexts.source, EncodedFrame):
        found += [
            Covariate(quoted(header), values[rows], levels, is_time=values.dtype.kind == "M")
            for header, values, levels in contexts.source.columns
            if levels is None or len(levels) <= MOST_LEVELS
        ][:MOST_COLUMNS]
    elif contexts.width <= MOST_COLUMNS:
        block = contexts.stored(torch.from_numpy(rounds)).detach()
        columns = block.reshape(len(rounds), -1).cpu().double().numpy().T.copy()
        found += [Covariate(f"context column {j}", each) for j, each in enumerate(columns)]
    return found


def _spelt(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
