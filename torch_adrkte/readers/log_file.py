"""What was read from a file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from torch_adrkte.readers.action_column import Label, find_label
from torch_adrkte.readers.probability_columns import Kind


@dataclass(frozen=True, eq=False, repr=False)
class LogFile:
    """The rounds of an experiment, in time order.

    Attributes
    ----------
    Y : (T,) or (T, ...) array
        Outcomes.
    X : DataFrame, (T, ...) array or None
        Contexts; a frame's columns are floats or categories.
    A : (T,) array
        Each round's label: numbers if every label spells one, strings otherwise.
    probabilities : array
        ``(T,)`` for the arm drawn if ``kind`` is "chosen"; ``(T, K)`` if it is "all_arms";
        ``(T, T, K)``, or ``(T, T)`` for ``labels[1]``, if it is "matrix".
    kind : {"chosen", "all_arms", "matrix"}
    labels : tuple
        The arms in the order of the probability columns, with any known arm that was never drawn.
    lines : (T,) array
        Where each round stands in the file, counted in ``unit``.
    unit : {"line", "row", "record", "index"}
        The first three count from 1; an npz array's index counts from 0.
    outcome_names : tuple of str
        The outcome columns, as the file spells them.
    times : (T,) array or None
        Numbers or ``datetime64[ns]``, if the rounds were sorted by a column.
    n_dropped : int
        How many incomplete rows were left out.
    notes : tuple of str
        Doubts and decisions to show to the user.
    """

    Y: np.ndarray
    X: pd.DataFrame | np.ndarray | None
    A: np.ndarray
    probabilities: np.ndarray
    kind: Kind
    labels: tuple[Label, ...]
    lines: np.ndarray
    unit: str
    outcome_names: tuple[str, ...]
    times: np.ndarray | None
    n_dropped: int
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.A)

    def __repr__(self) -> str:
        return f"LogFile({len(self):,} rounds, {len(self.labels):,} arms, kind={self.kind!r})"

    def find_label(self, typed: object, flag: str = "--arms") -> Label:
        """The file's label for what a user typed after ``flag``: "1" finds 1, "CONTROL" "control".

        Raises
        ------
        InputError
            If there is no such arm. The message offers the nearest.
        """
        return find_label(typed, self.labels, flag)

    def where(self, row: int) -> str:
        """A round's place in the file, such as "line 12"."""
        return f"{self.unit} {self.lines[row]}"
