"""The door of the wait-free path. Types and shapes raise; values give a verdict on the device."""

from numbers import Real
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.linalg import vector_norm
from torch.nn.functional import pad
from torch.utils.data import DataLoader, Dataset

from torch_adrkte.checks import check_fraction
from torch_adrkte.data.arrays import as_tensor
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.fields import holds_dicts
from torch_adrkte.data.probabilities import _rounding, sums_to_one
from torch_adrkte.data.rows import check_length, count_rows
from torch_adrkte.data.variable import Reader
from torch_adrkte.devices import move
from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import History
from torch_adrkte.policies import Chosen, Logged
from torch_adrkte.policies.policy import Policy, ReplayablePolicy, as_probabilities

LARGEST = 1e150
"""The square of anything larger could overflow."""
FORMS = (
    "With wait_free=True, pi_matrix must be one number, (T,) or (T, K) logged probabilities, or "
    "those in policies.Logged or policies.Chosen with arms numbered from 0. Pass each round's own "
    "probabilities, or leave wait_free off."
)


class Judged(NamedTuple):
    """Arms and probabilities as they came, and whether the checked path would accept them."""

    assignment: Assignment
    is_valid: Tensor
    is_complete: bool
    """Whether there are two arms whose probabilities sum to 1. Two columns may fall short."""


class Constant(ReplayablePolicy):
    """A fixed design of two arms, whose replay is one running sum."""

    def __init__(self, chances: Tensor) -> None:
        super().__init__(None)
        self.chances = chances

    def _logged(self, n_rounds: int) -> Tensor:
        return self.chances

    def _replay(self, history: History, pair: tuple[int, int]) -> Tensor:
        # Under the policy that drew it, a round's replayed terms are its own scores.
        others = 1.0 - self.chances
        scores = torch.addcmul(history.difference, history.weight, history.residual)
        first = self.chances if pair[0] == 1 else others
        errors = torch.addcmul(history.gap, first, history.difference)
        terms = torch.stack([scores, scores * scores, errors * errors / (self.chances * others)])
        # The negative padding drops the last round, which is in no round's past.
        return pad(terms, (1, -1)).cumsum(dim=1).T

    def _at(self, rows: Tensor) -> "Constant":
        return Constant(self.chances[rows])


def flat_points(values: Any, name: str, n_rounds: int, device: torch.device) -> Tensor:
    """``(T, d)`` outcomes or contexts, at their own dtype."""
    if isinstance(values, DataLoader | Dataset) or holds_dicts(values):
        values = Reader(name)(values).stored(slice(None))
    tensor = as_tensor(values, name, "With wait_free=True, pass numbers or an encoder.")
    check_length(count_rows(tensor, name), n_rounds, name)
    if 0 in tensor.shape[1:]:
        raise InputError(f"{name} has no columns. Pass None for no contexts.", argument=name)
    return move(tensor[:, None] if tensor.ndim == 1 else tensor.flatten(1), device)


def finite_points(points: Tensor) -> tuple[Tensor, Tensor]:
    """Float64 points, and whether all are in range. If not, they are all 0."""
    if points.dtype == torch.int64:
        # A float would round away the low digits of a time stamp.
        points = points - points.median(dim=0).values
    points = points.double()
    is_finite = vector_norm(points.detach(), torch.inf) < LARGEST
    return points.where(is_finite, 0.0), is_finite


def arm_numbers(A: Any, device: torch.device) -> Tensor:
    """``(T,)`` labels, unchecked."""
    actions = as_tensor(A, "A", "With wait_free=True, number the arms from 0.")
    if actions.ndim == 2 and actions.shape[1] == 1:
        actions = actions[:, 0]
    if actions.ndim != 1:
        raise InputError(
            f"A must hold one label per round, but has shape {tuple(actions.shape)}. "
            "For one-hot rows, pass A.argmax(1).",
            argument="A",
        )
    return move(actions.detach(), device)


def is_one_number(pi_matrix: Any) -> bool:
    """Whether this stands for a fixed design of two arms."""
    return isinstance(pi_matrix, Real) or getattr(pi_matrix, "ndim", None) == 0


def judge_draws(labels: Tensor, pi_matrix: Any, pair: tuple[int, int]) -> Judged:
    """The rules of ``read_assignment`` and of positivity, as one flag."""
    policy, logged = _logged_probabilities(pi_matrix, labels)
    n_arms = 2 if logged.ndim == 1 else logged.shape[1]
    names = tuple(range(n_arms))
    if policy.labels not in (None, names):
        raise InputError(FORMS, argument="pi_matrix")
    if max(pair) >= n_arms:
        raise InputError(
            f"arms={pair} names an arm that pi_matrix lacks: it covers arms 0 to {n_arms - 1}. "
            "With wait_free=True, an arm's label is the number of its column.",
            argument="arms",
        )
    actions = labels.long().clamp(0, n_arms - 1)
    is_valid = actions == labels
    if logged.ndim == 1:
        table = torch.stack([1.0 - logged, logged], dim=1)
        if isinstance(policy, Chosen):
            table = torch.where(actions[:, None] == 0, table.flip(1), table)
        is_valid = is_valid & (table.amin() > 0.0)
    else:
        sums = logged.sum(dim=1, keepdim=True)
        table = torch.where(sums_to_one(logged)[:, None], logged, logged / sums)
        in_range = (logged >= 0) & (logged <= 1) & ((sums - 1).abs() <= _rounding(n_arms))
        is_possible = torch.minimum(table[:, pair[0]], table[:, pair[1]]) > 0
        is_valid = is_valid & in_range.all(dim=1) & is_possible
    chosen = table.gather(1, actions[:, None])[:, 0]
    if n_arms > 2:
        is_valid = is_valid & (chosen > 0)
    assignment = Assignment(names, actions, chosen, table, policy)
    return Judged(assignment, is_valid.all(), logged.ndim == 1)


def _logged_probabilities(pi_matrix: Any, labels: Tensor) -> tuple[Policy, Tensor]:
    n_rounds = len(labels)
    if is_one_number(pi_matrix):
        if isinstance(pi_matrix, Real):
            check_fraction(pi_matrix, "pi_matrix")
        else:
            pi_matrix = move(as_probabilities(pi_matrix), labels.device)
        chances = labels.new_ones(n_rounds, dtype=torch.float64) * pi_matrix
        return Constant(chances), chances
    if isinstance(pi_matrix, Logged | Chosen):
        policy = pi_matrix
    elif isinstance(pi_matrix, Policy) or callable(pi_matrix) or pi_matrix is None:
        raise InputError(FORMS, argument="pi_matrix")
    else:
        policy = Logged(as_tensor(pi_matrix, "pi_matrix"))
        shape = policy.probabilities.shape
        if len(shape) not in (1, 2):
            raise InputError(FORMS, argument="pi_matrix")
        # A bare square is the matrix of every round's policy in every context.
        if len(shape) == 2 and 3 < n_rounds == shape[1]:
            raise InputError(
                f"pi_matrix has as many columns as the batch has rounds ({n_rounds}), so it could "
                "be a full policy, which wait_free=True cannot use. Pass each round's own "
                "probabilities; if these are, with a column for each arm, wrap them in "
                "policies.Logged.",
                argument="pi_matrix",
            )
    return policy, move(policy._logged(n_rounds), labels.device).double()
