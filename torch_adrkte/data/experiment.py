"""The door: the four leading arguments of every test and of the monitor, validated once."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.assignment import Assignment, Stream, read_assignment
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.frames import EncodedFrame, code_rows, has_columns_to_encode
from torch_adrkte.data.labels import Label, find_pair
from torch_adrkte.data.rows import check_aligned, check_length, count_rows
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

    def arms(self, pair: tuple[int, int]) -> tuple[Label, Label]:
        """The labels of the arms at these positions."""
        return self.assignment.labels[pair[0]], self.assignment.labels[pair[1]]

    def logged(self) -> "Experiment":
        """This log without its policy, which may hold a T x T matrix or a user's closure."""
        assignment = self.assignment
        policy = Chosen(assignment.chosen) if assignment.table is None else Logged(assignment.table)
        return replace(self, assignment=replace(assignment, policy=policy))

    def scalar_outcomes(self, purpose: str) -> Tensor:
        """The outcomes as ``(T,)`` float64, for a ``purpose`` that needs one number a round."""
        if self.outcomes.shape is None or self.outcomes.width != 1:
            raise InputError.about(
                "Y",
                "{purpose} needs one number per round, but {argument} has shape {shape}. Pass one "
                "column or a summary of each outcome.",
                purpose=purpose,
                shape=(len(self), *(self.outcomes.shape or ("objects",))),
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
    """Validate a log, or one batch of a ``stream``.

    ``min_rounds`` defaults to ten per arm, and at most fifty. ``takes_objects`` lets ``Y`` be text
    or other objects whatever the kernel, for a network that is yet to encode them.
    """
    n_rounds = count_rows(A, "A")
    Y = _row_numbers(Y, settings.outcome_kernel, n_rounds)
    X = _row_numbers(X, settings.context_kernel, n_rounds)
    check_length(count_rows(Y, "Y"), n_rounds, "Y")
    check_rounds(A, pi_matrix, Y=Y, X=X)
    device, notes = choose_device(settings.device, Y, X, A, pi_matrix)
    assignment = read_assignment(A, pi_matrix, device, stream)
    if min_rounds is None:
        min_rounds = min(ROUNDS_PER_ARM * len(assignment.labels), ENOUGH_ROUNDS)
    if n_rounds < min_rounds:
        raise InputError(
            f"The log is too short: {n_rounds} rounds are too few to test "
            f"{len(assignment.labels)} arms. Collect at least {min_rounds} rounds."
        )
    outcomes = read_outcomes(Y, settings, device, stream, takes_objects)
    contexts = read_contexts(X, settings, device, stream)
    notes += assignment.notes
    if contexts is not None and isinstance(contexts.source, EncodedFrame):
        notes += tuple(contexts.source.notes)
    return Experiment(outcomes, contexts, assignment, notes)


def check_rounds(A: Any, pi_matrix: Any, **others: Any) -> None:
    """Refuse arguments whose rows cannot be the same rounds as those of ``A``."""
    for name, values in others.items():
        if values is not None:
            check_length(count_rows(values, name), count_rows(A, "A"), name)
    check_aligned(A=A, **others, pi_matrix=getattr(pi_matrix, "probabilities", pi_matrix))


def read_outcomes(
    Y: Any,
    settings: Settings,
    device: torch.device,
    stream: Stream | None = None,
    takes_objects: bool = False,
) -> Variable:
    """The outcomes, encoded and with nothing missing."""
    takes_objects = takes_objects or _is_of_objects(settings.outcome_kernel)
    reader = _reader("Y", settings.outcome_encoder, takes_objects, settings)
    return _variable(Y, reader, device, stream)


def read_contexts(
    X: Any, settings: Settings, device: torch.device, stream: Stream | None = None
) -> Variable | None:
    """The contexts likewise. A table may have columns of categories and dates."""
    if X is None:
        return None
    reader = _reader(
        "X", settings.context_encoder, _is_of_objects(settings.context_kernel), settings
    )
    categorical: tuple[int, ...] = ()
    if reads_tables(settings) and (has_columns_to_encode(X) or (stream and stream.categorical)):
        X, categorical = code_rows(X, stream.categorical) if stream else (EncodedFrame(X), ())
    return replace(_variable(X, reader, device, stream), categorical=categorical)


def reads_tables(settings: Settings) -> bool:
    """Whether the door turns a table of contexts into numbers, as no code of the user's does."""
    return settings.context_encoder is None and not _is_of_objects(settings.context_kernel)


def _is_of_objects(kernel: Kernel | None) -> bool:
    return kernel is not None and not kernel.radial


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


def _reader(name: str, encoder: Encoder | None, takes_objects: bool, settings: Settings) -> Reader:
    return Reader(name, encoder, settings.batch_size, takes_objects, settings.memory_budget)


def _variable(values: Any, reader: Reader, device: torch.device, stream: Stream | None) -> Variable:
    if stream and reader.allow_objects and reader.encoder is None and _holds_sequences(values):
        # Whether sequences happen to be equally long in one batch must not decide their type.
        return Variable(list(values), reader, device)
    variable = reader(values, device)
    variable.check_finite()
    return variable


def _holds_sequences(values: Any) -> bool:
    holds_objects = isinstance(values, list | tuple) or getattr(values, "dtype", None) == "O"
    return holds_objects and all(
        isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0 for item in values
    )
