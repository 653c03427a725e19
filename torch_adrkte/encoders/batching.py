"""What the ready encoders share: a name, a device, and the walk over items a batch at a time."""

import os
import sys
from collections.abc import Iterable, Mapping, Set
from functools import partial
from itertools import islice
from typing import Any, Protocol

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from torch_adrkte.checks import check_count
from torch_adrkte.data.embedding import ItemEncoder
from torch_adrkte.data.media import BUILTIN
from torch_adrkte.devices import Device, choose_device
from torch_adrkte.exceptions import InputError, ItemError
from torch_adrkte.process import full_precision
from torch_adrkte.progress import track
from torch_adrkte.text import quoted

ModelName = str | os.PathLike[str] | None


class Embedder(Protocol):
    """One way to turn items into numbers."""

    width: int
    description: str
    columns: tuple[str, ...] | None

    def prepare(self, item: Any) -> Any:
        """What is needed of one item. A batch holds these, so a large image must shrink here."""

    def embed(self, batch: list[Any]) -> Tensor:
        """The ``(n, width)`` features of ``n`` prepared items."""


class BatchedEncoder(ItemEncoder):
    """The base of :class:`Images` and :class:`Text`, which set ``_embedder`` and ``_read``."""

    _noun: str
    _embedder: Embedder

    def __init__(self, name: ModelName, device: Device, batch_size: int) -> None:
        check_count(batch_size, "batch_size")
        if not isinstance(name, str | os.PathLike | None) or name == "":
            raise InputError(
                f"name must be 'builtin', a model's name on the Hugging Face Hub or a folder, not "
                f"{quoted(name)}.",
                argument="name",
            )
        self.name: str = BUILTIN if name is None else os.fspath(name)
        self.batch_size = batch_size
        is_automatic = device is None and torch.cuda.is_available()
        self.device, _ = choose_device("cuda" if is_automatic else device)
        # A copy may wake up in another working directory, or on a machine without this GPU.
        is_folder = self.name != BUILTIN and os.path.isdir(self.name)
        self._source = os.path.abspath(self.name) if is_folder else None
        self._asked_device = device

    @property
    def description(self) -> str:
        """What the features are, in a phrase for a report."""
        return self._embedder.description

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The features' names, or None where they have no meaning one by one."""
        return self._embedder.columns

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # By name: the weights would add hundreds of megabytes to every task of a study.
        rebuild = partial(type(self), device=self._asked_device, batch_size=self.batch_size)
        return rebuild, (self._source or self.name,)

    def __call__(self, items: Any) -> Tensor:
        """The ``(n, d)`` float32 features of ``n`` items, on the CPU."""
        self._check_sequence(items)
        features = torch.empty(len(items), self._embedder.width, dtype=torch.float32, device="cpu")
        numbered = enumerate(islice(items, len(items)))
        with torch.no_grad(), full_precision(self.device):
            for start in self._tracked(range(0, len(items), self.batch_size)):
                batch = [self._prepare(*each) for each in islice(numbered, self.batch_size)]
                features[start : start + self.batch_size] = self._embedder.embed(batch)
                del batch  # Or it would live on while the next one is read.
        return features

    def _read(self, item: Any) -> Any:
        """The item in the form that embedders take, or an InputError that says what is wrong."""
        raise NotImplementedError

    def _prepare(self, row: int, item: Any) -> Any:
        try:
            return self._embedder.prepare(self._read(item))
        except InputError as error:
            raise ItemError._about(
                self._noun,
                "{argument} cannot be encoded{at_row}. {reason}",
                reason=str(error),
                row=row,
            ) from error.__cause__

    def _check_sequence(self, items: Any) -> None:
        # These have a length, but iterating gives letters, keys, headers, batches or no order.
        misleads = isinstance(items, str | bytes | Mapping | Set | DataLoader)
        misleads = misleads or hasattr(items, "columns")
        if misleads or not hasattr(items, "__len__") or getattr(items, "ndim", 1) == 0:
            raise InputError(
                f"{self!r} takes a sequence of {self._noun}, not a {type(items).__name__}. Pass a "
                "list, even of one item, or one column of a table.",
                argument=self._noun,
            )

    def _tracked(self, starts: range) -> Iterable[int]:
        """With a bar, unless one is running already: a test draws its own over the whole log."""
        bars = getattr(sys.modules.get("tqdm"), "tqdm", None)
        if getattr(bars, "_instances", None):
            return starts
        return track(starts, f"Encoding {self._noun}")
