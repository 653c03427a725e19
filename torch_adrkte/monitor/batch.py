"""The monitor's door: a round or a batch, checked in full before any of it is used."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.arrays import check_aligned, count_rows, is_frame, library_of
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.frames import has_columns_to_encode
from torch_adrkte.data.variable import Reader, Variable
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel
from torch_adrkte.monitor.draws import read_draws
from torch_adrkte.monitor.plan import Plan
from torch_adrkte.monitor.stretch import Draws, Stretch, Values
from torch_adrkte.monitor.tables import encode_table
from torch_adrkte.policies import Chosen, Logged
from torch_adrkte.policies.policy import Policy

CPU = torch.device("cpu")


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

    def __len__(self) -> int:
        return len(self.outcomes)

    def __getitem__(self, rows: slice) -> Stretch:
        contexts = None if self.contexts is None else _values(self.contexts, rows)
        return Stretch(_values(self.outcomes, rows), contexts, self.draws[rows])


def read_batch(
    Y: Any, X: Any, A: Any, propensity: Any, plan: Plan, forms: Forms | None
) -> Batch | None:
    """Validate the arguments of ``update``. None stands for a batch without rounds."""
    settings = plan.settings
    if _is_one_label(A):
        X = None if X is None else _one_context(X, _reads_tables(plan))
        Y, A, propensity = _one(Y), _one(A), _one_probability(propensity)
    n_rounds = count_rows(A, "A")
    for name, values in (("Y", Y), ("X", X)):
        if (name == "Y" or values is not None) and count_rows(values, name) != n_rounds:
            raise InputError(
                f"{name} has {len(values)} rows but A has {n_rounds}: the lengths must match. "
                "For one round, pass A as a single label."
            )
    if n_rounds == 0:
        return None
    check_aligned(A=A, Y=Y, X=X, propensity=getattr(propensity, "probabilities", propensity))
    if forms is not None and (X is None) != (forms[1] is None):
        raise InputError(
            f"X is {'None' if X is None else 'given'}, unlike in the earlier rounds. Pass "
            "contexts in every round or in none."
        )
    draws, labels = read_draws(A, propensity, plan)
    outcomes = _variable(Y, "Y", settings.outcome_kernel, settings.outcome_encoder, plan)
    outcome_form = _settle(Form(outcomes.shape, _columns(Y)), forms and forms[0], outcomes)
    contexts, context_form = (None, None) if X is None else _contexts(X, plan, forms and forms[1])
    plan = replace(plan, labels=labels)
    return Batch(outcomes, contexts, draws, plan, (outcome_form, context_form))


def read_outcomes(Y: Any, plan: Plan, form: Form) -> list[Values]:
    """Outcomes to evaluate the witness at, in blocks."""
    settings = plan.settings
    outcomes = _variable(Y, "Y", settings.outcome_kernel, settings.outcome_encoder, plan)
    _settle(Form(outcomes.shape, _columns(Y)), form, outcomes)
    return [_values(outcomes, rows) for rows in outcomes.blocks()]


def _contexts(X: Any, plan: Plan, known: Form | None) -> tuple[Variable, Form]:
    columns, settings = _columns(X), plan.settings
    categorical: tuple[int, ...] = ()
    if known is not None:
        _check_columns(columns, known, "X")
    if _reads_tables(plan) and (has_columns_to_encode(X) or (known and known.categorical)):
        X, categorical = encode_table(X, None if known is None else known.categorical)
    contexts = _variable(X, "X", settings.context_kernel, settings.context_encoder, plan)
    return contexts, _settle(Form(contexts.shape, columns, categorical), known, contexts)


def _reads_tables(plan: Plan) -> bool:
    kernel = plan.settings.context_kernel
    return plan.settings.context_encoder is None and (kernel is None or kernel.radial)


def _variable(
    values: Any, name: str, kernel: Kernel | None, encoder: Encoder | None, plan: Plan
) -> Variable:
    takes_objects = kernel is not None and not kernel.radial
    reader = Reader(name, encoder, plan.settings.batch_size, takes_objects)
    if takes_objects and encoder is None and _holds_sequences(values):
        # Whether sequences happen to be equally long in one batch must not decide their type.
        return Variable(list(values), reader, CPU)
    variable = reader(values, CPU)
    variable.check_finite()
    return variable


def _holds_sequences(values: Any) -> bool:
    holds_objects = isinstance(values, list | tuple) or getattr(values, "dtype", None) == "O"
    return holds_objects and all(
        isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0 for item in values
    )


def _values(variable: Variable, rows: slice) -> Values:
    values = variable[rows]
    if not isinstance(values, Tensor):
        return copy.deepcopy(values)
    if variable.reader.allow_objects:
        return values.detach()
    return values.detach().reshape(len(values), -1).double()


def _settle(form: Form, known: Form | None, variable: Variable) -> Form:
    if known is None:
        return form
    _check_columns(form.columns, known, variable.name)
    is_flattened = not variable.reader.allow_objects
    if form.shape != known.shape and not (is_flattened and _sides(form) == _sides(known)):
        new, old = ("objects" if f.shape is None else f"shape {f.shape}" for f in (form, known))
        raise InputError(
            f"{variable.name} holds {new} in each round, but the earlier rounds held {old}. "
            "Pass every round in the same form."
        )
    return known


def _sides(form: Form) -> list[int]:
    return [side for side in form.shape or () if side != 1]


def _columns(values: Any) -> tuple[str, ...] | None:
    if not is_frame(values) or type(values.columns).__name__ == "RangeIndex":
        return None
    return tuple(map(str, values.columns))


def _check_columns(columns: tuple[str, ...] | None, known: Form, name: str) -> None:
    if columns is not None and known.columns is not None and columns != known.columns:
        raise InputError(
            f"{name} has the columns {list(columns)!r:.200}, but the earlier rounds had "
            f"{list(known.columns)!r:.200}. Pass the same columns in the same order."
        )


def _is_one_label(A: Any) -> bool:
    return isinstance(A, str | bytes) or getattr(A, "ndim", 1) == 0 or not hasattr(A, "__len__")


def _one(value: Any) -> Any:
    return value[None] if isinstance(value, Tensor | np.ndarray) else [value]


def _one_context(X: Any, reads_tables: bool) -> Any:
    if is_frame(X):
        return X
    if reads_tables and (isinstance(X, Mapping) or library_of(X) == "pandas"):
        import pandas as pd

        return pd.DataFrame([dict(X) if hasattr(X, "keys") else X])
    return _one(X)


def _one_probability(propensity: Any) -> Any:
    if isinstance(propensity, Chosen | Logged):
        return type(propensity)(
            _one_probability(propensity.probabilities), labels=propensity.labels
        )
    if propensity is None or isinstance(propensity, Policy) or is_frame(propensity):
        return propensity
    if library_of(propensity) == "pandas":
        return propensity.to_frame().T
    return _one(propensity)
