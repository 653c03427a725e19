"""One value per round (the outcomes, or the contexts), read a block of rounds at a time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from torch_adrkte.data.arrays import Rows, as_tensor
from torch_adrkte.data.embedding import Encoder, ItemEncoder, encode
from torch_adrkte.data.fields import (
    FlatItems,
    by_field,
    by_item,
    fields_at,
    holds_dicts,
    input_of,
    side_by_side,
)
from torch_adrkte.data.frames import EncodedFrame
from torch_adrkte.data.loaders import NOT_A_NUMBER, collate, loaded, loader_batches
from torch_adrkte.data.rows import count_rows, first_row, library_of, row_blocks
from torch_adrkte.devices import DEFAULT_MEMORY_BUDGET, move
from torch_adrkte.exceptions import InputError
from torch_adrkte.progress import track

CPU_ENTRIES, CPU_ROUNDS = 2**22, 2**16
BYTES_PER_ENTRY = 64
"""The budget that an accelerator's block takes for each entry, with room for copies."""


@dataclass(frozen=True)
class Reader:
    """How raw values become a :class:`Variable`: kept so that new values can go the same way."""

    name: str
    encoder: Encoder | None = None
    batch_size: int = 256
    allow_objects: bool = False
    memory_budget: int = DEFAULT_MEMORY_BUDGET

    def __call__(self, values: Any, device: torch.device | None = None) -> "Variable":
        if self.encoder is None:
            source = _source(values, self.name, self.allow_objects)
        else:
            batches, total = self._batches(values)
            source = encode(self.encoder, track(batches, f"Encoding {self.name}", total), self.name)
        if device is None:
            device = source.device if isinstance(source, Tensor) else torch.device("cpu")
        return Variable(source, self, device)

    def _batches(self, values: Any) -> tuple[Iterator[Any], int]:
        """What the encoder is given, and in how many calls."""
        # Stacking would lose an image's palette or its type's scale, and refuse mixed sizes.
        takes_items = isinstance(self.encoder, ItemEncoder)
        if isinstance(values, DataLoader):
            return loader_batches(values, self.name, stacks=not takes_items), len(values)
        if isinstance(values, Mapping):
            blocks = list(row_blocks(count_rows(values, self.name), self.batch_size))
            return (fields_at(values, rows) for rows in blocks), len(blocks)
        if takes_items and (isinstance(values, Dataset) or _needs_converting(values)):
            blocks = list(row_blocks(len(values), self.batch_size))
            numbers = (range(len(values))[rows] for rows in blocks)
            return ([input_of(values[row]) for row in rows] for rows in numbers), len(blocks)
        if takes_items and (isinstance(values, list | tuple) or _is_object_column(values)):
            source = _objects(values, self.name)
        else:
            source = _source(values, self.name, allow_objects=True)
        raw = Variable(source, self, torch.device("cpu"))
        blocks = list(row_blocks(len(raw), self.batch_size))
        return map(raw.stored, blocks), len(blocks)


@dataclass(frozen=True, eq=False)
class Variable:
    """Rounds of a tensor, a memory map, an encoded frame, a data set or a list of objects."""

    source: Any
    reader: Reader
    device: torch.device
    categorical: tuple[int, ...] = ()
    """The columns that hold categories' codes, as a stream's table has."""
    index: Tensor | None = None
    """The rows of ``source`` that are in use, in order, unless that is all of them as they are."""
    notes: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    """Those of the columns, if they came with any."""

    def __len__(self) -> int:
        return len(self.source if self.index is None else self.index)

    def __getitem__(self, rows: Rows) -> Any:
        """The given rounds on the working device: a tensor, or a list if they are not numbers."""
        block = self.stored(rows)
        return move(block, self.device) if isinstance(block, Tensor) else block

    @property
    def name(self) -> str:
        return self.reader.name

    @cached_property
    def shape(self) -> tuple[int, ...] | None:
        """The shape of one round's value, or None for objects."""
        block = self.stored(slice(0, 1))
        return tuple(block.shape[1:]) if isinstance(block, Tensor) else None

    @cached_property
    def width(self) -> int:
        """How many numbers one round holds."""
        return 1 if self.shape is None else int(np.prod(self.shape))

    def at(self, rows: np.ndarray | None) -> "Variable":
        """These rows of the source, or all of them for None. Nothing is copied."""
        return replace(self, index=None if rows is None else torch.from_numpy(rows))

    def stored(self, rows: Rows) -> Any:
        """The given rounds, on the device where they are kept."""
        if self.index is not None:
            rows = self.index[rows if isinstance(rows, slice) else rows.cpu()]
        if isinstance(self.source, Tensor):
            return self.source[rows if isinstance(rows, slice) else rows.to(self.source.device)]
        if isinstance(self.source, np.ndarray):
            block = self.source[rows if isinstance(rows, slice) else rows.cpu().numpy()]
            return as_tensor(block, self.name)
        if isinstance(self.source, EncodedFrame):
            return self.source[rows if isinstance(rows, slice) else rows.cpu()]
        numbers = range(len(self))[rows] if isinstance(rows, slice) else rows.tolist()
        items = [self.source[number] for number in numbers]
        return collate(items, self.name) if isinstance(self.source, Dataset) else items

    def height(self, columns: int = 0) -> int:
        """How many rounds to read at once, if each gives rise to ``columns`` more numbers."""
        if self.device.type == "cpu":
            # The back ends' tiles keep those columns in bounds here.
            return min(max(CPU_ENTRIES // max(self.width, 1), 1), CPU_ROUNDS)
        entries = int(self.reader.memory_budget) // BYTES_PER_ENTRY
        return max(entries // max(self.width + columns, 1), 1)

    def blocks(self, stop: int | None = None, start: int = 0, columns: int = 0) -> Iterator[slice]:
        """Slices of rounds, each of at most :meth:`height`."""
        return row_blocks(len(self) if stop is None else stop, self.height(columns), start)

    def check_finite(self) -> None:
        """Refuse NaN and infinity, naming the first round that holds one."""
        if self.shape is None:
            return
        if self.width == 0:
            raise InputError._about(
                self.name, "{argument} has no columns. Pass None for a log without contexts."
            )
        blocks, sums = list(self.blocks()), []
        for rows in track(blocks, f"Checking {self.name}"):
            block = self.stored(rows)
            if not isinstance(block, Tensor) or block.shape[1:] != self.shape:
                raise InputError._about(
                    self.name, "{argument} changes shape or type near {row}.", row=rows.start
                )
            sums.append(block.detach().sum() if block.is_floating_point() else block.new_zeros(()))
        # A sum is finite unless an entry is not, or it overflows; only then look closer.
        for rows, total in zip(blocks, torch.stack(sums).tolist(), strict=True):
            row = None if math.isfinite(total) else first_row(~self.stored(rows).isfinite())
            if row is not None:
                raise InputError._about(
                    self.name,
                    "{argument}{encoded} holds NaN or infinity{at_row}. Every value must be "
                    "finite: fill it in. If it is unknown, fill in any constant and add a column "
                    "that marks where. Leaving rounds out for their outcome would bias the test.",
                    encoded="" if self.reader.encoder is None else ", once encoded,",
                    row=rows.start + row,
                )


def _source(values: Any, name: str, allow_objects: bool) -> Any:
    if isinstance(values, EncodedFrame) or _needs_converting(values):
        return values
    if isinstance(values, DataLoader):
        values = loaded(values, name, allow_objects)
    if isinstance(values, Mapping):
        return by_item(values, name) if allow_objects else side_by_side(values, name)
    if holds_dicts(values) and not allow_objects:
        return side_by_side(by_field(values, name), name)
    if isinstance(values, Dataset):
        if not allow_objects:
            if isinstance(first := input_of(values[0]), Mapping):
                return FlatItems(values, name)
            as_tensor(collate([(first,)], name), name, NOT_A_NUMBER)
        return values
    try:
        return as_tensor(values, name, NOT_A_NUMBER)
    except InputError:
        if not allow_objects:
            raise
    return _objects(values, name)


def _objects(values: Any, name: str) -> list[Any]:
    objects = list(values.to_numpy() if library_of(values) else values)
    for row, item in enumerate(objects):
        if item is None or type(item).__name__ == "NAType" or _is_nan(item):
            raise InputError._about(
                name,
                "{argument} is missing{at_row}. Fill it in, with a value that stands for unknown "
                "if need be.",
                row=row,
            )
    return [item.item() if isinstance(item, np.str_) else item for item in objects]


def _needs_converting(values: Any) -> bool:
    """Whether torch cannot view this array, as 16-bit scans, so that it is read block by block."""
    if not isinstance(values, np.ndarray) or isinstance(values, np.ma.MaskedArray):
        return False
    kind, size = values.dtype.kind, values.itemsize
    is_foreign = (kind == "u" and size in (2, 4)) or (kind in "if" and not values.dtype.isnative)
    return is_foreign and values.ndim > 1


def _is_object_column(values: Any) -> bool:
    """Not counting one of nested lists, as Parquet's images are, which only stacking can read."""
    if getattr(values, "ndim", 0) != 1 or getattr(values.dtype, "kind", "") != "O":
        return False
    first = next(iter(values), None)
    return not (
        isinstance(first, list) or (isinstance(first, np.ndarray) and first.dtype == object)
    )


def _is_nan(item: Any) -> bool:
    return isinstance(item, float) and item != item
