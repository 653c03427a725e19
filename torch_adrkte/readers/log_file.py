"""What was read from a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torch_adrkte.data.labels import Label
from torch_adrkte.readers.action_column import find_label
from torch_adrkte.readers.contents import Content
from torch_adrkte.readers.file_lines import FileLines
from torch_adrkte.readers.probability_columns import Kind
from torch_adrkte.readers.wording import FileWording

LONGEST_LIST = 4


class Dropped(NamedTuple):
    """The draws of the rows that were left out for a blank cell, where the file shows them.

    With units, the other rows are here too, since what counts is each unit's share of blanks.
    """

    A: np.ndarray
    probabilities: np.ndarray
    """``(n,)`` for the arm drawn, or ``(n, K)`` in the order of the log's labels."""
    column: str
    """The column with the most blanks."""
    advice: str
    is_blank: np.ndarray
    ids: np.ndarray | None = None


@dataclass(frozen=True, eq=False, repr=False)
class LogFile:
    """The rounds of an experiment, in time order.

    Attributes
    ----------
    Y : (T,) or (T, ...) array
        Outcomes: numbers, with NaN where a missing one was kept, or else one column's categories.
        Free text and paths to images stay strings, for an encoder.
    X : DataFrame, (T, ...) array or None
        Contexts; a frame's columns are floats or categories, and may have gaps.
    A : (T,) array
        Each round's label: numbers if every label spells one, strings otherwise.
    probabilities : array
        ``(T,)`` for the arm drawn if ``kind`` is "chosen"; ``(T, K)`` if it is "all_arms"
        or "fixed"; ``(T, T, K)``, or ``(T, T)`` for ``labels[1]``, if it is "matrix".
    kind : {"chosen", "all_arms", "fixed", "matrix"}
    labels : tuple
        The arms in the order of the probability columns, with any known arm that was never drawn.
    lines : (T,) array
        Where each round stands in the file, counted in ``unit``. In a log of several files,
        :meth:`where` also names the file.
    unit : {"line", "row", "record", "index"}
        The first three count from 1; an npz array's index counts from 0.
    outcome_names : tuple of str
        The outcome columns, as the file spells them. Among several, each category of a column
        has an indicator column of its own, such as "plan=pro".
    times : (T,) array or None
        Numbers or ``datetime64[ns]``, if the rounds were sorted by a column.
    n_dropped : int
        How many incomplete rows were left out.
    notes : tuple of str
        Warnings and decisions to show to the user.
    ids : (T,) array or None
        The user or other unit that each row belongs to, if a column was named for that.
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
    ids: np.ndarray | None = None
    _headers: dict[str, list[str]] = field(default_factory=dict, kw_only=True)
    _dropped: Dropped | None = field(default=None, kw_only=True)
    _candidates: dict[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    """By header, the columns that could hold units: ``(T,)`` codes from 0, or -1 for a blank."""
    _hashes: dict[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    """In a chapter, the same with codes that hold in all chapters, whether or not any repeats."""
    _files: np.ndarray | None = field(default=None, kw_only=True)
    """The name of each round's file, in a log of several."""
    _segments: dict[str, pd.Categorical] = field(default_factory=dict, kw_only=True)
    """By header, each row's segment."""
    _contents: Mapping[str, Content] = field(default_factory=dict, kw_only=True)
    """By header, the columns of texts and images."""
    _shown: dict[Content, pd.Categorical] = field(default_factory=dict, kw_only=True)
    """The cells that stand for each row in a report."""
    _features: tuple[str, ...] = field(default=(), kw_only=True)
    """The names of an encoded outcome's columns, if they have any."""
    _pixels: np.ndarray | None = field(default=None, kw_only=True)
    """The array of images that the outcomes were encoded from."""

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
        return self._wording().row(row)

    @property
    def _subjects(self) -> tuple[str, ...]:
        """``outcome_names``, with one name for all the elements of a long vector."""
        subjects: list[str] = []
        for stem, group in groupby(self.outcome_names, lambda x: re.sub(r"(\[\d+\])+$", "", x)):
            names = list(group)
            subjects += [stem] if len(names) > LONGEST_LIST else names
        return tuple(subjects)

    @property
    def _is_encoded(self) -> bool:
        """Whether some of the outcome is text or images."""
        return any(name in self._contents for name in self.outcome_names)

    def _wording(self, first_round: int = 0) -> FileWording:
        """For messages about the rounds from ``first_round`` on."""
        lines = self.lines if self._files is None else FileLines(self.lines, self._files)
        return FileWording(lines[first_round:], self.unit, self._headers)

    def _place(self, row: int) -> dict[str, Any]:
        file = None if self._files is None else self._files[row]
        return {"line": int(self.lines[row]), "file": file}

    def _policy(self, rounds: slice = slice(None)) -> Any:
        """The ``pi_matrix`` argument for these rounds."""
        from torch_adrkte.policies import Chosen, Fixed, Logged, Matrix

        if self.kind == "fixed" and (len(self) == 0 or len(self.labels) < 2):
            # The door says what such a log lacks.
            return Fixed("equal", labels=self.labels or None)
        if self.kind == "fixed":
            return Fixed(dict(zip(self.labels, self.probabilities[0].tolist(), strict=True)))
        if self.kind == "matrix":
            return Matrix(self.probabilities[rounds, rounds], labels=self.labels)
        kind = Chosen if self.kind == "chosen" else Logged
        return kind(self.probabilities[rounds], labels=self.labels)
