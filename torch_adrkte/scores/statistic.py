"""Weighted scores, summed to a statistic that is standard normal under the null."""

from dataclasses import dataclass

import torch
from torch import Tensor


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
    """The root of the larger of the realized and the imputed variance of ``weights @ scores``.

    The realized one is too small when the rare arm happens not to be drawn. The imputed one is
    too small when the arms' marginal laws agree but their conditional laws do not.
    """
    variance = torch.maximum(scores.square() @ weights.square(), imputed @ weights.square())
    return torch.where(variance > 0, variance, 1.0).sqrt() * (variance > 0)
