"""What a policy can answer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor

from torch_adrkte.data.actions import Label
from torch_adrkte.data.arrays import as_tensor
from torch_adrkte.devices import off_narrow_device
from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import SUM_TOLERANCE, History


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


def check_length(found: int, n_rounds: int, what: str = "rows") -> None:
    """Refuse probabilities that cover another number of rounds than the log."""
    if found != n_rounds:
        raise InputError(
            f"pi_matrix has {found} {what} but A has {n_rounds}: the lengths must match, with "
            "one entry per round in every argument."
        )


def history_on(history: History, device: torch.device, rounds: slice = slice(None)) -> History:
    """The given rounds of ``history`` on ``device``. It is O(T), so it goes to the matrix."""
    return History(*(column[rounds].to(device) for column in history))


def first_bad_entry(first_bad: Tensor) -> tuple[int, int] | None:
    """The ``(t, s)`` of the first entry that the fused op flagged."""
    rows = (first_bad >= 0).nonzero()
    return None if len(rows) == 0 else (int(rows[0]), int(first_bad[rows[0]]))


def refuse_entry(entry: Tensor, where: str) -> NoReturn:
    """Say what is wrong with one arm's, or all arms', probabilities in one context."""
    shown = f"{entry.item():g}" if entry.ndim == 0 else str([round(p, 6) for p in entry.tolist()])
    if not entry.isfinite().all():
        cause = "Probabilities must be finite, never NaN or infinity: fill in the logged value."
    elif (entry < 0).any() or (entry > 1).any():
        cause = "Probabilities must lie in [0, 1]: convert percentages, logits or weights first."
    elif entry.ndim == 1 and abs(float(entry.sum()) - 1) > SUM_TOLERANCE:
        cause = (
            f"The arms' probabilities must sum to 1, not {float(entry.sum()):g}: give every "
            "arm's column, to four decimals or more."
        )
    else:
        cause = (
            "That leaves a compared arm with probability 0 in an earlier context (no positivity). "
            "If every round's own probabilities are positive, pass only those."
        )
    raise InputError(f"pi_matrix holds {shown:.200} at {where}. {cause}")
