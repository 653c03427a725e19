"""Weighted scores, summed to a statistic that is standard normal under the null."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.linalg import vecdot

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.devices import spans

# An imputed variance a little over the realized one is mostly noise, or the effect itself, so this
# share of the excess is forgiven. One many times over means unseen events, so the pardon is capped.
PARDON = 0.25


@dataclass(frozen=True, eq=False)
class Scores:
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
    contrast: Contrast,
    weights: Tensor,
    scores: Tensor,
    gap: Tensor,
    difference: Tensor,
    witness_values: Tensor,
) -> Tensor:
    """The standard deviation of the weighted scores' sum: the realized one, guarded from below.

    The realized variance is too small when the rare arm happens not to be drawn. The imputed one
    is too small when the arms' marginal laws agree but their conditional laws do not. Both are
    when a rare outcome does not recur, so that the scores hold only the regression's noise.
    """
    contrast, arrays = contrast.tempered(), (weights, scores, gap, difference)
    parts = [
        _variance_sums(contrast[rows], *(each[..., rows] for each in arrays))
        for rows in spans(weights)
    ]
    realized, imputed, inflation, n_rounds = torch.stack(parts).sum(dim=0)
    excess = (imputed - realized).clamp_min(0)
    variance = realized + excess - PARDON * torch.minimum(excess, realized)
    # What one of the pair's rounds would add if its error were half the witness's range.
    half_range = (witness_values.amax(dim=-1) - witness_values.amin(dim=-1)) / 2
    variance = torch.maximum(variance, half_range.square() * inflation / n_rounds.clamp_min(1))
    return torch.where(variance > 0, variance, 1.0).sqrt() * (variance > 0)


def _variance_sums(
    contrast: Contrast, weights: Tensor, scores: Tensor, gap: Tensor, difference: Tensor
) -> Tensor:
    """The realized and imputed variance, that of unit errors, and the pair's weighted rounds."""
    squares = weights.square()
    sums = [
        vecdot(scores.square(), squares),
        vecdot(contrast.imputed_variance(gap, difference), squares),
        vecdot(contrast.inverse_overlap, squares),
        (contrast.in_pair & (squares > 0)).sum(dim=-1, dtype=squares.dtype),
    ]
    return torch.stack(sums)
