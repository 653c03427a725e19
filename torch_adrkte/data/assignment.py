"""Which arm each round got and with what probability, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.checks import check_fraction
from torch_adrkte.data.actions import read_actions, reposition
from torch_adrkte.data.headers import (
    Labels,
    arms_of_columns,
    check_assumed,
    check_listed,
    headers_of,
)
from torch_adrkte.data.ids import first_rows, keeps_arm
from torch_adrkte.data.labels import Label, distinct_labels, sorted_labels
from torch_adrkte.data.layout import Layout
from torch_adrkte.data.probabilities import (
    check_columns,
    check_possible,
    read_probabilities,
    sums_to_one,
)
from torch_adrkte.data.rows import count_rows, is_frame, library_of
from torch_adrkte.devices import move
from torch_adrkte.exceptions import InputError, SupportError
from torch_adrkte.policies import Chosen, Fixed, Function, Logged, Matrix
from torch_adrkte.policies.policy import Policy, ReplayablePolicy, as_probabilities
from torch_adrkte.text import all_quoted, quoted

UNNAMED = "The columns {} do not name the arms, so they were taken as those of {}, in this order."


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
    notes: tuple[str, ...] = ()
    is_order_assumed: bool = False
    """Whether nothing but the labels' sorted order says whose each column is."""
    layout: Layout | None = None
    """None where the rounds are the user's rows, all of them and in their order."""

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def is_fixed(self) -> bool:
        """Whether the user has said that the probabilities never change."""
        return isinstance(self.policy, Fixed)

    @property
    def is_grouped(self) -> bool:
        """Whether the arm was drawn once for each unit, so that a round may have many rows."""
        return self.layout is not None and self.layout.sizes is not None

    def at(self, rounds: np.ndarray) -> "Assignment":
        """These rounds alone. Only a fixed design's may be put in another order."""
        index = torch.from_numpy(rounds)
        here = move(index, self.actions.device)
        part = replace(
            self,
            actions=self.actions[here],
            chosen=self.chosen[here],
            table=None if self.table is None else self.table[here],
            layout=Layout(rounds) if self.layout is None else self.layout.at(rounds),
        )
        if isinstance(self.policy, ReplayablePolicy):
            return replace(part, policy=self.policy._at(index))
        return part.logged()

    def logged(self) -> "Assignment":
        """Without a policy that may hold a T x T matrix or a user's closure."""
        policy = Chosen(self.chosen) if self.table is None else Logged(self.table)
        return self if self.is_fixed else replace(self, policy=policy)

    def rows_of(self, rounds: Tensor) -> Tensor:
        """The user's number for the first row of each of these rounds."""
        if self.layout is None:
            return rounds
        return move(torch.from_numpy(self.layout.firsts), rounds.device)[rounds]

    def by_row(self, values: Tensor) -> Tensor:
        """``(..., T)`` values of rounds, repeated for each of their rows."""
        if self.layout is None or self.layout.sizes is None:
            return values
        sizes = move(torch.from_numpy(self.layout.sizes), values.device)
        return values.repeat_interleave(sizes, dim=-1, output_size=len(self.layout.rows))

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
        if self.table is not None and (is_off := self.table[:, arm] <= 0).any():
            raise SupportError._about(
                "pi_matrix",
                "{argument} gives arm {arm} probability 0{at_row}, so the log cannot show its "
                "outcome there (no positivity). Keep only the rounds in which both compared arms "
                "could be drawn, as {rounds=shared} does.",
                arm=quoted(self.labels[arm]),
                row=int(self.rows_of(is_off.nonzero()[:, 0]).min()),
                column=arm,
            )

    def check_drawn(self, arm: int) -> None:
        """Refuse an arm that has no outcomes."""
        if self.counts[arm] == 0:
            raise SupportError._about(
                "A",
                "{argument} never holds arm {arm}: an arm that was never drawn cannot be "
                "compared. Choose another arm or collect more rounds.",
                arm=quoted(self.labels[arm]),
            )


class Stream(NamedTuple):
    """What is known of a log that comes in batches, any of which may lack an arm or a category."""

    pair: tuple[Label, Label]
    labels: Labels | None
    """Every arm, in the order of the probability columns, once that is known."""
    categorical: tuple[int, ...] | None = None
    """Which context columns hold categories, once a batch has shown it."""


def read_assignment(
    A: Any,
    pi_matrix: Any,
    device: torch.device,
    stream: Stream | None = None,
    units: np.ndarray | None = None,
) -> Assignment:
    """Match the probabilities to the labels in ``A`` and check them.

    If ``units`` numbers rows that keep one arm, only each unit's first probabilities are read.
    """
    n_rounds = count_rows(A, "A")
    if n_rounds == 0:
        raise InputError._about("A", "{argument} is empty: there are too few rounds to test.")
    actions, drawn = read_actions(A, device)
    policy = _as_policy(pi_matrix, n_rounds, drawn, stream)
    # A copy, because a diagonal is a view that would keep its whole matrix alive.
    logged = policy._logged(n_rounds).to(device, torch.float64, copy=True)
    if units is not None and keeps_arm(units, actions.cpu().numpy()):
        logged = logged[move(torch.from_numpy(first_rows(units)[units]), device)]
    headers = headers_of(policy.probabilities) if isinstance(policy, Logged) else []

    if policy.labels is not None:
        labels, is_named = distinct_labels(policy.labels, "labels"), True
        check_listed(headers, labels)
    else:
        is_bare = policy is not pi_matrix
        arms = drawn if stream is None else _arms_so_far(stream, drawn, policy, logged, is_bare)
        named = arms_of_columns(headers, arms)
        labels, is_named = named or arms, named is not None
    _check_two_arms(labels)
    actions = reposition(actions, drawn, labels)
    is_listed = is_named or (stream is not None and stream.labels is not None)

    logged, notes = read_probabilities(logged)
    if isinstance(policy, Chosen) and (len(labels) > 2 or (stream is not None and not is_listed)):
        table, chosen = None, logged
    else:
        table = _all_arms(logged, actions, labels, isinstance(policy, Chosen))
        chosen = table.gather(1, actions[:, None])[:, 0]
    if not is_named:
        check_assumed(headers, labels, is_declared=stream is not None)
    if not is_listed and len(headers) > 1:
        notes += (UNNAMED.format(all_quoted(headers), all_quoted(labels)),)
    check_possible(chosen, actions, labels)
    is_assumed = table is not None and not is_listed
    return Assignment(labels, actions, chosen, table, policy, notes, is_assumed)


def _check_two_arms(labels: Labels) -> None:
    if len(labels) < 2:
        raise SupportError._about(
            "A",
            "{argument} holds only arm {arm}: the other arm was never drawn, so there is nothing "
            "to compare. Collect rounds on at least two arms.",
            arm=quoted(labels[0]),
        )


def _as_policy(pi_matrix: Any, n_rounds: int, drawn: Labels, stream: Stream | None) -> Policy:
    """Tell what a bare ``pi_matrix`` is from its shape."""
    if getattr(pi_matrix, "ndim", None) == 0:
        pi_matrix = pi_matrix.item()
    if isinstance(pi_matrix, Real) and stream is not None:
        pi_matrix = [pi_matrix] * n_rounds
    elif isinstance(pi_matrix, Real):
        check_fraction(pi_matrix, "pi_matrix")
        pi_matrix = Fixed(float(pi_matrix))
    if isinstance(pi_matrix, Fixed):
        arms = drawn if stream is None else stream.labels or sorted_labels(stream.pair)
        _check_two_arms(pi_matrix.labels or arms)
        return pi_matrix._among(arms)
    if isinstance(pi_matrix, Policy):
        return pi_matrix
    if callable(pi_matrix):
        return Function(pi_matrix)
    if pi_matrix is None:
        raise InputError._about(
            "pi_matrix",
            "{argument} is None. Pass the probabilities that the arms were drawn with. If they "
            "were the same in every round, pass arm 1's as a number, or policies.Fixed('equal'). "
            "A bandit's change as it learns, so its log must hold them.",
        )
    if isinstance(pi_matrix, list) and pi_matrix and library_of(pi_matrix[0]) == "pandas":
        # Rows that name their entries.
        pi_matrix = import_module("pandas").DataFrame(pi_matrix)
    values = as_probabilities(pi_matrix)
    is_square = values.ndim == 2 and 2 < n_rounds == values.shape[1]
    # A square is a matrix, unless there happen to be as many arms as rounds.
    if is_square and stream is not None and stream.labels is None:
        is_square = not (is_frame(pi_matrix) or sums_to_one(values).all())
    elif is_square:
        is_square = len(stream.labels or () if stream else drawn) != n_rounds
    if values.ndim >= 3 or is_square:
        return Matrix(values)
    return Logged(pi_matrix if library_of(pi_matrix) else values)


def _arms_so_far(
    stream: Stream, drawn: Labels, policy: Policy, logged: Tensor, is_bare: bool
) -> Labels:
    """A stream's arms, in the order that its columns have unless their headers say otherwise."""
    is_of_pair = logged.ndim == 1 and not isinstance(policy, Chosen)
    arms = stream.labels or sorted_labels({*stream.pair, *(() if is_of_pair else drawn)})
    if not (is_of_pair and isinstance(policy, Logged) and len(arms) == 2):
        return arms
    if not is_bare and arms[-1] != stream.pair[0]:
        raise InputError(
            f"propensity could be the probability of arm {quoted(stream.pair[0])}, as a bare "
            f"column is here, or of arm {quoted(arms[-1])}, as in the other tests. Say whose it "
            "is, last, in policies.Logged(p, labels=[...]).",
            argument="pi_matrix",
        )
    return stream.pair[::-1]


def _all_arms(logged: Tensor, actions: Tensor, labels: Labels, is_chosen: bool) -> Tensor:
    """Every arm's ``(T, K)`` probability: as logged, or from one arm's of two."""
    if logged.ndim == 2:
        check_columns(logged.shape[1], labels)
        return logged
    if len(labels) > 2:
        raise InputError._about(
            "pi_matrix",
            "{argument} holds one probability per entry, which suits two arms, but there are "
            "{count} ({known}). Give every arm's probability, or wrap the drawn arm's as "
            "policies.Chosen(p).",
            count=len(labels),
            known=all_quoted(labels),
        )
    table = torch.stack([1 - logged, logged], dim=1)
    return torch.where(actions[:, None] == 0, table.flip(1), table) if is_chosen else table
