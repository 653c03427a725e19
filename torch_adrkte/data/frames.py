"""Contexts from a data frame with numeric, date, categorical and string columns."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.arrays import Rows, as_tensor, is_frame, library_of
from torch_adrkte.exceptions import InputError

MAX_CATEGORIES = 32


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

    def __init__(self, X: Any, name: str) -> None:
        frame = _as_pandas(X)
        self.notes: list[str] = []
        self._numbers: list[Tensor] = []
        self._categories: list[tuple[Tensor, int]] = []
        self._length = len(frame)
        for label, column in frame.items():
            self._add(column, f"{name} column {label!r}")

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

    def _add(self, column: Any, name: str) -> None:
        from pandas.api.types import infer_dtype

        missing = column.isna().to_numpy()
        if missing.any():
            raise InputError(
                f"{name} is missing (NaN) at row {int(missing.argmax())}. Fill it in, for "
                "instance with a category of its own, or leave the column out."
            )
        kind = infer_dtype(column)
        if column.dtype.kind in "Mm":
            elapsed = (column - column.iloc[0]).to_numpy()
            self._numbers.append(_from_origin(elapsed.astype(np.int64), name))
        elif kind in ("string", "categorical", "bytes", "date", "time", "interval", "period"):
            self._add_categories(column, name)
        else:
            mend = "Make the column all numbers or all strings."
            self._numbers.append(_from_origin(column, name, mend))

    def _add_categories(self, column: Any, name: str) -> None:
        from sklearn.preprocessing import OrdinalEncoder

        # Numbering by first appearance keeps the result free of how categories are spelt.
        codes, categories = column.factorize()
        encoder = OrdinalEncoder(max_categories=MAX_CATEGORIES + 1, dtype=np.int16)
        grouped = torch.from_numpy(encoder.fit_transform(codes[:, None])[:, 0])
        self._categories.append((grouped, int(grouped.max()) + 1))
        if len(categories) > MAX_CATEGORIES + 1:
            self.notes.append(
                f"{name} has {len(categories)} categories; the regression tells the "
                f"{MAX_CATEGORIES} commonest apart and pools the rest. This costs no validity."
            )


def _from_origin(column: Any, name: str, mend: str = "") -> Tensor:
    """One column as ``(T, k)``. Integers lose their offset here, where that is still exact."""
    values = as_tensor(column, name, mend)
    values = values.reshape(len(values), -1)
    return values - values[0] if values.dtype == torch.int64 else values


def _as_pandas(X: Any) -> Any:
    import pandas as pd

    if library_of(X) == "polars":
        return (X if is_frame(X) else X.to_frame()).to_pandas()
    return pd.DataFrame(X).infer_objects()
