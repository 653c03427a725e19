"""Weighted scores, summed to a statistic that is standard normal under the null."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_adrkte.scores.contrast import Contrast

# An imputed variance a little over the realized one is mostly noise, or the effect itself, so this
# share of the excess is forgiven. One many times over means unseen events, so the pardon is capped.
PARDON = 0.25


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


def guarded_spread(
    contrast: Contrast, weights: Tensor, gap: Tensor, difference: Tensor, witness_values: Tensor
) -> Tensor:
    """The standard deviation of the weighted scores' sum: the realized one, guarded from below.

    The realized variance is too small when the rare arm happens not to be drawn. The imputed one
    is too small when the arms' marginal laws agree but their conditional laws do not. Both are
    when a rare outcome does not recur, so that the scores hold only the regression's noise.
    """
    contrast, squares = contrast.tempered(), weights.square()
    realized = contrast.scores(gap, difference).square() @ squares
    imputed = contrast.imputed_variance(gap, difference) @ squares
    excess = (imputed - realized).clamp_min(0)
    variance = realized + excess - PARDON * torch.minimum(excess, realized)
    variance = torch.maximum(variance, _one_event(contrast, squares, witness_values))
    return torch.where(variance > 0, variance, 1.0).sqrt() * (variance > 0)


def _one_event(contrast: Contrast, squares: Tensor, witness_values: Tensor) -> Tensor:
    """What one of the pair's rounds would add if its error were half the witness's range."""
    half_range = (witness_values.max() - witness_values.min()) / 2
    n_rounds = (contrast.in_pair & (squares > 0)).sum().clamp_min(1)
    return half_range.square() * (squares @ contrast.inverse_overlap) / n_rounds
