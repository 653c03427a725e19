"""Each round's arm, as a position among the labels."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.arrays import as_array, as_tensor
from torch_adrkte.data.labels import Label, is_missing, plain_label
from torch_adrkte.data.rows import first_row
from torch_adrkte.devices import CPU, move, off_narrow_device
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import all_quoted, quoted

SORTABLE = (
    torch.bool,
    torch.uint8,
    torch.int8,
    torch.int16,
    torch.int32,
    torch.int64,
    torch.float64,
)


def read_actions(A: Any, device: torch.device = CPU) -> tuple[Tensor, tuple[Label, ...]]:
    """Each round's arm as a position in A's sorted distinct values, and those values.

    The positions are on ``device``. Labels that are numbers are told apart there too.
    """
    drawn, positions = _distinct(_as_labels(A, device))
    return move(positions, device), drawn


def reposition(actions: Tensor, drawn: tuple[Label, ...], labels: tuple[Label, ...]) -> Tensor:
    """Turn positions among the labels ``drawn`` into positions among ``labels``."""
    if labels == drawn:
        return actions
    place = {label: position for position, label in enumerate(labels)}
    for position, label in enumerate(drawn):
        if label not in place:
            raise InputError._about(
                "A",
                "{argument} holds {arm}{at_row}, which is not one of the arms ({known}). List "
                "every arm as it is spelt there.",
                arm=quoted(label),
                row=first_row(actions == position),
                known=all_quoted(labels),
            )
    places = torch.tensor([place[label] for label in drawn], dtype=torch.int64, device="cpu")
    return move(places, actions.device)[actions]


def _as_labels(A: Any, device: torch.device) -> np.ndarray | Tensor:
    """The labels as a tensor if they are numbers bound for an accelerator, or else as an array."""
    if isinstance(A, Tensor):
        A = off_narrow_device(A.detach())
        A = A.double() if A.is_floating_point() else A
        labels = A if device.type != "cpu" and A.dtype in SORTABLE else A.cpu().numpy()
    else:
        # NumPy would turn a NaN among strings into the label "nan".
        has_strings = isinstance(A, list | tuple) and any(isinstance(label, str) for label in A)
        labels = as_array(np.array(A, dtype=object) if has_strings else A, "A")
        if device.type != "cpu" and labels.dtype.kind in "bi":
            labels = as_tensor(labels, "A")
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.ndim != 1:
        raise InputError(
            f"A must hold one label per round, but has shape {tuple(labels.shape)}. "
            "For one-hot rows, pass A.argmax(1).",
            argument="A",
        )
    return move(labels, device) if isinstance(labels, Tensor) else labels


def _distinct(array: np.ndarray | Tensor) -> tuple[tuple[Label, ...], Tensor]:
    if isinstance(array, Tensor):
        if array.is_floating_point() and (row := first_row(~array.isfinite())) is not None:
            raise _missing(array, row)
        numbers, places = array.unique(return_inverse=True)
        return tuple(numbers.tolist()), places
    if array.dtype.kind != "O":
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise _missing(array, int(np.argmin(np.isfinite(array))))
        # A few small whole numbers, as most logs have, can be counted faster than sorted.
        if array.dtype.kind == "i" and array.size and 0 <= array.min() <= array.max() < 2**12:
            is_drawn = np.bincount(array) > 0
            positions = (is_drawn.cumsum(dtype=np.int64) - 1).take(array)
            return tuple(np.flatnonzero(is_drawn).tolist()), torch.from_numpy(positions)
        labels = np.unique(array)
        positions = np.searchsorted(labels, array).astype(np.int64, copy=False)
        return tuple(labels.tolist()), torch.from_numpy(positions)
    values = array.tolist()
    try:
        distinct = set(values)
        if any(map(is_missing, distinct)):
            raise _missing(array, [*map(is_missing, values)].index(True))
        ordered = sorted(distinct)
    except TypeError as error:
        raise InputError(
            f"A has labels that cannot be sorted ({error}). Make them all numbers or all strings.",
            argument="A",
        ) from error
    place = {label: position for position, label in enumerate(ordered)}
    positions = np.fromiter(map(place.__getitem__, values), np.int64, len(values))
    return tuple(map(plain_label, ordered)), torch.from_numpy(positions)


def _missing(array: np.ndarray | Tensor, row: int) -> InputError:
    return InputError._about(
        "A",
        "{argument} holds {value}{at_row}, where an arm's label is needed: it is missing, NaN or "
        "infinite. Fill it in or remove the round.",
        value=quoted(plain_label(array[row])),
        row=row,
    )
