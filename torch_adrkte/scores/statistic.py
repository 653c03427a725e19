"""Weighted scores, summed to a statistic that is standard normal under the null."""

from dataclasses import dataclass

import torch
from torch import Tensor

# As exp(x - x^2 / 6) <= 1 + x + x^2 / 3, a martingale has Gaussian tails against one third of its
# realized variance plus two thirds of its conditional one. A share of 1 would only cost power.
IMPUTED_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the scored rounds say. Every array has one entry for each of ``rounds``."""

    rounds: Tensor
    projected: Tensor
    scores: Tensor
    sigma: Tensor
    weights: Tensor
    spread: Tensor
    """0-d: the standard deviation of the weighted sum of scores."""

    @property
    def statistic(self) -> Tensor:
        return self.weights @ self.scores / torch.where(self.spread > 0, self.spread, 1.0)


def guarded_spread(weights: Tensor, scores: Tensor, imputed: Tensor) -> Tensor:
    """The standard deviation of ``weights @ scores``: the realized one, raised towards the imputed.

    The realized variance is too small when the rare arm happens not to be drawn. The imputed one
    is too small when the arms' marginal laws agree but their conditional laws do not.
    """
    realized = scores.square() @ weights.square()
    variance = realized + IMPUTED_SHARE * (imputed @ weights.square() - realized).clamp_min(0)
    return torch.where(variance > 0, variance, 1.0).sqrt() * (variance > 0)
