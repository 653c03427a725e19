"""What the omnibus witness keeps of the past: each feature's summed score, and its variance.

Rounds leave the window and grids are renewed, but these sums go on. They only steer the bets, so
carrying them to new features may be approximate.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torch_adrkte.core.dictionary import Dictionary
from torch_adrkte.core.features import FeatureMap
from torch_adrkte.core.mixture import Mixture
from torch_adrkte.monitor.recipe import Recipe, dictionary_on, is_current, unexplained
from torch_adrkte.monitor.stretch import Stretch, Values, join_values

CARRYING_RIDGE = 0.01
FAINT = 1e-12
"""A feature whose variance is under this is constant."""
BLOCK = 2048


@dataclass(frozen=True, eq=False)
class FeatureSums:
    """A dictionary with its prior, and the evidence of all rounds so far in its m features."""

    features: FeatureMap
    """The kernel's part of the dictionary."""
    dictionary: Dictionary
    mixture: Mixture
    total: Tensor
    variance: Tensor
    """``(m,)`` each: the weighted sum of every round's score, and its variance."""
    renewed_at: int
    unexplained: float

    def combined(self, coefficients: Tensor, outcomes: Values) -> Tensor:
        """The ``(n,)`` values of the function with these coefficients on the dictionary."""
        blocks = (outcomes[start : start + BLOCK] for start in range(0, len(outcomes), BLOCK))
        return torch.cat([coefficients @ self.dictionary(block) for block in blocks])


def renew_sums(
    old: FeatureSums | None, window: Stretch, n_new: int, n_rounds: int, recipe: Recipe
) -> FeatureSums:
    """The old sums while their features serve, and else carried to a new dictionary.

    They start at 0 if the window holds every round, since all can then be scored again.
    """
    if old is not None and is_current(old, window.outcomes[-n_new:], n_rounds):
        return old
    features = recipe.fit(window.outcomes, None if old is None else old.features)
    carried = None if len(window) == n_rounds else old
    # Landmarks stand in for rare values that the window lacks.
    values = join_values([window.outcomes, features.landmarks]) if carried else window.outcomes
    dictionary = dictionary_on(values, features)
    zeros = features.whitening.new_zeros(len(dictionary))
    missed = unexplained(features, window.outcomes)
    sums = FeatureSums(features, dictionary, dictionary.mixture(), zeros, zeros, n_rounds, missed)
    return _carry(carried, sums, values) if carried else sums


def _carry(old: FeatureSums, new: FeatureSums, values: Values) -> FeatureSums:
    """Regress the new features on the old at these values. A score is linear in its feature."""
    before, after = (each.dictionary(values) for each in (old, new))
    before, after = (each - each.mean(dim=1, keepdim=True) for each in (before, after))
    covariance, cross = before @ before.T / len(values), after @ before.T / len(values)
    spreads = covariance.diagonal().clamp_min(FAINT)
    covariance.diagonal().add_(CARRYING_RIDGE)
    slopes = torch.linalg.solve_ex(covariance, cross.T).result.T

    # The past may hold a rare value more or less often than the window does. So a feature's
    # variance in the window is scaled as that of the old feature most like it.
    nearest = (cross.square() / spreads).argmax(dim=1)
    variance = (slopes @ before).square().mean(dim=1) * (old.variance / spreads)[nearest]
    total, variance = (each.nan_to_num(0, 0, 0) for each in (slopes @ old.total, variance))
    return replace(new, total=total, variance=variance)
