"""Tensors from tensors, arrays, lists, and pandas or polars objects, without copying."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.exceptions import InputError

Rows = slice | Tensor


def library_of(values: Any) -> str:
    """Name the package whose container ``values`` is, without importing that package."""
    packages = {kind.__module__.partition(".")[0] for kind in type(values).__mro__}
    return next(iter(packages & {"pandas", "polars"}), "")


def is_frame(values: Any) -> bool:
    """Whether ``values`` is a pandas or polars data frame."""
    return bool(library_of(values)) and hasattr(type(values), "columns")


def row_blocks(n_rows: int, size: int, start: int = 0) -> Iterator[slice]:
    """Cover rows ``start`` to ``n_rows`` with slices of at most ``size`` rows."""
    return (slice(first, min(first + size, n_rows)) for first in range(start, n_rows, size))


def first_row(flags: Tensor) -> int | None:
    """The first index along axis 0 where any flag is set."""
    if not flags.any():
        return None
    return int(flags.reshape(len(flags), -1).any(dim=1).nonzero()[0])


def count_rows(values: Any, name: str) -> int:
    """The number of rounds that ``values`` holds."""
    if not isinstance(values, str | bytes | Mapping | set):
        try:
            return len(values)
        except TypeError:
            pass
    raise InputError(
        f"{name} must hold one entry per round, in time order, but is a single "
        f"{type(values).__name__}. Pass a tensor, an array, a list or a data frame."
    )


def check_aligned(**arguments: Any) -> None:
    """Refuse pandas objects whose indexes differ, since rows are matched by position."""
    indexes = {
        name: values.index
        for name, values in arguments.items()
        if library_of(values) == "pandas" and hasattr(values, "iloc")
    }
    for name, index in list(indexes.items())[1:]:
        lead_name, lead = next(iter(indexes.items()))
        if len(index) == len(lead) and not index.equals(lead):
            pairs = enumerate(zip(index, lead, strict=True))
            row = next((row for row, (own, other) in pairs if own != other), 0)
            raise InputError(
                f"{name} and {lead_name} have different pandas indexes, first at row {row} "
                f"({index[row]!r} against {lead[row]!r}). Take both from one frame sorted by "
                "time, or pass .to_numpy() if their rows already line up."
            )


def as_array(values: Any, name: str) -> np.ndarray:
    """View ``values`` as a NumPy array of whatever dtype fits, with nothing masked."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        row = int(np.argwhere(np.ma.getmaskarray(values))[0, 0])
        raise InputError(f"{name} is masked at row {row}. Fill in or remove masked rounds.")
    if hasattr(values, "toarray"):
        raise InputError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    try:
        return np.asarray(values.to_numpy() if library_of(values) else values)
    except ValueError as error:
        raise InputError(f"{name} has rows of different shapes: {error}") from error


def as_tensor(values: Any, name: str, mend: str = "Convert it to numbers.") -> Tensor:
    """View ``values`` as a real tensor at its own dtype. The result must not be written to."""
    if isinstance(values, list | tuple) and values and isinstance(values[0], Tensor):
        try:
            values = torch.stack(list(values))
        except (RuntimeError, TypeError) as error:
            raise InputError(f"{name} has rows of different shapes: {error}") from error
    if not isinstance(values, Tensor):
        values = _share(_numeric(as_array(values, name), name, mend))
    if values.is_complex():
        raise InputError(f"{name} is complex. Pass its real and imaginary parts as columns.")
    return values.to_dense() if values.layout != torch.strided else values


def _numeric(array: np.ndarray, name: str, mend: str) -> np.ndarray:
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind == "O" and array.size and np.ndim(array.flat[0]) > 0:
        cells = as_array([*array.ravel()], name)
        return _numeric(cells.reshape(*array.shape, *cells.shape[1:]), name, mend)
    for position, value in np.ndenumerate(array):
        if array.dtype.kind != "O" or not _is_number(value):
            shown = value.item() if isinstance(value, np.str_) else value
            row = position[0] if position else 0
            raise InputError(
                f"{name} holds {shown!r:.60} at row {row}, which is missing or not a number. {mend}"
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
    if array.flags.writeable:
        return torch.from_numpy(array)
    with warnings.catch_warnings():
        # torch warns that writing to a read-only array is undefined. Inputs are only read.
        warnings.simplefilter("ignore", UserWarning)
        return torch.from_numpy(array)
