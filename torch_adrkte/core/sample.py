"""The rounds from which bandwidths and landmarks are taken. No random number is drawn."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.data.variable import Variable

# Multiples of the golden ratio fill an interval evenly, and fall in step with no period in a log.
GOLDEN = (math.sqrt(5) - 1) / 2
ENOUGH_UNTIED = 32


def spread(n_rows: int, size: int) -> Tensor:
    """About ``size`` distinct row numbers, in order, spread over ``n_rows``."""
    if n_rows <= size:
        return torch.arange(n_rows, device="cpu")
    return torch.from_numpy(_golden_rows(n_rows, size).copy())


@lru_cache(maxsize=64)
def _golden_rows(n_rows: int, size: int) -> np.ndarray:
    positions = np.arange(size) * GOLDEN % 1
    return np.unique((positions * n_rows).astype(np.int64))


def sample_rounds(variable: Variable, size: int) -> Tensor:
    """Spread rounds, with the rare values added where nearly all are equal, as clicks are."""
    rounds = spread(len(variable), size)
    if len(rounds) == len(variable) or variable.shape is None:
        return rounds
    values = _flat(variable.stored(rounds))
    usual = _commonest_row(values)
    if int((values != usual).any(dim=1).sum()) >= ENOUGH_UNTIED:
        return rounds
    differs = [(_flat(variable.stored(rows)) != usual).any(dim=1) for rows in variable.blocks()]
    rare = torch.cat(differs).nonzero()[:, 0]
    return torch.cat([rounds, rare[spread(len(rare), 2 * ENOUGH_UNTIED)].cpu()]).unique()


def first_distinct(points: Tensor, count: int) -> Tensor:
    """The row numbers at which the first ``count`` distinct rows appear."""
    flat = _flat(points).cpu().double().numpy()
    fingerprints = (flat * np.cos(1 + np.arange(flat.shape[1]))).sum(axis=1)
    _, firsts = np.unique(fingerprints, return_index=True)
    return torch.from_numpy(np.sort(firsts)[:count])


def _commonest_row(values: Tensor) -> Tensor:
    """Among a few rows, the one that most of them equal."""
    few = values[spread(len(values), 8)]
    return few[(few[:, None] == few).all(dim=2).sum(dim=1).argmax()]


def _flat(values: Tensor) -> Tensor:
    return values.detach().reshape(len(values), -1)
