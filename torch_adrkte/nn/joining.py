"""Keep batches while their buffers are reused, and join them into one log."""

import copy
from collections.abc import Mapping, Sequence
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from torch_adrkte.data.rows import check_length, count_rows, library_of
from torch_adrkte.data.variable import Reader
from torch_adrkte.exceptions import InputError
from torch_adrkte.policies import Chosen, Fixed, Logged
from torch_adrkte.policies.policy import Policy


def copied(values: Any, name: str) -> Any:
    """``values`` in memory of their own, with no graph."""
    if isinstance(values, Dataset | DataLoader):
        values = Reader(name, allow_objects=True)(values).stored(slice(None))
    return _detached(values)


def copied_design(pi_matrix: Any, n_rounds: int) -> Any:
    """A batch's probabilities, which must be of a form that can be joined to the next one's."""
    if getattr(pi_matrix, "ndim", None) == 0:
        pi_matrix = pi_matrix.item()
    if isinstance(pi_matrix, Real | Fixed):
        return pi_matrix
    if isinstance(pi_matrix, Logged | Chosen):
        own = copied_design(pi_matrix.probabilities, n_rounds)
        return type(pi_matrix)(own, labels=pi_matrix.labels)
    is_policy = isinstance(pi_matrix, Policy) or callable(pi_matrix)
    if is_policy or pi_matrix is None or getattr(pi_matrix, "ndim", 1) > 2:
        raise InputError(
            "pi_matrix must be a batch's own probabilities: one number, (n,) or (n, K), or a "
            "policies.Fixed, Logged or Chosen. A whole policy spans batches; with one, call the "
            "test on the whole log.",
            argument="pi_matrix",
        )
    check_length(count_rows(pi_matrix, "pi_matrix"), n_rounds, "pi_matrix")
    return _detached(pi_matrix)


def joined(parts: Sequence[Any], name: str) -> Any:
    """Batches end to end, in the container that they came in."""
    first = parts[0]
    _check_alike([_form(part) for part in parts], name)
    if first is None:
        return None
    if isinstance(first, Mapping):
        return {key: joined([part[key] for part in parts], name) for key in first}
    if isinstance(first, Tensor):
        return torch.cat([part.to(first.device) for part in parts])
    if isinstance(first, np.ndarray):
        return (np.ma if np.ma.isMaskedArray(first) else np).concatenate(parts)
    if library := library_of(first):
        options = {"ignore_index": True} if library == "pandas" else {}
        return import_module(library).concat(parts, **options)
    return [item for part in parts for item in part]


def joined_design(parts: Sequence[Any]) -> Any:
    """Batches' probabilities, as those of one log."""
    first = parts[0]
    _check_alike([_design_form(part) for part in parts], "pi_matrix")
    if isinstance(first, Real | Fixed):
        return first
    if isinstance(first, Logged | Chosen):
        whole = joined([part.probabilities for part in parts], "pi_matrix")
        return type(first)(whole, labels=first.labels)
    return joined(parts, "pi_matrix")


def _detached(values: Any) -> Any:
    if isinstance(values, Tensor):
        return values.detach().clone()
    if isinstance(values, Mapping):
        return {key: _detached(each) for key, each in values.items()}
    if type(values) in (list, tuple):
        return type(values)(map(_detached, values))
    return copy.deepcopy(values)


def _form(part: Any) -> str:
    """What must be the same in all batches."""
    if part is None:
        return "None"
    if isinstance(part, Mapping):
        return f"a dict of {sorted(map(str, part))}"
    if hasattr(part, "columns"):
        return f"a {library_of(part)} frame of {list(part.columns)}"
    if hasattr(part, "shape"):
        return f"{type(part).__name__} rows of shape {tuple(part.shape[1:])}"
    return "a list"


def _design_form(part: Any) -> str:
    if isinstance(part, Real):
        return f"the fixed design {part}"
    if isinstance(part, Fixed):
        return f"the fixed design {part.probabilities or 'equal'} of the arms {part.labels}"
    if isinstance(part, Policy):
        return f"policies.{type(part).__name__} of the arms {part.labels}"
    return "logged probabilities"


def _check_alike(forms: list[str], name: str) -> None:
    for number, form in enumerate(forms):
        if form != forms[0]:
            fix = " If the probabilities change, pass each round's." if name == "pi_matrix" else ""
            raise InputError(
                f"{name} was {forms[0]} in batch 0, but {form} in batch {number}. Pass it in one "
                f"form throughout, or call reset between logs.{fix}",
                argument=name,
            )
