"""Contexts from a data frame with numeric, date, categorical and string columns."""

from collections.abc import Iterator
from hashlib import blake2b
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.arrays import Rows, as_tensor
from torch_adrkte.data.labels import plain_label
from torch_adrkte.data.rows import first_row, is_frame, library_of
from torch_adrkte.exceptions import InputError, blaming
from torch_adrkte.messages import message
from torch_adrkte.text import quoted

MAX_CATEGORIES = 32
CATEGORY_KINDS = ("string", "categorical", "bytes", "date", "time", "interval", "period")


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

    def __init__(self, X: Any) -> None:
        self.notes: list[str] = []
        self._numbers: list[Tensor] = []
        self._categories: list[tuple[Tensor, int]] = []
        self._length = len(X)
        for column in _columns(X):
            if _holds_categories(column):
                self._add_categories(column)
                continue
            # Integers and times lose their offset here, where that is still exact.
            if column.dtype.kind in "Mm":
                values = torch.from_numpy((column - column.iloc[0]).to_numpy().astype(np.int64))
            else:
                values = _numbers(column, "Make the column all numbers or all strings.")
            values = values.reshape(len(values), -1)
            self._numbers.append(values - values[0] if values.dtype == torch.int64 else values)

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

    def _add_categories(self, column: Any) -> None:
        from sklearn.preprocessing import OrdinalEncoder

        # Numbering by first appearance keeps the result free of how categories are spelt.
        codes, categories = column.factorize()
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


def code_rows(X: Any, categorical: tuple[int, ...] | None) -> tuple[Tensor, tuple[int, ...]]:
    """A stream's table as ``(n, k)`` numbers, each row encoded without a look at any other.

    Also returns which columns are codes of categories. ``categorical`` is what earlier batches
    settled, or None for the first.
    """
    blocks, found = [np.empty((len(X), 0))], []
    for column in _columns(X):
        place = sum(block.shape[1] for block in blocks)
        if _holds_categories(column) if categorical is None else place in categorical:
            found.append(place)
            places, categories = column.factorize()
            values = np.array([_code(category) for category in categories], np.float64)[places]
        elif column.dtype.kind in "Mm":
            origin = np.datetime64(0, "s") if column.dtype.kind == "M" else np.timedelta64(0, "s")
            values = (column.values - origin) / np.timedelta64(1, "s")
        else:
            fix = "A column must hold numbers in every batch, or categories in every batch."
            values = _numbers(column, fix).double().numpy()
        blocks.append(values.reshape(len(values), -1) if values.ndim > 1 else values[:, None])
    return torch.from_numpy(np.hstack(blocks)), tuple(found)


def _columns(X: Any) -> Iterator[Any]:
    """A table's columns as pandas series, none with a gap."""
    import pandas as pd

    if library_of(X) == "polars":
        X = (X if is_frame(X) else X.to_frame()).to_pandas()
    for header, column in pd.DataFrame(X).infer_objects().items():
        if (row := first_row(column.isna().to_numpy())) is not None:
            raise InputError._about(
                "X",
                "{argument} column {header} is missing (NaN){at_row}. Fill it in, for instance "
                "with a category of its own, or leave the column out.",
                header=quoted(header),
                row=row,
                column=header,
            )
        yield column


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
