"""Which batches a training loop steps over, and what it gets for them.

A batch is unusable by chance: it lacks an arm, is short, or overflowed. Anything else is a mistake
that every batch would repeat, and is raised.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.actions import read_actions
from torch_adrkte.data.experiment import Experiment, check_rounds, read_experiment
from torch_adrkte.data.labels import find_pair, read_pair
from torch_adrkte.data.rows import count_rows
from torch_adrkte.data.settings import Settings
from torch_adrkte.devices import off_narrow_device
from torch_adrkte.exceptions import SupportError
from torch_adrkte.inference.split import SMALLEST_FOLD
from torch_adrkte.policies import Chosen, Fixed, Function, Logged, Matrix, Snapshots
from torch_adrkte.policies.policy import Policy, as_probabilities


def fewest_rounds(n_pilot: int | None) -> int:
    """How many rounds make a pilot and something to test."""
    return (n_pilot or SMALLEST_FOLD) + SMALLEST_FOLD


def read_usable(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    unit: Any,
    settings: Settings,
    arms: Any,
    n_pilot: int | None,
) -> Experiment | None:
    """The rounds on which ``arms`` are compared, or None for an unusable batch."""
    check_rounds(A, pi_matrix, Y=Y, X=X, unit=unit)
    if count_rows(A, "A") < fewest_rounds(n_pilot) or _lacks_arm(A, pi_matrix, arms):
        return None
    if not all(each.isfinite().all() for each in _tensors_in([Y, X])):
        return None
    experiment = read_experiment(Y, X, A, pi_matrix, settings, unit, min_rounds=1)
    try:
        experiment = experiment.shared_by(arms)
    except SupportError:
        return None
    # Units and shared rounds leave fewer rounds than there were rows.
    assignment = experiment.assignment
    counts = [assignment.counts[arm] for arm in find_pair(arms, assignment.labels)]
    return experiment if all(counts) and len(experiment) >= fewest_rounds(n_pilot) else None


def attached_zero(sources: list[Any], device: torch.device) -> Tensor:
    """A 0 whose gradient to every tensor in ``sources`` is 0, whatever that tensor holds.

    ``DistributedDataParallel`` waits for a gradient of each parameter in each step.
    """
    zero = torch.zeros((), dtype=torch.float64, device=device)
    for tensor in _tensors_in(sources):
        if tensor.requires_grad:
            # A sum of no entries, where a product with 0 would keep an infinity as NaN.
            zero = zero + off_narrow_device(tensor[None][:0].sum()).to(zero)
    return zero


def _tensors_in(values: Any) -> Iterator[Tensor]:
    if isinstance(values, Tensor):
        yield values
    elif isinstance(values, list | tuple | Mapping):
        for each in values.values() if isinstance(values, Mapping) else values:
            yield from _tensors_in(each)


def _lacks_arm(A: Any, pi_matrix: Any, arms: Any) -> bool:
    """Whether one of the pair was not drawn. A misspelt arm is left for the door to refuse."""
    _, drawn = read_actions(A)
    absent = [] if arms is None else [arm for arm in read_pair(arms) if arm not in drawn]
    if not absent:
        return len(drawn) < 2
    if isinstance(pi_matrix, Policy) and pi_matrix.labels is not None:
        return all(arm in pi_matrix.labels for arm in (*absent, *drawn))
    return len(drawn) + len(absent) <= _most_arms(pi_matrix, count_rows(A, "A"))


def _most_arms(pi_matrix: Any, n_rounds: int) -> float:
    """How many arms the probabilities have room for."""
    if isinstance(pi_matrix, Fixed) and pi_matrix.probabilities is not None:
        return len(pi_matrix.probabilities)
    if isinstance(pi_matrix, Fixed | Chosen | Function) or callable(pi_matrix):
        return float("inf")
    if isinstance(pi_matrix, Logged | Matrix | Snapshots):
        return max(pi_matrix._logged(n_rounds)[0].numel(), 2)
    shape = as_probabilities(pi_matrix).shape
    has_columns = len(shape) == 3 or (len(shape) == 2 and shape[1] != n_rounds)
    return max(shape[-1], 2) if has_columns else 2
