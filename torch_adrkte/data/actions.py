"""Arm labels, and the positions that stand for them inside the package."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.arrays import as_array, as_tensor, first_row
from torch_adrkte.devices import CPU, move, off_narrow_device
from torch_adrkte.exceptions import InputError

Label = Hashable
SORTABLE = (
    torch.bool,
    torch.uint8,
    torch.int8,
    torch.int16,
    torch.int32,
    torch.int64,
    torch.float64,
)


def plain_label(label: Any) -> Label:
    """The Python value of a label that may be a NumPy or torch scalar."""
    return label.item() if isinstance(label, np.generic | Tensor) else label


def show_labels(labels: Sequence[Label], limit: int = 8) -> str:
    """List labels for a message, cut short where there are many."""
    shown = ", ".join(f"{label!r:.40}" for label in labels[:limit])
    return shown if len(labels) <= limit else f"{shown}, ... ({len(labels)} in all)"


def read_actions(
    A: Any, labels: Sequence[Label] | None = None, device: torch.device = CPU
) -> tuple[Tensor, tuple[Label, ...]]:
    """Each round's arm as a position in the labels, which default to A's sorted distinct values.

    The positions are on ``device``. Labels that are numbers are told apart there too.
    """
    drawn, positions = _distinct(_as_labels(A, device))
    positions = move(positions, device)
    if labels is None:
        return positions, drawn
    known = tuple(plain_label(label) for label in labels)
    place = {label: position for position, label in enumerate(known)}
    if len(place) < len(known):
        raise InputError(f"labels names an arm twice: {show_labels(known)}.")
    for position, label in enumerate(drawn):
        if label not in place:
            raise InputError(
                f"A holds {label!r} at row {first_row(positions == position)}, which is not "
                f"one of the arms ({show_labels(known)}). List every arm, as it is spelt in A."
            )
    places = torch.tensor([place[x] for x in drawn], dtype=torch.int64, device="cpu")
    return move(places, device)[positions], known


def find_arm(label: Any, labels: Sequence[Label], argument: str) -> int:
    """The position of ``label``, which the user gave as ``argument``."""
    label = plain_label(label)
    if label not in labels:
        raise InputError(
            f"{argument} names {label!r}, an arm that was never drawn. "
            f"Choose among {show_labels(labels)}."
        )
    return labels.index(label)


def sorted_positions(labels: Sequence[Label]) -> list[int]:
    """The labels' positions in their sorted order, whatever order the probabilities came in."""
    keys: list[Any] = [(isinstance(label, str), label) for label in labels]
    return sorted(range(len(labels)), key=keys.__getitem__)


def find_pair(arms: Any, labels: Sequence[Label]) -> tuple[int, int]:
    """The positions of the two arms to compare: by default, the second of two against the first."""
    if arms is None:
        if len(labels) != 2:
            raise InputError(
                f"The log has {len(labels)} arms ({show_labels(labels)}). Name two with "
                "arms=(a, b), or test them all with compare_arms."
            )
        first, second = sorted_positions(labels)
        return second, first
    if isinstance(arms, str | set) or not hasattr(arms, "__len__") or len(arms) != 2:
        raise InputError(f"arms must be a pair of labels such as (1, 0), not {arms!r}.")
    first, second = (find_arm(label, labels, "arms") for label in arms)
    if first == second:
        raise InputError(f"arms names {labels[first]!r} twice. Name two different arms.")
    return first, second


def distinct_arms(pairs: Sequence[tuple[int, int]]) -> tuple[list[int], list[tuple[int, int]]]:
    """The arms of some pairs as they first occur, and the pairs as positions among those."""
    arms = list(dict.fromkeys(arm for pair in pairs for arm in pair))
    place = {arm: position for position, arm in enumerate(arms)}
    return arms, [(place[first], place[second]) for first, second in pairs]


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
            "For one-hot rows, pass A.argmax(1)."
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
        if any(map(_is_missing, distinct)):
            raise _missing(array, [*map(_is_missing, values)].index(True))
        ordered = sorted(distinct)
    except TypeError as error:
        raise InputError(
            f"A holds labels that cannot be sorted ({error}). Make them all numbers or all strings."
        ) from error
    place = {label: position for position, label in enumerate(ordered)}
    positions = np.fromiter(map(place.__getitem__, values), np.int64, len(values))
    return tuple(map(plain_label, ordered)), torch.from_numpy(positions)


def _is_missing(label: Any) -> bool:
    # NaN and NaT differ from themselves; pandas.NA answers a comparison with itself.
    equal = label == label
    return label is None or not (isinstance(equal, bool | np.bool_) and equal)


def _missing(array: np.ndarray | Tensor, row: int) -> InputError:
    return InputError(
        f"A holds {plain_label(array[row])} at row {row}, where an arm's label is needed: it is "
        "missing, NaN or infinite. Fill it in or remove the round."
    )
