"""The penalty that ADRKTE is compared with."""

import torch
from torch import Tensor


def plain_mmd(points: Tensor, A: Tensor, length_scale: float, p: Tensor | None = None) -> Tensor:
    """The squared Gaussian MMD between the arms' rows, or 0 without both. It never waits.

    Given ``p``, each round's P(arm 1), rows are weighted by their inverse probabilities.
    """
    treated = A.to(points.dtype)
    others = 1 - treated
    if p is not None:
        treated, others = treated / p, others / (1 - p)
    counts = treated.sum(), others.sum()
    weights = (treated * counts[1] - others * counts[0]) / (counts[0] * counts[1]).clamp_min(1)
    norms = (points * points).sum(dim=1, keepdim=True)
    squared = torch.addmm(norms + norms.T, points, points.T, alpha=-2)
    return weights @ (squared * (-0.5 / length_scale**2)).exp() @ weights
