"""Which unit each row belongs to. The readers and the monitor share these rules."""

from typing import Any

import numpy as np

from torch_adrkte.data.labels import is_missing, plain_label
from torch_adrkte.data.rows import first_row, library_of
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import quoted


def read_ids(unit: Any) -> tuple[np.ndarray, np.ndarray]:
    """Number the units as they first appear. Returns each row's number and each number's id."""
    if hasattr(unit, "detach"):
        unit = unit.detach().cpu().numpy()
    elif isinstance(unit, list | tuple):
        # NumPy would make a NaN among strings the id "nan", and a tuple a row of several.
        unit = np.fromiter(map(plain_label, unit), object, len(unit))
    ids = np.asarray(unit.to_numpy() if library_of(unit) else unit)
    if ids.ndim == 2 and ids.shape[1] == 1:
        ids = ids[:, 0]
    if ids.ndim != 1:
        raise InputError._about(
            "unit",
            "{argument} must hold one id for each row, but has shape {shape}. Join several "
            "columns into one string or tuple.",
            shape=ids.shape,
        )
    codes = _codes_of_objects(ids) if ids.dtype.kind == "O" else _codes_of_array(ids)
    distinct = ids[first_rows(codes)]
    gaps = map(is_missing, distinct) if ids.dtype.kind == "O" else distinct != distinct
    if (code := first_row(np.fromiter(gaps, bool, len(distinct)))) is not None:
        raise InputError._about(
            "unit",
            "{argument} holds {value}{at_row}, where an id is needed. Fill it in; a row that "
            "shares its draw with no other can have any unused id.",
            value=quoted(plain_label(distinct[code])),
            row=first_row(codes == code),
        )
    return codes, distinct


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Each unit's first row, for units that are numbered as they first appear."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def keeps_arm(codes: np.ndarray, actions: np.ndarray) -> bool:
    """Whether every row has the arm of its unit's first."""
    return bool((actions == actions[first_rows(codes)][codes]).all())


def _codes_of_array(ids: np.ndarray) -> np.ndarray:
    _, firsts, places = np.unique(ids, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[places]


def _codes_of_objects(ids: np.ndarray) -> np.ndarray:
    numbers: dict[Any, int] = {}
    try:
        return np.fromiter((numbers.setdefault(x, len(numbers)) for x in ids), np.int64, len(ids))
    except TypeError as error:
        raise InputError._about(
            "unit", "{argument} must hold numbers, strings or tuples: {cause}.", cause=str(error)
        ) from error
