"""Which arm each round got and with what probability, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.actions import Label, read_actions, show_labels
from torch_adrkte.data.arrays import count_rows, first_row, library_of
from torch_adrkte.data.headers import column_labels
from torch_adrkte.devices import move
from torch_adrkte.exceptions import InputError, SupportError
from torch_adrkte.ops import SUM_TOLERANCE
from torch_adrkte.policies import Chosen, Function, Logged, Matrix
from torch_adrkte.policies.policy import Policy, as_probabilities, refuse_entry


@dataclass(frozen=True, eq=False)
class Assignment:
    """The actions of a log and the probabilities that they were drawn with."""

    labels: tuple[Label, ...]
    actions: Tensor
    """``(T,)`` positions in ``labels``."""
    chosen: Tensor
    """``(T,)`` pi_t(A_t | X_t)."""
    table: Tensor | None
    """``(T, K)`` pi_t(. | X_t), unless only the chosen arm's probability is known."""
    policy: Policy

    def __len__(self) -> int:
        return len(self.actions)

    @cached_property
    def counts(self) -> list[int]:
        """How often each arm was drawn."""
        return torch.bincount(self.actions, minlength=len(self.labels)).tolist()

    @property
    def replay_device(self) -> torch.device:
        """Where the fused op runs: it goes to the policy's probabilities, which may be large."""
        return self.policy._device or self.actions.device

    def drawn(self, arms: Sequence[int]) -> Tensor:
        """``(K, T)`` bool: where each of the arms at these positions was drawn."""
        return self.actions == move(torch.tensor(arms, device="cpu"), self.actions.device)[:, None]

    def check_positivity(self, arm: int) -> None:
        """Refuse an arm that some round could not have drawn."""
        row = None if self.table is None else first_row(self.table[:, arm] <= 0)
        if row is not None:
            raise SupportError(
                f"pi_matrix gives arm {self.labels[arm]!r} probability 0 at row {row}, so the log "
                "cannot show its outcome there (no positivity). Keep only the rounds in which "
                "both compared arms could be drawn."
            )

    def check_drawn(self, arm: int) -> None:
        """Refuse an arm that has no outcomes."""
        if self.counts[arm] == 0:
            raise SupportError(
                f"A never holds arm {self.labels[arm]!r}: an arm that was never drawn cannot be "
                "compared. Choose another arm or collect more rounds."
            )


def read_assignment(A: Any, pi_matrix: Any, device: torch.device) -> Assignment:
    """Match the probabilities to the labels in ``A`` and check them."""
    n_rounds = count_rows(A, "A")
    if n_rounds == 0:
        raise InputError("A is empty: there are too few rounds to test.")
    policy, actions, labels = _match_labels(A, pi_matrix, device)
    if len(labels) < 2:
        raise SupportError(
            f"A holds only arm {labels[0]!r}: the other arm was never drawn, so there is nothing "
            "to compare. Collect rounds on at least two arms."
        )
    # A copy, because a diagonal is a view that would keep its whole matrix alive.
    logged = policy._logged(n_rounds).to(device, torch.float64, copy=True)
    check_range(logged)
    table = _all_arms(logged, actions, labels, chosen_only=isinstance(policy, Chosen))
    chosen = logged if table is None else table.gather(1, actions[:, None])[:, 0]
    if (row := first_row(chosen <= 0)) is not None:
        raise InputError(
            f"A holds arm {labels[int(actions[row])]!r} at row {row}, but pi_matrix says that it "
            "was drawn with probability 0. Check that the probabilities belong to these rounds "
            f"and follow the arms' order ({show_labels(labels)})."
        )
    return Assignment(labels, actions, chosen, table, policy)


def _match_labels(
    A: Any, pi_matrix: Any, device: torch.device
) -> tuple[Policy, Tensor, tuple[Label, ...]]:
    if isinstance(pi_matrix, Policy) and pi_matrix.labels is not None:
        return pi_matrix, *read_actions(A, pi_matrix.labels, device)
    actions, drawn = read_actions(A, device=device)
    policy = _as_policy(pi_matrix, len(actions), len(drawn))
    headed = column_labels(policy.probabilities, drawn) if isinstance(policy, Logged) else None
    return (
        (policy, actions, drawn) if headed is None else (policy, *read_actions(A, headed, device))
    )


def _as_policy(pi_matrix: Any, n_rounds: int, n_arms: int) -> Policy:
    """Tell what a bare ``pi_matrix`` is from its shape."""
    if isinstance(pi_matrix, Policy):
        return pi_matrix
    if callable(pi_matrix):
        return Function(pi_matrix)
    if pi_matrix is None:
        raise InputError("pi_matrix is None. Pass the probabilities that the arms were drawn with.")
    values = as_probabilities(pi_matrix)
    is_square = values.ndim == 2 and 2 < n_rounds == values.shape[1]
    if values.ndim >= 3 or (is_square and n_arms != n_rounds):
        return Matrix(values)
    return Logged(pi_matrix if library_of(pi_matrix) else values)


def check_range(logged: Tensor) -> None:
    """Refuse ``(T,)`` or ``(T, K)`` values that are not probabilities."""
    good = (logged >= 0) & (logged <= 1)
    if logged.ndim == 2:
        good = good.all(dim=1) & sums_to_one(logged)
    if (row := first_row(~good)) is not None:
        refuse_entry(logged[row], f"row {row}")


def sums_to_one(table: Tensor) -> Tensor:
    """Which rows do, allowing for entries that were rounded to three decimals."""
    return (table.sum(dim=1) - 1).abs() <= min(max(SUM_TOLERANCE, 5e-4 * table.shape[1]), 0.02)


def two_arm_table(logged: Tensor, actions: Tensor, chosen_only: bool) -> Tensor:
    """Both arms' ``(T, 2)`` probabilities, from the second arm's or from the drawn one's."""
    table = torch.stack([1 - logged, logged], dim=1)
    return torch.where(actions[:, None] == 0, table.flip(1), table) if chosen_only else table


def _all_arms(
    logged: Tensor, actions: Tensor, labels: tuple[Label, ...], chosen_only: bool
) -> Tensor | None:
    if logged.ndim == 2:
        if logged.shape[1] != len(labels):
            raise InputError(
                f"pi_matrix has {logged.shape[1]} columns of probabilities for {len(labels)} arms "
                f"({show_labels(labels)}). Give one column per arm; if an arm was never drawn, "
                "name the columns with labels=, as in policies.Logged(p, labels=[...])."
            )
        return logged
    if len(labels) == 2:
        return two_arm_table(logged, actions, chosen_only)
    if not chosen_only:
        raise InputError(
            f"pi_matrix holds one probability per entry, which means P(arm 1) of two arms, but A "
            f"has {len(labels)} ({show_labels(labels)}). Give every arm's probability, or wrap the "
            "drawn arm's as policies.Chosen(p)."
        )
    return None
