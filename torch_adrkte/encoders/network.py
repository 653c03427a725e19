"""What embedders with a neural network share: equal items get equal rows, to the last bit."""

import hashlib
from collections import OrderedDict
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.encoders.hub import ModelError
from torch_adrkte.text import shorten

REMEMBERED = 2**13
ROUNDING = 1e-4


class NetworkEmbedder:
    """Gives a network's mean last hidden state, at unit length.

    A network's rounding depends on the rest of its batch. If most replies are one stock phrase,
    that noise would be the median distance, and set the kernel's length scale. So recent items are
    remembered, which also saves running them again.
    """

    columns: tuple[str, ...] | None = None

    def __init__(self, name: str, example: Any) -> None:
        self._recent: OrderedDict[bytes, Tensor] = OrderedDict()
        with torch.no_grad():
            first, second = (self._at_unit_length([example]) for _ in range(2))
        if not torch.allclose(first, second, atol=ROUNDING):
            raise ModelError("it does not give the same numbers twice for one input")
        self.width = first.shape[1]
        self.description = f"{self.width:,} features from {shorten(name, 80)}"

    def embed(self, batch: list[Any]) -> Tensor:
        keys = [hashlib.sha256(self._as_bytes(item)).digest() for item in batch]
        rows = {key: self._recent.pop(key) for key in set(keys) if key in self._recent}
        if new := {key: item for key, item in zip(keys, batch, strict=True) if key not in rows}:
            fresh = self._at_unit_length([*new.values()])
            rows |= {key: row.clone() for key, row in zip(new, fresh, strict=True)}
        self._recent.update((key, rows[key]) for key in keys)
        while len(self._recent) > REMEMBERED:
            self._recent.popitem(last=False)
        return torch.stack([rows[key] for key in keys])

    def _at_unit_length(self, batch: list[Any]) -> Tensor:
        return torch.nn.functional.normalize(self._pooled_states(batch)).cpu()

    def _pooled_states(self, batch: list[Any]) -> Tensor:
        """``(n, width)``: the last hidden states of each prepared item, summed or averaged."""
        raise NotImplementedError

    def _as_bytes(self, item: Any) -> bytes:
        raise NotImplementedError
