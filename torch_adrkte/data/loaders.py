"""A data set's items in batches, and a ``DataLoader`` that keeps every row in its place."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import (
    BatchSampler,
    DataLoader,
    SequentialSampler,
    Subset,
    default_collate,
)

from torch_adrkte.data.arrays import RAGGED, as_tensor
from torch_adrkte.data.fields import (
    by_field,
    by_item,
    check_keys,
    input_of,
    keys_of,
    numbers_from,
    side_by_side,
)
from torch_adrkte.data.rows import count_rows
from torch_adrkte.exceptions import InputError

NOT_A_NUMBER = (
    "Fill in missing values. For text or other objects, pass an encoder or a kernels.Custom."
)
NUMBERS = Tensor | np.ndarray | np.number | int | float


def collate(items: Sequence[Any], name: str) -> Any:
    """Stack a data set's inputs if they are numbers, or else list them."""
    items = list(map(input_of, items))
    return as_tensor(items, name, NOT_A_NUMBER) if isinstance(items[0], NUMBERS) else items


def check_loader(loader: DataLoader, name: str) -> None:
    """Refuse a loader that may not give all rows, once each and in the data set's order."""
    n_rows, batches = count_rows(loader, name), loader.batch_sampler
    sampler = batches.sampler if type(batches) is BatchSampler else batches
    if batches is None:
        fault = "makes no batches. Give it a batch_size, or pass its dataset"
    elif type(batches) is not BatchSampler or type(sampler) is not SequentialSampler:
        fault = (
            f"draws rows with a {type(sampler).__name__}, which may shuffle them or leave some "
            "out. Build it with shuffle=False and no sampler; to pick rows, use a Subset"
        )
    elif loader.num_workers > 1 and not getattr(loader, "in_order", True):
        fault = "lets its workers' batches overtake each other. Build it with in_order=True"
    elif batches.drop_last and (n_left := n_rows % batches.batch_size):
        fault = f"drops its last {n_left} rows. Build it with drop_last=False"
    else:
        return
    raise InputError(
        f"{name}'s DataLoader {fault}. Every row must come once, in time order, so that it lines "
        "up with A.",
        argument=name,
    )


def loader_batches(loader: DataLoader, name: str, stacks: bool = True) -> Iterator[Any]:
    """Each batch's inputs: a tensor, a list of objects, or a dict of those.

    Without ``stacks``, only the user's own ``collate_fn`` joins items.
    """
    check_loader(loader, name)
    n_rows, size, row = count_rows(loader, name), _batch_size(loader), 0
    is_default, keys = loader.collate_fn is default_collate, None
    # torch's own collation refuses pictures, and turns rows that are lists into columns.
    for batch in _rebuilt(loader, loader.dataset, list) if is_default else loader:
        expected = min(size, n_rows - row)
        if is_default:
            items = list(map(input_of, batch))
            if keys is not None:
                check_keys(items[0], keys, name, row)
            batch = _stacked(items, name, row) if stacks else items
        else:
            batch = _inputs(batch, expected, loader)
        if row == 0 and isinstance(batch, Mapping):
            keys = keys_of(batch)
        if keys is not None:
            check_keys(batch, keys, name, row)
        if (found := count_rows(batch, name)) != expected:
            raise _miscounted(name, found, expected, row)
        yield batch
        row += found
    if row != n_rows:
        raise _miscounted(name, 0, n_rows - row, row)


def loaded(loader: DataLoader, name: str, allow_objects: bool) -> Any:
    """All rows in memory: a tensor, or a list of objects where those are allowed."""
    parts, row = [], 0
    for batch in loader_batches(loader, name):
        if isinstance(batch, Mapping):
            batch = by_item(batch, name) if allow_objects else side_by_side(batch, name, row)
        elif isinstance(batch, np.ndarray):
            batch = numbers_from(batch, name, row, None, NOT_A_NUMBER)
        parts.append(batch)
        row += len(batch)
    if not parts or not all(isinstance(part, Tensor) for part in parts):
        return [item for part in parts for item in part]
    try:
        return torch.cat(parts)
    except RuntimeError as error:
        raise InputError._about(name, RAGGED, cause=str(error)) from error


def loader_at(loader: DataLoader, rows: list[int], name: str) -> DataLoader:
    """A loader of these rows alone."""
    check_loader(loader, name)
    return _rebuilt(loader, Subset(loader.dataset, rows), loader.collate_fn)


def _batch_size(loader: DataLoader) -> int:
    assert isinstance(loader.batch_sampler, BatchSampler)
    return loader.batch_sampler.batch_size


def _rebuilt(loader: DataLoader, dataset: Any, collate_fn: Any) -> DataLoader:
    kept = ("num_workers", "timeout", "worker_init_fn", "multiprocessing_context", "generator")
    options = {name: getattr(loader, name) for name in (*kept, "prefetch_factor")}
    return DataLoader(dataset, _batch_size(loader), collate_fn=collate_fn, **options)


def _stacked(items: list[Any], name: str, first_row: int, key: Any = None) -> Any:
    if isinstance(items[0], Mapping):
        fields = by_field(items, name, first_row)
        return {key: _stacked(values, name, first_row, key) for key, values in fields.items()}
    is_numeric = isinstance(items[0], NUMBERS)
    return numbers_from(items, name, first_row, key, NOT_A_NUMBER) if is_numeric else items


def _inputs(batch: Any, n_rows: int, loader: DataLoader) -> Any:
    """The inputs in what a user's ``collate_fn`` returned, which may have targets beside them."""
    if not isinstance(batch, list | tuple):
        return batch
    if isinstance(batch, tuple) or len(batch) != n_rows:
        is_pair = isinstance(loader.dataset[0], tuple) or isinstance(batch, tuple)
    else:
        # default_collate gives [inputs, targets] as a list, which may be as long as the batch.
        item = loader.dataset[0]
        is_pair = isinstance(item, tuple) and len(item) == n_rows and _is_batch(batch[0], item[0])
    inputs = batch[0] if is_pair else batch
    return list(map(input_of, inputs)) if isinstance(inputs, list | tuple) else inputs


def _is_batch(values: Any, one: Any) -> bool:
    """Whether ``values`` has an axis more than ``one`` round's input."""
    if isinstance(values, Mapping) and isinstance(one, Mapping):
        return any(_is_batch(values[key], one[key]) for key in values if key in one)
    return isinstance(values, Tensor) and isinstance(one, NUMBERS) and values.ndim > np.ndim(one)


def _miscounted(name: str, found: int, expected: int, row: int) -> InputError:
    return InputError._about(
        name,
        "{argument}'s DataLoader gave {found} rows from {row}, where {expected} were due. Its "
        "collate_fn must keep every row, in order, and return inputs alone or first in a tuple.",
        found=found,
        expected=expected,
        row=row,
    )
