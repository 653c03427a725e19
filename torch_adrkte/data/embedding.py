"""Run a user's encoder over rounds in batches, and leave it as it was found."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_adrkte.data.arrays import as_tensor
from torch_adrkte.data.rows import count_rows
from torch_adrkte.exceptions import InputError, ItemError, blaming

Encoder = Callable[[Any], Any]

TOKEN_DTYPES = (torch.int32, torch.int64)
"""These may index an embedding table, so they stay integers. Narrower ones are measurements."""


class ItemEncoder:
    """An encoder that reads a list's items as they are: pictures keep their palettes and sizes."""

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The features' names, or None where they have no meaning one by one."""
        return None


def encode(encoder: Encoder, batches: Iterable[Any], name: str) -> Tensor:
    """Embed every batch, without gradients and with any module in evaluation mode."""
    embeddings: list[Tensor] = []
    row = 0
    with torch.no_grad(), _evaluating(encoder):
        for batch in batches:
            # A copy: the output may be a buffer that is reused, or a view of all hidden states.
            embeddings.append(embed(encoder, batch, name, row).clone())
            first, last = (tuple(each.shape[1:]) for each in (embeddings[0], embeddings[-1]))
            if last != first:
                raise InputError._about(
                    name,
                    "{argument}'s encoder gave rows of shape {first}, but {last} from {row}. Pool "
                    "or pad them to one shape.",
                    first=first,
                    last=last,
                    row=row,
                )
            row += len(embeddings[-1])
    return torch.cat(embeddings)


def embed(encoder: Encoder, batch: Any, name: str, first_row: int = 0) -> Tensor:
    """Embed one batch: a tensor, a list of strings or other objects, or a dict of those."""
    n_rows = count_rows(batch, name) if isinstance(batch, Mapping) else len(batch)
    try:
        output = encoder(_prepare(batch, encoder))
    except ItemError as error:
        raise error._among(name, first_row) from error.__cause__
    fix = "Return one tensor or array with a row per input."
    with blaming(name):
        returned = f"The {type(output).__name__} that {name}'s encoder returned"
        embedding = as_tensor(output, returned, fix)
        if embedding.ndim == 0 or len(embedding) != n_rows:
            shape = tuple(embedding.shape)
            raise InputError(f"{name}'s encoder turned {n_rows} rows into shape {shape}. {fix}")
    return embedding


def _module_of(encoder: Encoder) -> nn.Module | None:
    """The module that ``encoder`` is, or is a method of."""
    owner = getattr(encoder, "__self__", encoder)
    return owner if isinstance(owner, nn.Module) else None


def _prepare(batch: Any, encoder: Encoder, is_field: bool = False) -> Any:
    if isinstance(batch, Mapping):
        return {key: _prepare(values, encoder, is_field=True) for key, values in batch.items()}
    if is_field and isinstance(batch, np.ndarray) and batch.dtype.kind in "biuf":
        batch = as_tensor(batch, "A field")
    if not isinstance(batch, Tensor):
        return batch
    module = _module_of(encoder)
    weight = None if module is None else next(module.parameters(), None)
    if weight is None:
        # A copy, because encoders may work in place and the batch is the user's memory.
        return batch.clone()
    is_mask = is_field and batch.dtype == torch.bool
    cast = weight.is_floating_point() and batch.dtype not in TOKEN_DTYPES and not is_mask
    return batch.to(weight.device, weight.dtype if cast else batch.dtype, copy=True)


@contextmanager
def _evaluating(encoder: Encoder) -> Iterator[None]:
    owner = _module_of(encoder)
    if owner is None:
        yield
        return
    modes = {module: module.training for module in owner.modules()}
    owner.eval()
    try:
        yield
    finally:
        # Some modules do more in train() than set a flag, such as unmerge an adapter's weights.
        for module, training in modes.items():
            if module.training != training:
                module.train(training)
