"""Where distribution functions are estimated, and their simultaneous confidence bands."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import brentq
from scipy.special import owens_t
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.core.averages import Averages
from torch_adrkte.results import upper_tail

ROUNDING = 1e-12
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


class Band(NamedTuple):
    """Estimates with lower and upper confidence limits that hold all at once."""

    estimate: Tensor
    low: Tensor
    high: Tensor


class Bands:
    """Inference from the :class:`Averages` of the indicators ``Y <= y``, for increasing y.

    If not ``is_cumulative``, they are of any other indicators, such as categories'.
    """

    def __init__(self, averages: Averages, is_cumulative: bool = True) -> None:
        self.estimate, self.is_cumulative = averages.estimate, is_cumulative
        cdfs = self.estimate[:2].clamp(0, 1)
        # An arm that got fewer draws than its probabilities promised has realized too little noise.
        shortfall = (averages.inverse_size - averages.realized_inverse_size).clamp_min(0)
        unseen = cdfs * (1 - cdfs) * shortfall
        self.variance = averages.variance + torch.cat([unseen, unseen.sum(dim=0, keepdim=True)])
        # The derivative of an arm's variance F (1 - F) / n with respect to F.
        self.slope = (1 - 2 * cdfs) * averages.inverse_size
        if is_cumulative:
            # Every outcome is at most the last threshold, so its variance is only rounding error.
            self.steps = list(map(_steps, averages.variance[:, :-1], averages.covariance[:, :-1]))
        else:
            # Steps as long as they can be, which is all but Bonferroni's bound. Of two
            # categories, each one's share settles the other's.
            count = self.estimate.shape[1]
            self.steps = [np.ones(count - 1 if count > 2 else 0)] * 3

    def arms(self, alpha: float) -> tuple[Band, Band]:
        """Both arms' distribution functions, with one chance ``alpha`` that either band misses."""
        critical = _root(lambda z: exceedance(z, self.steps[:2]) - alpha)
        estimate = self.estimate[:2]
        below, above = self._arm_margins(critical)
        # Sorting and clipping move no limit across a function that increases within [0, 1].
        curves = torch.stack([estimate, estimate - below, estimate + above], dim=1)
        curves = curves.clamp(0, 1)
        first, second = curves.sort(dim=2).values if self.is_cumulative else curves
        return Band(*first), Band(*second)

    def difference(self, alpha: float) -> Band:
        """The first arm's distribution function minus the second's."""
        critical = _root(lambda z: exceedance(z, self.steps[2:]) - alpha)
        estimate = self.estimate[2]
        below, above = self._difference_margins(critical)
        return Band(*torch.stack([estimate, estimate - below, estimate + above]).clamp(-1, 1))

    def test(self) -> tuple[float, float]:
        """The critical value at which the difference's band just holds 0, and its p-value."""
        estimate = self.estimate[2]
        if estimate.abs().max() < ROUNDING:
            return 0.0, 1.0

        def excess(critical: float) -> float:
            below, above = self._difference_margins(critical)
            return float(torch.maximum(estimate - below, -estimate - above).max()) - ROUNDING / 2

        statistic = _root(excess)
        return statistic, min(exceedance(statistic, self.steps[2:]), 1.0)

    def _arm_margins(self, critical: float) -> Tensor:
        """``(2, 2, m)``: how far each arm's band extends below, and above.

        Towards 1/2 the variance is taken at the limit and not at the estimate, as in Wilson's
        interval. That leaves room for a tail in which no outcome has fallen yet.
        """
        lean = critical**2 * torch.stack([-self.slope, self.slope]).clamp_min(0) / 2
        return lean + (lean.square() + critical**2 * self.variance[:2]).sqrt()

    def _difference_margins(self, critical: float) -> Tensor:
        """``(2, m)``: the arms' margins added in squares, with their covariance, after Newcombe."""
        extra = self._arm_margins(critical).square() - critical**2 * self.variance[:2]
        squared = critical**2 * self.variance[2] + extra[:, 0] + extra[:, 1].flip(0)
        return squared.clamp_min(0).sqrt()


def exceedance(critical: float, chains: list[np.ndarray]) -> float:
    """Hunter's bound on P(max |Z| > critical) over chains of standard normal variables.

    A chain is given by tan(arccos(correlation) / 2) of each neighbouring pair. To exceed, it must
    start outside or step outside, and the chance of each such step is at most four Owen's T.
    """
    return sum(2 * upper_tail(critical) + 4 * owens_t(critical, steps).sum() for steps in chains)


def _steps(variance: Tensor, covariance: Tensor) -> np.ndarray:
    """The chain for :func:`exceedance`, without the thresholds at which no indicator varies."""
    scale = (variance[1:] * variance[:-1]).sqrt()
    correlation = (covariance / scale)[scale > 0].abs().clamp_max(1)
    return ((1 - correlation) / (1 + correlation)).sqrt().numpy()


def _root(decreasing: Callable[[float], float]) -> float:
    """Where a function that is positive at 0 reaches zero."""
    high = 4.0
    while decreasing(high) > 0 and math.isfinite(high):
        high *= 4
    return float(brentq(decreasing, 0, high))
