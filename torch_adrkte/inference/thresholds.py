"""The outcome values at which distribution functions are estimated."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

FEWEST_THRESHOLDS = 4
SHARE_FOR_ATOMS = 0.5


class Thresholds(NamedTuple):
    """``(m,)`` increasing values. The first is -inf, and the last the largest outcome."""

    values: Tensor
    following: Tensor
    """The next outcome seen, or inf. Up to there, ``Y <= y`` is the same event in the log."""


def choose_thresholds(outcomes: Tensor, drawn: Tensor, most: int) -> Thresholds:
    """Take -inf, and at most ``most`` outcomes of the two arms that ``(2, T)`` ``drawn`` marks."""
    samples = [outcomes[is_drawn] for is_drawn in drawn]
    distinct, positions = torch.cat(samples).unique(return_inverse=True)
    if len(distinct) <= most:
        chosen = torch.arange(len(distinct), device=distinct.device)
    else:
        # The arms count equally, or a scarce arm's range would get few thresholds.
        shares = torch.cat([torch.full_like(sample, 0.5 / len(sample)) for sample in samples])
        chosen = _spread_over(torch.zeros_like(distinct).index_add_(0, positions, shares), most)
    values = pad(distinct[chosen], (1, 0), value=-math.inf)
    following = pad(distinct, (0, 1), value=math.inf)[pad(chosen + 1, (1, 0))]
    return Thresholds(values.cpu(), following.cpu())


def _spread_over(masses: Tensor, most: int) -> Tensor:
    """Positions of each large atom, the value below it, and even quantiles of the remainder."""
    is_atom = masses > 2 / (SHARE_FOR_ATOMS * most)
    is_fixed = is_atom | pad(is_atom[1:], (0, 1), value=True)
    fixed, rest = is_fixed.nonzero()[:, 0], (~is_fixed).nonzero()[:, 0]
    cumulative = masses[rest].cumsum(dim=0)
    levels = torch.from_numpy(np.linspace(0, float(cumulative[-1]), most - len(fixed) + 2)[1:-1])
    return torch.cat([fixed, rest[torch.searchsorted(cumulative, levels.to(masses))]]).unique()
