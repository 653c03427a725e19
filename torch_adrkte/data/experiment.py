"""The door: the four leading arguments of every test, validated once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.actions import find_pair
from torch_adrkte.data.arrays import check_aligned, count_rows
from torch_adrkte.data.assignment import Assignment, read_assignment
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.frames import EncodedFrame, has_columns_to_encode
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.variable import Reader, Variable
from torch_adrkte.devices import choose_device
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel
from torch_adrkte.policies import Chosen, Logged

ROUNDS_PER_ARM = 10
ENOUGH_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Experiment:
    """A log in time order, with nothing missing and every length and probability in order."""

    outcomes: Variable
    contexts: Variable | None
    assignment: Assignment
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.assignment)

    @property
    def device(self) -> torch.device:
        return self.outcomes.device

    @property
    def width(self) -> int:
        """How many numbers a round's outcome and context hold together."""
        return self.outcomes.width + (0 if self.contexts is None else self.contexts.width)

    def pair(self, arms: Any) -> tuple[int, int]:
        """The positions of the arms to compare, both drawn and both possible in every round."""
        pair = find_pair(arms, self.assignment.labels)
        for arm in pair:
            self.assignment.check_positivity(arm)
            self.assignment.check_drawn(arm)
        return pair

    def logged(self) -> "Experiment":
        """This log without its policy, which may hold a T x T matrix or a user's closure."""
        assignment = self.assignment
        policy = Chosen(assignment.chosen) if assignment.table is None else Logged(assignment.table)
        return replace(self, assignment=replace(assignment, policy=policy))

    def scalar_outcomes(self, purpose: str) -> Tensor:
        """The outcomes as ``(T,)`` float64, for a ``purpose`` that needs one number a round."""
        if self.outcomes.shape is None or self.outcomes.width != 1:
            raise InputError(
                f"{purpose} needs one number per round, but Y has shape "
                f"{(len(self), *(self.outcomes.shape or ('objects',)))}. Pass one column or a "
                "summary of each outcome."
            )
        return self.outcomes[slice(None)].reshape(-1).double()


def read_experiment(
    Y: Any, X: Any, A: Any, pi_matrix: Any, settings: Settings, *, min_rounds: int | None = None
) -> Experiment:
    """Validate a log. ``min_rounds`` defaults to ten per arm, and at most fifty."""
    n_rounds = count_rows(A, "A")
    Y = _row_numbers(Y, settings.outcome_kernel, n_rounds)
    X = _row_numbers(X, settings.context_kernel, n_rounds)
    for name, values in (("Y", Y), ("X", X)):
        if (name == "Y" or values is not None) and count_rows(values, name) != n_rounds:
            raise InputError(
                f"{name} has {len(values)} rows but A has {n_rounds}: the lengths must match, "
                "with one entry per round in every argument."
            )
    check_aligned(A=A, Y=Y, X=X, pi_matrix=getattr(pi_matrix, "probabilities", pi_matrix))
    device, notes = choose_device(settings.device, Y, X, A, pi_matrix)
    assignment = read_assignment(A, pi_matrix, device)
    if min_rounds is None:
        min_rounds = min(ROUNDS_PER_ARM * len(assignment.labels), ENOUGH_ROUNDS)
    if n_rounds < min_rounds:
        raise InputError(
            f"The log is too short: {n_rounds} rounds are too few to test "
            f"{len(assignment.labels)} arms. Collect at least {min_rounds} rounds."
        )
    outcomes = _variable(
        Y, "Y", settings.outcome_kernel, settings.outcome_encoder, settings, device
    )
    if X is None:
        return Experiment(outcomes, None, assignment, notes)
    kernel, encoder = settings.context_kernel, settings.context_encoder
    if encoder is None and (kernel is None or kernel.radial) and has_columns_to_encode(X):
        X = EncodedFrame(X, "X")
    contexts = _variable(X, "X", kernel, encoder, settings, device)
    notes += tuple(X.notes) if isinstance(X, EncodedFrame) else ()
    return Experiment(outcomes, contexts, assignment, notes)


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Switch autocast and TF32 off: distances and factorizations do not survive them."""
    with ExitStack() as stack:
        stack.enter_context(torch.autocast(device.type, enabled=False))
        # torch refuses to answer once the precision has been set for single back ends.
        with suppress(RuntimeError):
            if (precision := torch.get_float32_matmul_precision()) != "highest":
                torch.set_float32_matmul_precision("highest")
                stack.callback(torch.set_float32_matmul_precision, precision)
        yield


def _row_numbers(values: Any, kernel: Kernel | None, n_rounds: int) -> Any:
    """A precomputed Gram matrix is indexed by round, whatever the rounds hold."""
    if kernel is None or kernel.n_points is None:
        return values
    if kernel.n_points != n_rounds:
        raise InputError(
            f"The precomputed Gram matrix has {kernel.n_points} rows but A has {n_rounds}: it "
            "needs one row and column per round."
        )
    gram = [*kernel.buffers(), *kernel.parameters()][0]
    return torch.arange(n_rounds, device=gram.device)


def _variable(
    values: Any,
    name: str,
    kernel: Kernel | None,
    encoder: Encoder | None,
    settings: Settings,
    device: torch.device,
) -> Variable:
    allow_objects = kernel is not None and not kernel.radial
    reader = Reader(name, encoder, settings.batch_size, allow_objects, settings.memory_budget)
    variable = reader(values, device)
    variable.check_finite()
    return variable
