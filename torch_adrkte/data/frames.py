"""Contexts from a data frame with numeric, date, categorical and string columns."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.arrays import Rows, as_tensor
from torch_adrkte.data.labels import MISSING, plain_label
from torch_adrkte.data.rows import is_frame, library_of
from torch_adrkte.exceptions import blaming
from torch_adrkte.messages import message
from torch_adrkte.text import quoted

MAX_CATEGORIES = 32
CATEGORY_KINDS = ("string", "categorical", "bytes", "date", "time", "interval", "period")
AS_CATEGORY = "missing is a category of its own"
AS_ZERO = "they count as 0"


class TableColumn(NamedTuple):
    """One column as the user would recognize it: numbers, dates, or positions in ``levels``."""

    header: Any
    values: np.ndarray
    levels: Sequence[Any] | None = None


def has_columns_to_encode(X: Any) -> bool:
    """Whether ``X`` is a table or column that may hold more than numbers."""
    if isinstance(X, list | tuple):
        first = X[0] if X else None
        cells = first if isinstance(first, list | tuple) else [first]
        return any(isinstance(cell, str) for cell in cells)
    if isinstance(X, np.ndarray):
        return X.dtype.kind in "OUSM" and X.ndim <= 2 and np.ndim(X.flat[0]) == 0
    return bool(library_of(X))


class EncodedFrame:
    """A table's rows as numbers. Categories become indicators only when rows are read."""

    columns: Sequence[TableColumn] = ()  # For the pickles of release 0.1.0.

    def __init__(self, X: Any) -> None:
        self.notes: list[str] = []
        self._numbers: list[Tensor] = []
        self._categories: list[tuple[Tensor, int]] = []
        self._length = len(X)
        self.columns = [found for column in _columns(X) for found in self._add(column)]

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: Rows) -> Tensor:
        columns = [values[rows] for values in self._numbers]
        columns += [
            codes[rows, None] == torch.arange(count, device="cpu")
            for codes, count in self._categories
        ]
        if not columns:
            return torch.zeros(self._length, 1, dtype=torch.float64, device="cpu")[rows]
        return torch.cat([column.double() for column in columns], dim=1)

    def _add(self, column: Any) -> Iterator[TableColumn]:
        """Encode a column. Any fixed function of the contexts is valid, so gaps may be filled."""
        is_gap = column.isna()
        if _holds_categories(column) or is_gap.all():
            self.notes += _gap_notes(column, AS_CATEGORY)
            yield self._add_categories(column)
            return
        if is_gap.any():
            self.notes += _gap_notes(column, "they get its median, and a column that marks them")
            yield self._add_categories(is_gap.map({True: MISSING, False: "known"}))
            column = _filled(column, column.dropna().infer_objects())
        # Integers and times lose their offset here, where that is still exact.
        if column.dtype.kind in "Mm":
            values = torch.from_numpy((column - column.iloc[0]).to_numpy().astype(np.int64))
        else:
            values = _numbers(column, "Make the column all numbers or all strings.")
        if values.ndim == 1:
            is_time = column.dtype.kind in "Mm"
            yield TableColumn(column.name, _times(column) if is_time else values.numpy())
        values = values.reshape(len(values), -1)
        self._numbers.append(values - values[0] if values.dtype == torch.int64 else values)

    def _add_categories(self, column: Any) -> TableColumn:
        from sklearn.preprocessing import OrdinalEncoder

        # Numbering by first appearance keeps the result free of how categories are spelt.
        codes, categories = _factorize(column)
        encoder = OrdinalEncoder(max_categories=MAX_CATEGORIES + 1, dtype=np.int16)
        grouped = torch.from_numpy(encoder.fit_transform(codes[:, None])[:, 0])
        self._categories.append((grouped, int(grouped.max()) + 1))
        if len(categories) > MAX_CATEGORIES + 1:
            note = message(
                "Column {header} of {X} has {count} categories; the regression tells the {most} "
                "commonest apart and pools the rest. This costs no validity.",
                header=quoted(column.name),
                count=len(categories),
                most=MAX_CATEGORIES,
            )
            self.notes.append(note)
        return TableColumn(column.name, codes, categories)


def code_rows(
    X: Any, categorical: tuple[int, ...] | None
) -> tuple[Tensor, tuple[int, ...], list[str]]:
    """A stream's table as ``(n, k)`` numbers, each row encoded without a look at any other.

    Also returns which columns are codes of categories, and notes. ``categorical`` is what earlier
    batches settled, or None for the first.
    """
    blocks, found, notes = [np.empty((len(X), 0))], [], []
    for column in _columns(X):
        place = sum(block.shape[1] for block in blocks)
        if _holds_categories(column) if categorical is None else place in categorical:
            found.append(place)
            notes += _gap_notes(column, AS_CATEGORY)
            places, categories = _factorize(column)
            values = np.array([_code(category) for category in categories], np.float64)[places]
        elif column.dtype.kind in "Mm":
            origin = np.datetime64(0, "s") if column.dtype.kind == "M" else np.timedelta64(0, "s")
            values = np.nan_to_num((_times(column) - origin) / np.timedelta64(1, "s"))
            notes += _gap_notes(column, AS_ZERO)
        else:
            fix = "A column must hold numbers in every batch, or categories in every batch."
            if gaps := _gap_notes(column, AS_ZERO):
                notes, column = notes + gaps, column.astype(object).where(column.notna(), 0)
            values = _numbers(column, fix).double().numpy()
        blocks.append(values.reshape(len(values), -1) if values.ndim > 1 else values[:, None])
    return torch.from_numpy(np.hstack(blocks)), tuple(found), notes


def _columns(X: Any) -> Iterator[Any]:
    """A table's columns as pandas series."""
    import pandas as pd

    if library_of(X) == "polars":
        X = (X if is_frame(X) else X.to_frame()).to_pandas()
    return (column for _, column in pd.DataFrame(X).infer_objects().items())


def _factorize(column: Any) -> tuple[np.ndarray, list[Any]]:
    """Codes and their categories, of which the last stands for any gaps."""
    codes, categories = column.factorize()
    if codes.min() >= 0:
        return codes, list(categories)
    return np.where(codes < 0, len(categories), codes), [*categories, MISSING]


def _filled(column: Any, known: Any) -> Any:
    """The column with a middle one of its ``known`` values in each gap."""
    if known.dtype.kind == "O":
        # Cells that are no numbers, or are lists of them, are refused by their row.
        return column
    return column.where(column.notna(), known.sort_values().iloc[len(known) // 2]).infer_objects()


def _gap_notes(column: Any, treatment: str) -> list[str]:
    if not column.hasnans:
        return []
    return [
        message(
            "Column {header} of {X} has gaps. No row was left out for that: {treatment}. This "
            "costs no validity, unless the gaps arose after the draw.",
            header=quoted(column.name),
            treatment=treatment,
        )
    ]


def _times(column: Any) -> np.ndarray:
    """Dates, in UTC if they have a zone, or durations."""
    return (column.dt.tz_convert(None) if getattr(column.dtype, "tz", None) else column).to_numpy()


def _holds_categories(column: Any) -> bool:
    from pandas.api.types import infer_dtype

    return infer_dtype(column) in CATEGORY_KINDS


def _numbers(column: Any, fix: str) -> Tensor:
    with blaming("X", column.name):
        return as_tensor(column, f"X column {quoted(column.name)}", fix)


def _code(category: Any) -> int:
    """48 bits of a hash: no list of categories has to grow, and a float64 holds it exactly.

    Saved states hold these codes, so they must never change.
    """
    category = plain_label(category)
    if isinstance(category, float) and category.is_integer():
        category = int(category)
    digest = blake2b(str(category).encode(errors="backslashreplace"), digest_size=6).digest()
    return int.from_bytes(digest, "big")
