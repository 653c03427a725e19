"""The door: the four leading arguments of every test and of the monitor, validated once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.assignment import Assignment, Stream, read_assignment
from torch_adrkte.data.availability import FEWEST_SHARED, shared_rounds, too_few_shared
from torch_adrkte.data.categories import categories_of, find_categories
from torch_adrkte.data.draws import describe_units, read_draws, warn_of_large_units
from torch_adrkte.data.frames import EncodedFrame, code_rows, has_columns_to_encode
from torch_adrkte.data.labels import Label, find_pair
from torch_adrkte.data.rows import check_aligned, check_length, count_rows, library_of
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.support import measure_support
from torch_adrkte.data.variable import Reader, Variable
from torch_adrkte.data.vetting import Diagnostics, run_checks, vet_pair
from torch_adrkte.devices import choose_device, move
from torch_adrkte.exceptions import InputError, SupportError
from torch_adrkte.kernels import Kernel
from torch_adrkte.text import all_quoted, sentence

ROUNDS_PER_ARM = 10
ENOUGH_ROUNDS = 50
DEFAULTS = Settings()
ALWAYS_OFFERED = (
    "Only the drawn arm's probability is logged, so this assumes that the compared arms could be "
    "drawn in every round."
)
SHARED = "Arms {} were compared on the {:,} of {:,} rows in which both could be drawn."


@dataclass(frozen=True, eq=False)
class Experiment:
    """A log in time order, with nothing missing and every length and probability in order.

    Its length counts rounds, which are draws. ``outcomes`` has an entry for each of their rows,
    which are more where the arm was drawn once for a unit.
    """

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
        return run_checks(self.assignment, self.contexts, self.settings.rounds)

    @property
    def sizes(self) -> dict[str, Any]:
        """How many rows and units are in use, under the names that results give them."""
        layout = self.assignment.layout
        units = {} if layout is None or layout.units is None else {"n_units": layout.n_units}
        return {"n_rounds": len(self.outcomes), **units}

    def as_given(self, values: Tensor) -> Tensor:
        """``(..., n)`` values of the rows in use, at the user's own rows. The others get 0."""
        if self.outcomes.index is None:
            return values
        given = values.new_zeros(*values.shape[:-1], len(self.outcomes.source))
        return given.index_copy(-1, move(self.outcomes.index, values.device), values)

    def shared_by(self, arms: Any) -> "Experiment":
        """The rounds on which two arms are compared: all, or those that could have drawn both."""
        assignment = self.assignment
        if self.settings.rounds == "all" or assignment.table is None:
            return self
        pair = find_pair(arms, assignment.labels)
        rounds = shared_rounds(assignment.table, pair)
        if len(rounds) == len(self):
            return self
        if len(rounds) < FEWEST_SHARED:
            raise SupportError(
                f"{sentence(too_few_shared(self.arms(pair), len(rounds)))}. Arms that were on "
                "offer at different times, or to different people, cannot be compared."
            )
        return self.at(rounds)

    def at(self, rounds: np.ndarray) -> "Experiment":
        """These rounds alone, which must be chosen by what was known before each draw."""
        part = self.laid_out(self.assignment.at(rounds))
        support = measure_support(part.assignment, self.settings.rounds)
        vars(part)["diagnostics"] = replace(self.diagnostics, arms=support)
        return part

    def laid_out(self, assignment: Assignment) -> "Experiment":
        """This log's rows, arranged as the rounds of ``assignment``."""
        if (layout := assignment.layout) is None:
            return self
        contexts = None if self.contexts is None else self.contexts.at(layout.firsts)
        outcomes = self.outcomes.at(layout.rows)
        return replace(self, outcomes=outcomes, contexts=contexts, assignment=assignment)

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
        if (n_used := len(self.outcomes)) < (n_given := len(self.outcomes.source)):
            notes = SHARED.format(all_quoted(self.arms(pair)), n_used, n_given), *notes
        if self.assignment.table is None:
            notes = ALWAYS_OFFERED, *notes
        shared = {**self.sizes, "diagnostics": self.diagnostics}
        return {"arms": self.arms(pair), "notes": (*self.notes, *notes), **shared}

    def arms(self, pair: tuple[int, int]) -> tuple[Label, Label]:
        """The labels of the arms at these positions."""
        return self.assignment.labels[pair[0]], self.assignment.labels[pair[1]]

    def logged(self) -> "Experiment":
        """This log without its policy, which may hold a T x T matrix or a user's closure."""
        return self.but(assignment=self.assignment.logged())

    def but(self, **changes: Any) -> "Experiment":
        """This log with changes that leave its checks as they are, and so does not rerun them."""
        vars(changed := replace(self, **changes))["diagnostics"] = self.diagnostics
        return changed

    def scalar_outcomes(self, purpose: str) -> Tensor:
        """Each row's outcome in float64, for a ``purpose`` that needs one number."""
        if categories_of(self.outcomes) is not None:
            raise InputError(
                f"{purpose} needs numbers, but Y holds categories. Use category_shares.",
                argument="Y",
            )
        if self.outcomes.shape is None or self.outcomes.width != 1:
            raise InputError(
                f"{purpose} needs one number per round, but Y has shape "
                f"{(len(self.outcomes), *(self.outcomes.shape or ('objects',)))}. Pass one column "
                "or a summary of each outcome.",
                argument="Y",
            )
        return self.outcomes[slice(None)].reshape(-1).double()


def read_experiment(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    settings: Settings,
    unit: Any = None,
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
    check_rounds(A, pi_matrix, Y=Y, X=X, unit=unit)
    device, notes = choose_device("cpu" if stream else settings.device, Y, X, A, pi_matrix)
    if stream is None:
        assignment = read_draws(A, pi_matrix, unit, device)
    else:
        assignment = read_assignment(A, pi_matrix, device, stream)
    if min_rounds is None:
        min_rounds = min(ROUNDS_PER_ARM * len(assignment.labels), ENOUGH_ROUNDS)
    if len(assignment) < min_rounds:
        draws = "units" if assignment.is_grouped else "rounds"
        raise InputError(
            f"The log is too short: {len(assignment)} {draws} are too few to test "
            f"{len(assignment.labels)} arms. Collect at least {min_rounds} {draws}."
        )
    outcomes = read_variable(Y, "Y", settings, device, stream, takes_objects)
    contexts = None if X is None else read_variable(X, "X", settings, device, stream)
    if settings.weighting == "row":
        warn_of_large_units(assignment)
    notes += (*assignment.notes, *describe_units(assignment, settings.weighting))
    notes += () if contexts is None else contexts.notes
    return Experiment(outcomes, contexts, assignment, notes, settings).laid_out(assignment)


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
    notes: list[str] = []
    if name == "X":
        kernel, encoder = settings.context_kernel, settings.context_encoder
        known = stream.categorical if stream else None
        if settings.reads_tables and (known or has_columns_to_encode(values)):
            if stream:
                values, categorical, notes = code_rows(values, known)
            else:
                values = EncodedFrame(values)
                notes = values.notes
    takes_objects = takes_objects or (kernel is not None and not kernel.radial)
    reader = Reader(name, encoder, settings.batch_size, takes_objects, settings.memory_budget)
    is_bare = name == "Y" and stream is None and encoder is None and not takes_objects
    if is_bare and (categories := find_categories(values, reader, device)) is not None:
        return categories
    if stream and takes_objects and encoder is None and _holds_sequences(values):
        # Whether sequences happen to be equally long in one batch must not decide their type.
        return Variable(list(values), reader, device)
    columns = getattr(values, "columns", ()) if is_bare and library_of(values) else ()
    names = tuple(columns) if all(isinstance(each, str) for each in columns) else ()
    variable = reader(values, device)
    variable = replace(variable, categorical=categorical, notes=tuple(notes), names=names)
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
