"""A mixture of Gaussian priors on the effect, one for each kind of change, and its posterior.

A member of the mixture says that some features' means differ between the arms, and the others'
do not. The posterior only steers the witness, so it may be as wrong as it likes: it treats the
features' scores as independent and normal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_adrkte.core.ranks import Group
from torch_adrkte.devices import move

VARIANCE_ALONE = 10.0
"""The prior variance of the final z of a feature that changes alone."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """K members, as E entries that each name a member and one of its features.

    The last member has the kernel's features. They share one variance, so that its witness is the
    kernel's own, whatever basis they are in.
    """

    features: Tensor
    members: Tensor
    """``(E,)`` each."""
    precisions: Tensor
    """``(E, 1)``: one over the prior variance of the feature's final z."""
    freedom: Tensor
    """``(E, 1)``: how much of a dimension the feature is."""
    log_weights: Tensor
    """``(K, 1)``."""
    n_named: int
    """How many features come before the kernel's."""
    dimensions: float

    @classmethod
    def of(
        cls,
        alone: Sequence[float],
        groups: Sequence[Group],
        kernel: Group,
        dimensions: float,
        device: torch.device,
    ) -> "Mixture":
        """From each named feature's weight alone, the groups of them, and the kernel's member."""
        singles = [Group([i], VARIANCE_ALONE, weight) for i, weight in enumerate(alone) if weight]
        members = [*singles, *groups, kernel]
        share = dimensions / len(kernel.members)
        entries = [
            (feature, place, 1 / each.variance, share if each is kernel else 1.0)
            for place, each in enumerate(members)
            for feature in each.members
        ]
        logs = [[math.log(each.weight)] for each in members]
        table, log_weights = (
            move(torch.tensor(each, dtype=torch.float64, device="cpu"), device)
            for each in (entries, logs)
        )
        features, places = table[:, :2].T.long().contiguous()
        return cls(
            features, places, table[:, 2:3], table[:, 3:], log_weights, len(alone), dimensions
        )

    def pooled(self, variances: Tensor) -> Tensor:
        """``(..., m, n)`` variances, with the kernel's features' made one. It works in place."""
        of_kernel = variances[..., self.n_named :, :]
        of_kernel.copy_(of_kernel.sum(dim=-2, keepdim=True) / self.dimensions)
        return variances

    def posterior(self, total: Tensor, variance: Tensor, final: Tensor) -> tuple[Tensor, Tensor]:
        """The ``(..., m, n)`` witness, and each member's ``(..., K, n)`` log weight.

        ``total`` is the sum of each feature's scores so far. Its ``variance``, and the ``final``
        one that it will have at the end of the log, are :meth:`pooled`. The witness is the
        posterior mean of each feature's effect over its noise's variance, up to a factor.
        """
        sums, noise, prior = (
            each.index_select(-2, self.features) for each in (total, variance, final)
        )
        spread = noise.add_(prior.mul_(self.precisions))
        means = sums / spread
        terms = sums.mul_(means).addcmul_(spread.div_(prior).log_(), self.freedom, value=-1)
        log_weights = self.log_weights.expand(*total.shape[:-2], -1, total.shape[-1])
        log_weights = log_weights.index_add(-2, self.members, terms, alpha=0.5)
        means *= log_weights.softmax(dim=-2).index_select(-2, self.members)
        return torch.zeros_like(total).index_add_(-2, self.features, means), log_weights
