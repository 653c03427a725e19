"""The outcome values at which distribution functions are estimated."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

FEWEST_THRESHOLDS = 4
SHARE_FOR_ATOMS = 0.5


class Thresholds(NamedTuple):
    """``(m,)`` increasing values. The first is -inf, and the last the largest outcome."""

    values: Tensor
    following: Tensor
    """The next outcome seen, or inf. Up to there, ``Y <= y`` is the same event in the log."""


def choose_thresholds(outcomes: Tensor, drawn: Tensor, most: int) -> Thresholds:
    """Take -inf, and at most ``most`` outcomes of the two arms that ``(2, T)`` ``drawn`` marks."""
    samples = [outcomes[is_drawn].cpu().numpy() for is_drawn in drawn]
    distinct, positions = np.unique(np.concatenate(samples), return_inverse=True)
    if len(distinct) <= most:
        chosen = np.arange(len(distinct))
    else:
        # The arms count equally, or a scarce arm's range would get few thresholds.
        shares = np.concatenate([np.full(len(sample), 0.5 / len(sample)) for sample in samples])
        chosen = _spread_over(np.bincount(positions, shares), most)
    values = np.append(-np.inf, distinct[chosen])
    following = np.append(distinct, np.inf)[np.append(0, chosen + 1)]
    return Thresholds(torch.from_numpy(values), torch.from_numpy(following))


def _spread_over(masses: np.ndarray, most: int) -> np.ndarray:
    """Positions of each large atom, the value below it, and even quantiles of the remainder."""
    atoms = np.flatnonzero(masses > 2 / (SHARE_FOR_ATOMS * most))
    fixed = np.unique(np.concatenate([atoms, (atoms - 1).clip(0), [len(masses) - 1]]))
    rest = np.delete(np.arange(len(masses)), fixed)
    cumulative = masses[rest].cumsum()
    levels = np.linspace(0, cumulative[-1], most - len(fixed) + 2)[1:-1]
    return np.union1d(fixed, rest[np.searchsorted(cumulative, levels)])
