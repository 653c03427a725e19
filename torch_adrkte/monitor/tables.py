"""Contexts from a data frame, each row encoded without a look at any other."""

from hashlib import blake2b
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.actions import plain_label
from torch_adrkte.data.arrays import as_tensor, is_frame, library_of
from torch_adrkte.exceptions import InputError

CATEGORY_KINDS = ("string", "categorical", "bytes", "date", "time", "interval", "period")


def encode_table(X: Any, categorical: tuple[int, ...] | None) -> tuple[Tensor, tuple[int, ...]]:
    """``(n, k)`` numbers, and which columns are codes of categories.

    ``categorical`` is what earlier batches settled, or None for the first.
    """
    import pandas as pd

    if library_of(X) == "polars":
        X = (X if is_frame(X) else X.to_frame()).to_pandas()
    frame = pd.DataFrame(X).infer_objects()
    columns, found = [np.empty((len(frame), 0))], []
    for label, column in frame.items():
        name = f"X column {label!r}"
        missing = column.isna().to_numpy()
        if missing.any():
            raise InputError(
                f"{name} is missing (NaN) at row {int(missing.argmax())}. Fill it in, for "
                "instance with a category of its own, or leave the column out."
            )
        place = sum(block.shape[1] for block in columns)
        if categorical is None:
            is_category = pd.api.types.infer_dtype(column) in CATEGORY_KINDS
        else:
            is_category = place in categorical
        if is_category:
            found.append(place)
        columns.append(_codes(column) if is_category else _numbers(column, name))
    return torch.from_numpy(np.hstack(columns)), tuple(found)


def _codes(column: Any) -> np.ndarray:
    places, categories = column.factorize()
    return np.array([_code(category) for category in categories], np.float64)[places, None]


def _code(category: Any) -> int:
    """48 bits of a hash: no list of categories has to grow, and a float64 holds it exactly.

    Saved states hold these codes, so they must never change.
    """
    category = plain_label(category)
    if isinstance(category, float) and category.is_integer():
        category = int(category)
    digest = blake2b(str(category).encode(errors="backslashreplace"), digest_size=6).digest()
    return int.from_bytes(digest, "big")


def _numbers(column: Any, name: str) -> np.ndarray:
    if column.dtype.kind in "Mm":
        origin = np.datetime64(0, "s") if column.dtype.kind == "M" else np.timedelta64(0, "s")
        return ((column.values - origin) / np.timedelta64(1, "s"))[:, None]
    mend = "A column must hold numbers in every batch, or categories in every batch."
    return as_tensor(column, name, mend).double().reshape(len(column), -1).numpy()
