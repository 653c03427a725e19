"""NumPy archives, which can hold images and the matrix of probabilities."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, make_column
from torch_adrkte.readers.id_candidates import (
    MAX_ID_BYTES,
    affordable,
    ranked_by_name,
    spare_codes,
)
from torch_adrkte.readers.limits import MAX_ARMS, MAX_BYTES, MAX_ROWS, check_limit
from torch_adrkte.readers.request import Nested, Request, flag_of
from torch_adrkte.text import quoted

_USUAL_NAMES = {
    "outcome": ("y", "outcome"),
    "action": ("a", "action"),
    "propensity": ("pi matrix", "propensity"),
    "context": ("x", "context"),
}
_WIDE_SHAPES = {
    "propensity": "(T,), (T, K), (T, T) or (T, T, K)",
    **dict.fromkeys(("outcome", "context"), "(T,), (T, d), or a single array of numbers (T, ...)"),
}


def read_npz(path: Path, request: Request) -> Table:
    """Arrays called Y, X, A and pi_matrix mean what those arguments mean in Python."""
    with zipfile.ZipFile(path) as archive:
        check_limit(sum(member.file_size for member in archive.infolist()), MAX_BYTES, "bytes")
        sizes = {m.filename.removesuffix(".npy"): m.file_size for m in archive.infolist()}
    with np.load(path, allow_pickle=False) as file:
        headers = list(file.files)
        found: dict[str, Any] = {
            role: request.roles[role] or tuple(name for name in headers if fold(name) in usual)[:1]
            for role, usual in _USUAL_NAMES.items()
        }
        if request.split:
            found["propensity"] = ()
        located = replace(request, **found).locate(headers)
        for name in (headers[place] for places in located.values() for place in places):
            _check_size(file, name)
        arrays = {
            role: {headers[place]: _load(file, headers[place]) for place in places}
            for role, places in located.items()
        }
        if "labels" in headers:
            check_limit(math.prod(_check_size(file, "labels")), MAX_ARMS, "arms")
        labels = _load(file, "labels").ravel().tolist() if "labels" in headers else None
    actions = next(iter(arrays["action"].values()))
    table = Table({role: [] for role in arrays}, np.arange(len(actions)), "index", headers)
    table.labels = None if labels is None else [str(label) for label in labels]
    for role, named in arrays.items():
        for name, values in named.items():
            _add(table, role, name, values, alone=len(named) == 1)
    is_pi_matrix = [fold(name) for name in arrays["propensity"]] == ["pi matrix"]
    if (is_pi_matrix or "propensity" in table.arrays) and len(arrays["action"]) == 1:
        table.sorted_labels = _sorted_labels(actions)
    if request.seeks_units:
        used = {"labels", *(name for named in arrays.values() for name in named)}
        others = {name: size for name, size in sizes.items() if name not in used}
        table.spares = spare_codes(_spare_arrays(path, others, len(actions)))
    return table


def _spare_arrays(path: Path, sizes: Mapping[str, int], n_rows: int) -> Iterator[tuple[str, Any]]:
    """A few other arrays that could hold ids. One that cannot be read is passed over."""
    # NumPy takes four bytes for a character, and some more for a header.
    names = [name for name, size in sizes.items() if size <= 4 * MAX_ID_BYTES * (n_rows + 1)]
    with np.load(path, allow_pickle=False) as file:
        for place in ranked_by_name(names, range(len(names)))[: affordable(n_rows)]:
            # Neither zip nor npy has one exception for damage.
            with suppress(Exception):
                values = _load(file, names[place])
                if values.shape in ((n_rows,), (n_rows, 1)):
                    yield names[place], pa.array(values.ravel())


def _sorted_labels(actions: np.ndarray) -> list[str]:
    """The order that Python gives the labels, in which "10" comes before "9"."""
    labels = np.unique(actions)
    labels = np.char.decode(labels) if labels.dtype.kind == "S" else labels
    return [str(label) for label in labels[labels == labels] if str(label).strip()]


def _check_size(file: Any, name: str) -> tuple[int, ...]:
    """Check and return the shape in an array's header, which NumPy would allocate unseen."""
    formats = np.lib.format
    try:
        with file.zip.open(f"{name}.npy") as stream:
            is_first = formats.read_magic(stream) == (1, 0)
            read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
            shape, _, dtype = read(stream)
    except (KeyError, ValueError):
        # Loading it gives the message.
        return ()
    check_limit(shape[0] if shape else 0, MAX_ROWS, "rows")
    check_limit(math.prod(shape) * dtype.itemsize, MAX_BYTES, "bytes")
    return shape


def _load(file: Any, name: str) -> np.ndarray:
    try:
        values = file[name]
    except ValueError as error:
        raise InputError(
            f"Array {quoted(name)} is damaged or holds Python objects, which are never unpickled. "
            "Save it as numbers or strings, with .astype(float) or .astype(str)."
        ) from error
    if not isinstance(values, np.ndarray) or values.ndim == 0 or values.dtype.kind not in "biufUSM":
        raise InputError(f"Array {quoted(name)} must hold real numbers or strings, a row a round.")
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def _add(table: Table, role: str, name: str, values: np.ndarray, alone: bool) -> None:
    n_rounds = len(table.lines)
    if len(values) != n_rounds:
        raise InputError(
            f"Array {quoted(name)} has {len(values):,} rows, but there are {n_rounds:,} actions. "
            "Save one row for each round."
        )
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    is_square = values.ndim > 1 and values.shape[1] == n_rounds
    is_matrix = is_square and (values.ndim == 3 or (values.ndim == 2 and n_rounds > 2))
    is_numeric = values.dtype.kind in "biuf" and 0 not in values.shape[1:]
    if values.ndim == 1:
        columns = {name: values}
    elif role not in _WIDE_SHAPES:
        raise _bad_shape(name, values, role)
    elif alone and is_numeric and (role != "propensity" or is_matrix):
        table.arrays[role], table.array_names[role] = values, name
        return
    elif values.ndim == 2 and values.shape[1]:
        check_limit(values.shape[1], MAX_ARMS, f"columns in array {quoted(name)}")
        columns = {Nested(f"{name}[{place}]"): cells for place, cells in enumerate(values.T)}
    else:
        raise _bad_shape(name, values, role)
    for header, cells in columns.items():
        if cells.dtype.kind == "M" and cells.dtype != "datetime64[ns]":
            cells = cells.astype("datetime64[us]")
        cells = np.char.decode(cells) if cells.dtype.kind == "S" else cells
        table.columns[role].append(
            make_column(header, pa.array(cells), table.lines, table.row_word, role)
        )


def _bad_shape(name: str, values: np.ndarray, role: str) -> InputError:
    shapes = _WIDE_SHAPES.get(role, "(T,)")
    return InputError(
        f"Array {quoted(name)} has shape {values.shape}, but {flag_of(role)} needs {shapes}."
    )
