"""What a stream adds to the door's rules: one form throughout, and the floor."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.assignment import Assignment, Stream
from torch_adrkte.data.experiment import read_experiment, read_variable
from torch_adrkte.data.labels import find_arm
from torch_adrkte.data.rows import first_row, is_frame
from torch_adrkte.data.variable import Variable
from torch_adrkte.devices import CPU
from torch_adrkte.exceptions import InputError
from torch_adrkte.monitor.plan import Plan
from torch_adrkte.monitor.stretch import Draws, Stretch, Values
from torch_adrkte.text import all_quoted, quoted


@dataclass(frozen=True)
class Form:
    """What a variable looked like in the first round, and so must in every round."""

    shape: tuple[int, ...] | None
    """Of one round's value, once encoded; None for objects."""
    columns: tuple[str, ...] | None = None
    categorical: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        return 1 if self.shape is None else math.prod(self.shape)


Forms = tuple[Form, Form | None]
"""The outcomes' form and the contexts'."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Checked rounds, still in the user's memory, with what they settle about the stream."""

    outcomes: Variable
    contexts: Variable | None
    draws: Draws
    plan: Plan
    forms: Forms
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.outcomes)

    def __getitem__(self, rows: slice) -> Stretch:
        contexts = None if self.contexts is None else _values(self.contexts, rows)
        return Stretch(_values(self.outcomes, rows), contexts, self.draws[rows])


def read_batch(Y: Any, X: Any, A: Any, propensity: Any, plan: Plan, forms: Forms | None) -> Batch:
    """Validate one or more rounds."""
    known_outcomes, known_contexts = forms or (None, None)
    if forms is not None and (X is None) != (known_contexts is None):
        raise InputError._about(
            "X",
            "{argument} is {state}, unlike in the earlier rounds. Pass contexts in every round or "
            "in none.",
            state="None" if X is None else "given",
        )
    _check_headers(X, known_contexts, "X")
    stream = Stream(plan.arms, plan.labels, known_contexts.categorical if known_contexts else None)
    log = read_experiment(Y, X, A, propensity, plan.settings, min_rounds=1, stream=stream)
    draws = _draws(log.assignment, plan)
    context_form = None if log.contexts is None else _settle(X, log.contexts, known_contexts)
    forms = _settle(Y, log.outcomes, known_outcomes), context_form
    if log.assignment.is_order_assumed and len(log.assignment.labels) > 2:
        # Later batches may not show every arm.
        plan = replace(plan, labels=log.assignment.labels)
    return Batch(log.outcomes, log.contexts, draws, plan, forms, log.notes)


def outcome_blocks(Y: Any, plan: Plan, form: Form) -> list[Values]:
    """Outcomes to evaluate the witness at."""
    outcomes = read_variable(Y, "Y", plan.settings, CPU, Stream(plan.arms, plan.labels))
    _settle(Y, outcomes, form)
    return [_values(outcomes, rows) for rows in outcomes.blocks()]


def _draws(assignment: Assignment, plan: Plan) -> Draws:
    """The pair's draws. A round in which either arm is under the floor is refused."""
    places = [find_arm(arm, assignment.labels, "arms") for arm in plan.arms]
    drawn, chosen, table = assignment.drawn(places), assignment.chosen, assignment.table
    if table is None:
        # Whatever is not the drawn arm's must cover the floors of the pair's other arms.
        most = torch.where(drawn, chosen, (1 - chosen) / (~drawn).sum(dim=0))
        least = chosen.new_full(drawn.shape, plan.lowest)
    else:
        least = table.T[places]
        # A row that rounding left short of 1, as 0.333 three times, does not break the floor.
        most = least / table.sum(dim=1).clamp_max(1)
    if (row := first_row((most < plan.lowest).T)) is not None:
        arm = int(most[:, row].argmin())
        raise InputError._about(
            "pi_matrix",
            "{argument} gives arm {arm} probability {bound}{size:.6g}{at_row}, under the floor of "
            "{floor:g} that {min_propensity} declares. None of these rounds was used. Check the "
            "probabilities, or run the whole log through a new monitor with a lower floor.",
            arm=quoted(plan.arms[arm]),
            bound="at most " if table is None and not drawn[arm, row] else "",
            size=float(most[arm, row]),
            floor=plan.min_propensity,
            row=row,
            column=places[arm],
        )
    return Draws(drawn, chosen, least)


def _values(variable: Variable, rows: slice) -> Values:
    values = variable[rows]
    if not isinstance(values, Tensor):
        return copy.deepcopy(values)
    if variable.reader.allow_objects:
        return values.detach()
    return values.detach().reshape(len(values), -1).double()


def _settle(values: Any, variable: Variable, known: Form | None) -> Form:
    form = Form(variable.shape, _headers(values), variable.categorical)
    if known is None:
        return form
    _check_headers(values, known, variable.name)
    is_flattened = not variable.reader.allow_objects
    if form.shape != known.shape and not (is_flattened and _sides(form) == _sides(known)):
        new, old = ("objects" if f.shape is None else f"shape {f.shape}" for f in (form, known))
        raise InputError._about(
            variable.name,
            "{argument} holds {new} in each round, but the earlier rounds held {old}. Pass every "
            "round in the same form.",
            new=new,
            old=old,
        )
    return known


def _sides(form: Form) -> list[int]:
    return [side for side in form.shape or () if side != 1]


def _headers(values: Any) -> tuple[str, ...] | None:
    if not is_frame(values) or type(values.columns).__name__ == "RangeIndex":
        return None
    return tuple(map(str, values.columns))


def _check_headers(values: Any, known: Form | None, name: str) -> None:
    headers = _headers(values)
    if headers is not None and known is not None and known.columns not in (None, headers):
        raise InputError._about(
            name,
            "{argument} has the columns {new}, but the earlier rounds had {old}. Pass the same "
            "columns in the same order.",
            new=all_quoted(headers),
            old=all_quoted(known.columns or ()),
        )
