"""The door: the four leading arguments of every test and of the monitor, validated once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.assignment import Assignment, Stream, read_assignment
from torch_adrkte.data.frames import EncodedFrame, code_rows, has_columns_to_encode
from torch_adrkte.data.labels import Label, find_pair
from torch_adrkte.data.rows import check_aligned, check_length, count_rows
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.variable import Reader, Variable
from torch_adrkte.data.vetting import Diagnostics, run_checks, vet_pair
from torch_adrkte.devices import choose_device
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel
from torch_adrkte.policies import Chosen, Logged

ROUNDS_PER_ARM = 10
ENOUGH_ROUNDS = 50
DEFAULTS = Settings()


@dataclass(frozen=True, eq=False)
class Experiment:
    """A log in time order, with nothing missing and every length and probability in order."""

    outcomes: Variable
    contexts: Variable | None
    assignment: Assignment
    notes: tuple[str, ...] = ()
    settings: Settings = DEFAULTS

    def __len__(self) -> int:
        return len(self.assignment)

    @property
    def device(self) -> torch.device:
        return self.outcomes.device

    @property
    def width(self) -> int:
        """How many numbers a round's outcome and context hold together."""
        return self.outcomes.width + (0 if self.contexts is None else self.contexts.width)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return run_checks(self.assignment, self.contexts)

    def pair(self, arms: Any) -> tuple[int, int]:
        """The positions of the arms to compare, both drawn and both possible in every round."""
        pair = find_pair(arms, self.assignment.labels)
        for arm in pair:
            self.assignment.check_positivity(arm)
            self.assignment.check_drawn(arm)
        return pair

    def vetted_pair(self, arms: Any) -> tuple[int, int]:
        """:meth:`pair`, unless no test of it could be trusted. It raises the log's warnings."""
        vet_pair(self.diagnostics, pair := self.pair(arms))
        return pair

    def facts(self, pair: tuple[int, int], *notes: str) -> dict[str, Any]:
        """The fields that the result of any test of this pair has."""
        shared = {"n_rounds": len(self), "diagnostics": self.diagnostics}
        return {"arms": self.arms(pair), "notes": (*self.notes, *notes), **shared}

    def arms(self, pair: tuple[int, int]) -> tuple[Label, Label]:
        """The labels of the arms at these positions."""
        return self.assignment.labels[pair[0]], self.assignment.labels[pair[1]]

    def logged(self) -> "Experiment":
        """This log without its policy, which may hold a T x T matrix or a user's closure."""
        assignment = self.assignment
        policy = Chosen(assignment.chosen) if assignment.table is None else Logged(assignment.table)
        return self.but(assignment=replace(assignment, policy=policy))

    def but(self, **changes: Any) -> "Experiment":
        """This log with changes that leave its checks as they are, and so does not rerun them."""
        vars(changed := replace(self, **changes))["diagnostics"] = self.diagnostics
        return changed

    def scalar_outcomes(self, purpose: str) -> Tensor:
        """The outcomes as ``(T,)`` float64, for a ``purpose`` that needs one number a round."""
        if self.outcomes.shape is None or self.outcomes.width != 1:
            raise InputError(
                f"{purpose} needs one number per round, but Y has shape "
                f"{(len(self), *(self.outcomes.shape or ('objects',)))}. Pass one column or a "
                "summary of each outcome.",
                argument="Y",
            )
        return self.outcomes[slice(None)].reshape(-1).double()


def read_experiment(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    settings: Settings,
    *,
    min_rounds: int | None = None,
    stream: Stream | None = None,
    takes_objects: bool = False,
) -> Experiment:
    """Validate a log, or one batch of a ``stream``, which is for the CPU.

    ``min_rounds`` defaults to ten per arm, and at most fifty. ``takes_objects`` lets ``Y`` be text
    or other objects whatever the kernel, for a network that is yet to encode them.
    """
    n_rounds = count_rows(A, "A")
    Y = _row_numbers(Y, settings.outcome_kernel, n_rounds)
    X = _row_numbers(X, settings.context_kernel, n_rounds)
    check_length(count_rows(Y, "Y"), n_rounds, "Y")
    check_rounds(A, pi_matrix, Y=Y, X=X)
    device, notes = choose_device("cpu" if stream else settings.device, Y, X, A, pi_matrix)
    assignment = read_assignment(A, pi_matrix, device, stream)
    if min_rounds is None:
        min_rounds = min(ROUNDS_PER_ARM * len(assignment.labels), ENOUGH_ROUNDS)
    if n_rounds < min_rounds:
        raise InputError(
            f"The log is too short: {n_rounds} rounds are too few to test "
            f"{len(assignment.labels)} arms. Collect at least {min_rounds} rounds."
        )
    outcomes = read_variable(Y, "Y", settings, device, stream, takes_objects)
    contexts = None if X is None else read_variable(X, "X", settings, device, stream)
    notes += assignment.notes
    if contexts is not None and isinstance(contexts.source, EncodedFrame):
        notes += tuple(contexts.source.notes)
    return Experiment(outcomes, contexts, assignment, notes, settings)


def check_rounds(A: Any, pi_matrix: Any, **others: Any) -> None:
    """Refuse arguments whose rows cannot be the same rounds as those of ``A``."""
    for name, values in others.items():
        if values is not None:
            check_length(count_rows(values, name), count_rows(A, "A"), name)
    check_aligned(A=A, **others, pi_matrix=getattr(pi_matrix, "probabilities", pi_matrix))


def read_variable(
    values: Any,
    name: str,
    settings: Settings,
    device: torch.device,
    stream: Stream | None = None,
    takes_objects: bool = False,
) -> Variable:
    """``"Y"`` or ``"X"``, encoded and with nothing missing. X's table may hold categories."""
    kernel, encoder = settings.outcome_kernel, settings.outcome_encoder
    categorical: tuple[int, ...] = ()
    if name == "X":
        kernel, encoder = settings.context_kernel, settings.context_encoder
        known = stream.categorical if stream else None
        if settings.reads_tables and (known or has_columns_to_encode(values)):
            values, categorical = code_rows(values, known) if stream else (EncodedFrame(values), ())
    takes_objects = takes_objects or (kernel is not None and not kernel.radial)
    reader = Reader(name, encoder, settings.batch_size, takes_objects, settings.memory_budget)
    if stream and takes_objects and encoder is None and _holds_sequences(values):
        # Whether sequences happen to be equally long in one batch must not decide their type.
        return Variable(list(values), reader, device)
    variable = replace(reader(values, device), categorical=categorical)
    variable.check_finite()
    return variable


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


def _holds_sequences(values: Any) -> bool:
    holds_objects = isinstance(values, list | tuple) or getattr(values, "dtype", None) == "O"
    return holds_objects and all(
        isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0 for item in values
    )
