"""Tensors from tensors, arrays, lists, and pandas or polars objects, without copying."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.rows import library_of
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import quoted

Rows = slice | Tensor
RAGGED = "{argument} has rows of different shapes: {cause}"


def as_array(values: Any, name: str) -> np.ndarray:
    """View ``values`` as a NumPy array of whatever dtype fits, with nothing masked."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        row = int(np.argwhere(np.ma.getmaskarray(values))[0, 0])
        raise InputError._about(
            name, "{argument} is masked{at_row}. Fill in masked values.", row=row
        )
    if hasattr(values, "toarray"):
        raise InputError._about(name, "{argument} is a sparse matrix. Pass {argument}.toarray().")
    try:
        return np.asarray(values.to_numpy() if library_of(values) else values)
    except ValueError as error:
        raise InputError._about(name, RAGGED, cause=str(error)) from error


def as_tensor(values: Any, name: str, fix: str = "Convert it to numbers.") -> Tensor:
    """View ``values`` as a real tensor at its own dtype. The result must not be written to."""
    if isinstance(values, list | tuple) and values and isinstance(values[0], Tensor):
        try:
            values = torch.stack(list(values))
        except (RuntimeError, TypeError) as error:
            raise InputError._about(name, RAGGED, cause=str(error)) from error
    if not isinstance(values, Tensor):
        array = as_array(values, name)
        if array.dtype.kind in "US" and isinstance(values, list | tuple):
            # One string makes NumPy turn all the numbers into text, and would hide among them.
            array = np.array(values, dtype=object)
        values = _share(_numeric(array, name, fix))
    if values.is_complex():
        raise InputError._about(
            name, "{argument} is complex. Pass its real and imaginary parts as columns."
        )
    return values.to_dense() if values.layout != torch.strided else values


def _numeric(array: np.ndarray, name: str, fix: str) -> np.ndarray:
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind == "O" and array.size and np.ndim(array.flat[0]) > 0:
        cells = as_array([*array.ravel()], name)
        return _numeric(cells.reshape(*array.shape, *cells.shape[1:]), name, fix)
    for position, value in np.ndenumerate(array):
        if array.dtype.kind != "O" or not _is_number(value):
            raise InputError._about(
                name,
                "{argument} holds {value}{at_row}, which is missing or not a number. {fix}",
                value=quoted(value),
                row=position[0] if position else 0,
                fix=fix,
            )
    return array.astype(np.float64)


def _is_number(value: Any) -> bool:
    return not isinstance(value, str | bytes) and hasattr(value, "__float__")


def _share(array: np.ndarray) -> Tensor:
    if array.dtype.kind == "u" and array.itemsize > 1:
        fits = array.size == 0 or int(array.max()) < 2**63
        array = array.astype(np.int64 if fits else np.float64)
    elif array.dtype == np.longdouble:
        array = array.astype(np.float64)
    elif not array.dtype.isnative or any(s < 0 or s % array.itemsize for s in array.strides):
        array = array.astype(array.dtype.newbyteorder("="), order="C")
    if not array.flags.writeable:
        # torch would warn that writing is undefined, and inputs are only read. A warnings filter
        # would belong to every thread.
        layout = array.__array_interface__
        view = layout | {"data": (layout["data"][0], False)}
        array = np.asarray(SimpleNamespace(__array_interface__=view, base=array))
    return torch.from_numpy(array)
