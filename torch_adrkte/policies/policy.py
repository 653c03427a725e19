"""What a policy can answer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.arrays import as_tensor
from torch_adrkte.data.labels import Label
from torch_adrkte.devices import off_narrow_device
from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import History


class Policy(ABC):
    """Knows the probabilities with which each round's arm was drawn."""

    def __init__(self, labels: Sequence[Label] | None) -> None:
        self.labels = None if labels is None else tuple(labels)
        self._device: torch.device | None = None

    @abstractmethod
    def _logged(self, n_rounds: int) -> Tensor:
        """pi_t(. | X_t), unchecked: ``(T,)`` for one arm or ``(T, K)`` for all."""


class ReplayablePolicy(Policy):
    """Also knows pi_t(. | X_s): what round t's policy would have done in earlier contexts."""

    @abstractmethod
    def _replay(self, history: History, pair: tuple[int, int]) -> Tensor:
        """The fused op's three sums over s < t, for every round t: ``(T, 3)``."""

    @abstractmethod
    def _at(self, rows: Tensor) -> "ReplayablePolicy":
        """The policy of the log that has only these rows, which are in increasing order."""


def as_probabilities(values: Any) -> Tensor:
    """View ``values`` as float32 or float64, in place where they already are."""
    tensor = off_narrow_device(as_tensor(values, "pi_matrix").detach())
    if tensor.dtype in (torch.float32, torch.float64):
        return tensor
    if not tensor.is_floating_point() or tensor.ndim < 2 or tensor.shape[-1] in (1, len(tensor)):
        return tensor.float()
    # A half-precision softmax sums to 1 only roughly, and a sampler rescales it just so.
    totals = tensor.float().sum(dim=-1, keepdim=True)
    is_rounded = (totals - 1).abs() <= torch.finfo(tensor.dtype).eps
    return tensor.float() / torch.where(is_rounded, totals, 1.0)


def wrong_shape(values: Tensor, shapes: str, n_rounds: int) -> InputError:
    """The error for probabilities that have none of these ``shapes``."""
    return InputError._about(
        "pi_matrix",
        "{argument} has shape {shape}, where {shapes} is needed, with T = {n_rounds} rounds.",
        shape=tuple(values.shape),
        shapes=shapes,
        n_rounds=n_rounds,
    )


def history_on(history: History, device: torch.device, rounds: slice = slice(None)) -> History:
    """The given rounds of ``history`` on ``device``. It is O(T), so it goes to the matrix."""
    return History(*(column[rounds].to(device) for column in history))


def first_bad_entry(first_bad: Tensor) -> tuple[int, int] | None:
    """The ``(t, s)`` of the first entry that the fused op flagged."""
    rows = (first_bad >= 0).nonzero()
    return None if len(rows) == 0 else (int(rows[0]), int(first_bad[rows[0]]))
