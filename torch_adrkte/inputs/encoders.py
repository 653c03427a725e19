"""Run a user's encoder over rounds in batches, and leave it as it was found."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from torch_adrkte.exceptions import InputError
from torch_adrkte.inputs.arrays import as_tensor

Encoder = Callable[[Any], Any]


def encode(encoder: Encoder, batches: Iterable[Any], name: str) -> Tensor:
    """Embed every batch, without gradients and with any module in evaluation mode."""
    with torch.no_grad(), _evaluating(encoder):
        return torch.cat([embed(encoder, batch, name) for batch in batches])


def embed(encoder: Encoder, batch: Any, name: str) -> Tensor:
    """Embed one batch: a tensor, or a list of strings or other objects."""
    output = encoder(_prepare(batch, encoder))
    embedding = as_tensor(
        output,
        f"The {type(output).__name__} that {name}'s encoder returned",
        "Return one tensor or array with a row per input.",
    )
    if embedding.ndim == 0 or len(embedding) != len(batch):
        raise InputError(
            f"{name}'s encoder turned {len(batch)} rows into shape {tuple(embedding.shape)}. "
            "Return one tensor or array with a row per input."
        )
    return embedding


def _prepare(batch: Any, encoder: Encoder) -> Any:
    if not isinstance(batch, Tensor):
        return batch
    weight = next(encoder.parameters(), None) if isinstance(encoder, nn.Module) else None
    if weight is None:
        # A copy, because encoders may work in place and the batch is the user's memory.
        return batch.clone()
    # Bytes are pixels. Wider integers may be token ids, which must stay integers.
    is_measurement = batch.is_floating_point() or batch.dtype == torch.uint8
    cast = is_measurement and weight.is_floating_point()
    return batch.to(weight.device, weight.dtype if cast else batch.dtype, copy=True)


@contextmanager
def _evaluating(encoder: Encoder) -> Iterator[None]:
    owner = getattr(encoder, "__self__", encoder)
    if not isinstance(owner, nn.Module):
        yield
        return
    modes = [(module, module.training) for module in owner.modules()]
    owner.eval()
    try:
        yield
    finally:
        for module, training in modes:
            module.training = training
