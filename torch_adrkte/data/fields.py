"""Rounds that are dicts: a list or data set of them, or one dict with a batch in each field."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset

from torch_adrkte.data.arrays import as_tensor
from torch_adrkte.data.rows import count_rows, library_of
from torch_adrkte.exceptions import InputError, blaming

ONLY_NUMBERS = (
    "Without an encoder, a dict's fields must all be numbers. Leave that field out, or pass an "
    "encoder; for contexts with categories, pass a data frame."
)


def holds_dicts(values: Any) -> bool:
    """Whether this is a list whose first item is a dict."""
    return isinstance(values, list | tuple) and len(values) > 0 and isinstance(values[0], Mapping)


def by_field(items: Sequence[Any], name: str, first_row: int = 0) -> dict[Any, list[Any]]:
    """One list for each key, which all items must share."""
    for row, item in enumerate(items):
        check_keys(item, items[0], name, first_row + row)
    return {key: [item[key] for item in items] for key in items[0]}


def by_item(fields: Mapping[Any, Any], name: str) -> list[dict[Any, Any]]:
    """One dict for each round."""
    return [fields_at(fields, row) for row in range(count_rows(fields, name))]


def fields_at(fields: Mapping[Any, Any], rows: int | slice) -> dict[Any, Any]:
    """These rows of every field, by position."""
    return {
        key: fields_at(values, rows)
        if isinstance(values, Mapping)
        else (values.to_numpy() if library_of(values) else values)[rows]
        for key, values in fields.items()
    }


def side_by_side(fields: Mapping[Any, Any], name: str, first_row: int = 0) -> Tensor:
    """``(n, d)``: every field flattened, in the order of the keys' text."""
    n_rows, parts = count_rows(fields, name), []
    for key in sorted(fields, key=str):
        values = fields[key]
        if holds_dicts(values):
            values = by_field(values, name, first_row)
        if isinstance(values, Mapping):
            parts.append(side_by_side(values, name, first_row))
            continue
        part = numbers_from(values, name, first_row, key, ONLY_NUMBERS)
        parts.append(part.reshape(n_rows, part.shape[1:].numel()))
    # torch would promote a count and a float32 to float32, which rounds the count.
    is_mixed = len({part.dtype for part in parts}) > 1
    return torch.cat([part.double() if is_mixed else part for part in parts], dim=1)


def numbers_from(values: Any, name: str, first_row: int, key: Any, fix: str) -> Tensor:
    """A batch, or its field ``key``, as a tensor. An error counts rows from the log's start."""
    label = name if key is None else f"{name}[{key!r}]"
    with blaming(name, key):
        try:
            return as_tensor(values, label, fix)
        except InputError as error:
            if error.row is None or not first_row:
                raise
            text = error.args[0]
            shown = {field: value for field, value in text.values.items() if field != "argument"}
            shown["row"] += first_row
            raise InputError._about(label, text.template, **shown) from None


class FlatItems(Dataset):
    """A data set of dicts, each read as one row of numbers when it is needed."""

    def __init__(self, dataset: Any, name: str) -> None:
        self.dataset, self.name = dataset, name
        self.first = input_of(dataset[0])

    def __len__(self) -> int:
        return len(self.dataset)

    def __getitem__(self, row: int) -> Tensor:
        item = input_of(self.dataset[row])
        check_keys(item, self.first, self.name, row)
        return side_by_side(by_field([item], self.name, row), self.name, row)[0]


def input_of(item: Any) -> Any:
    """Of an ``(input, target)`` tuple, the input is the value."""
    return item[0] if isinstance(item, tuple) else item


def keys_of(fields: Mapping[Any, Any]) -> dict[Any, Any]:
    """The dict's nested keys, without the values that would keep a batch in memory."""
    return {key: keys_of(v) if isinstance(v, Mapping) else None for key, v in fields.items()}


def check_keys(item: Any, first: Mapping[Any, Any], name: str, row: int) -> None:
    """Refuse an item or a batch whose keys, at any depth, are not those of the ``first``."""
    if not isinstance(item, Mapping) or item.keys() != first.keys():
        raise InputError._about(
            name,
            "{argument} holds {found}{at_row}, where earlier rows have the keys {keys}. Give every "
            "row the same fields.",
            found=f"the keys {[*item]}"
            if isinstance(item, Mapping)
            else f"a {type(item).__name__}",
            keys=[*first],
            row=row,
        )
    for key, values in first.items():
        if isinstance(values, Mapping):
            check_keys(item[key], values, name, row)
