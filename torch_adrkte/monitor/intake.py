"""From the rows of an update to rounds: all of them, or each unit's first."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset, Subset

from torch_adrkte.data.assignment import Stream, _as_policy
from torch_adrkte.data.experiment import check_rounds
from torch_adrkte.data.labels import sorted_labels
from torch_adrkte.data.loaders import loader_at
from torch_adrkte.data.rows import count_rows, is_frame, library_of
from torch_adrkte.exceptions import InputError
from torch_adrkte.messages import Message, Wording
from torch_adrkte.monitor.batch import Batch, read_batch
from torch_adrkte.monitor.plan import Plan
from torch_adrkte.monitor.roster import Roster, hash_ids
from torch_adrkte.monitor.state import State, advance
from torch_adrkte.policies import Chosen, Fixed, Logged
from torch_adrkte.policies.policy import Policy, ReplayablePolicy
from torch_adrkte.text import quoted

WORDING = Wording({"pi_matrix": "propensity", "list_labels": "Monitor(labels=[...])"})


@dataclass(frozen=True, eq=False)
class Intake:
    """The checked rows of an update."""

    n_rows: int
    rounds: np.ndarray
    """The rows that are rounds, in order."""
    batch: Batch | None = None
    """Those rounds, if there are any."""
    hashes: np.ndarray | None = None
    """Their units, if the rows have ids."""

    @property
    def notes(self) -> tuple[str, ...]:
        return () if self.batch is None else self.batch.notes


def read_intake(Y: Any, X: Any, A: Any, propensity: Any, unit: Any, state: State) -> Intake:
    """Validate the arguments of ``update``. Of a row that is passed over, only the id is read."""
    if _is_one_label(A):
        X = None if X is None else _one_context(X, state.plan.settings.reads_tables)
        Y, A, propensity = _one(Y), _one(A), _one_probability(propensity)
        unit = None if unit is None else _one(unit)
    n_rows, hashes = count_rows(A, "A"), None
    rounds = np.arange(n_rows)
    with _in_callers_terms(rounds):
        check_rounds(A, propensity if n_rows else None, Y=Y, X=X, unit=unit)
        if n_rows == 0:
            return Intake(0, rounds)
        _check_units_throughout(unit, state)
        _check_whose(propensity, state.plan)
        if unit is not None:
            hashes = hash_ids(unit)
            rounds = (state.roster or Roster()).newcomers(hashes)
            hashes = hashes[rounds]
        if len(rounds) == 0:
            return Intake(n_rows, rounds, None, hashes)
        if len(rounds) < n_rows:
            propensity = _probabilities_at(propensity, rounds, n_rows, state.plan)
            Y, X, A = _values_at(Y, rounds, "Y"), _values_at(X, rounds, "X"), _values_at(A, rounds)
    with _in_callers_terms(rounds):
        batch = read_batch(Y, X, A, propensity, state.plan, state.forms)
    return Intake(n_rows, rounds, batch, hashes)


def take_in(state: State, intake: Intake, rows: range) -> tuple[State, np.ndarray]:
    """The state after the next ``rows`` of an intake, and the log e-value after each of them."""
    first, stop = intake.rounds.searchsorted([rows.start, rows.stop]).tolist()
    path = np.array([state.ledger.log_evalue])
    if intake.batch is not None:
        state, log_evalues = advance(state, intake.batch, range(first, stop))
        path = np.append(path, log_evalues.numpy())
    if intake.hashes is None:
        return state, path[1:]
    roster = (state.roster or Roster()).extended(intake.hashes[first:stop], len(rows))
    n_played = intake.rounds[first:stop].searchsorted(np.arange(rows.start, rows.stop), "right")
    return replace(state, roster=roster), path[n_played]


def _check_units_throughout(unit: Any, state: State) -> None:
    if state.ledger.n_rounds and (unit is None) != (state.roster is None):
        raise InputError._about(
            "unit",
            "{argument} is {state}, unlike in the earlier updates, so a unit that returns could "
            "not be recognized. Pass ids in every update or in none; to change, run the whole log "
            "through a new monitor.",
            state="None" if unit is None else "given",
        )


def _check_whose(propensity: Any, plan: Plan) -> None:
    """``Fixed(0.9)`` is the last label's probability, but a bare 0.9 is the first arm's."""
    if not isinstance(propensity, Fixed) or propensity.labels is not None:
        return
    last = (plan.labels or sorted_labels(plan.arms))[-1]
    if propensity.probabilities not in (None, (0.5, 0.5)) and last != plan.arms[0]:
        raise InputError(
            f"propensity could be the probability of arm {quoted(plan.arms[0])}, as a bare number "
            f"is here, or of arm {quoted(last)}, as in the other tests. Name the arms, as in "
            "policies.Fixed({'old': 0.9, 'new': 0.1}).",
            argument="propensity",
        )


@contextmanager
def _in_callers_terms(rows: np.ndarray) -> Iterator[None]:
    """Word errors for ``update``. The block's rows are these ``rows`` of the caller's."""
    try:
        yield
    except InputError as error:
        if error.row is not None and error.row < len(rows):
            error.row = int(rows[error.row])
        if isinstance(text := error.args[0], Message):
            moved = {} if error.row is None else {"row": error.row}
            error.args = (WORDING.fill(text.template, {**text.values, **moved}),)
        error.argument = "propensity" if error.argument == "pi_matrix" else error.argument
        raise


def _values_at(values: Any, rows: np.ndarray, name: str = "A") -> Any:
    """Some rows, in a container that the door reads as it would the whole."""
    if values is None:
        return None
    if isinstance(values, Tensor):
        return values.index_select(0, torch.from_numpy(rows).to(values.device))
    if isinstance(values, DataLoader):
        return loader_at(values, rows.tolist(), name)
    if isinstance(values, Mapping):
        return {key: _values_at(field, rows) for key, field in values.items()}
    if isinstance(values, Dataset):
        return Subset(values, rows.tolist())
    if isinstance(values, np.ndarray) or library_of(values):
        return getattr(values, "iloc", values)[rows]
    if hasattr(values, "__array__"):
        return np.asarray(values)[rows]
    return [values[row] for row in rows.tolist()]


def _probabilities_at(propensity: Any, rows: np.ndarray, n_rows: int, plan: Plan) -> Any:
    policy = _as_policy(propensity, n_rows, plan.arms, Stream(plan.arms, plan.labels))
    # Once rows are picked, a wrong length no longer shows.
    policy._logged(n_rows)
    if isinstance(policy, ReplayablePolicy):
        return policy._at(torch.from_numpy(rows))
    assert isinstance(policy, Chosen | Logged)
    picked = _values_at(policy.probabilities, rows)
    # A bare column is the first arm's, so it has to stay bare.
    return type(policy)(picked, labels=policy.labels) if policy is propensity else picked


def _is_one_label(A: Any) -> bool:
    return isinstance(A, str | bytes) or getattr(A, "ndim", 1) == 0 or not hasattr(A, "__len__")


def _one(value: Any) -> Any:
    return value[None] if isinstance(value, Tensor | np.ndarray) else [value]


def _one_context(X: Any, as_table: bool) -> Any:
    if is_frame(X):
        return X
    if as_table and (isinstance(X, Mapping) or library_of(X) == "pandas"):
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
