"""From bands for distribution functions to quantiles, out to the far tails."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import expit, logit
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.devices import move
from torch_adrkte.inference.bands import Band, Thresholds

KEPT_OUTCOMES = 1024
STEP = 1.0
"""Between the tails' thresholds, in the sum of both arms' log odds."""


class Curve(NamedTuple):
    """One arm's band for P(Y <= y), with the values of y."""

    thresholds: Thresholds
    band: Band

    def quantiles(self, levels: Tensor) -> Band:
        """A quantile lies past every threshold whose band is below its level, and at none above."""
        cdf, thresholds = self.band, self.thresholds
        estimate, low, high = (torch.searchsorted(curve.contiguous(), levels) for curve in cdf)
        values = pad(thresholds.values, (0, 1), value=math.inf)
        following = pad(thresholds.following, (1, 0), value=-math.inf)
        # The estimate is interpolated over the outcomes since the last threshold; at an atom, none.
        step = estimate.clamp(1, len(values) - 2)
        before, rise = cdf.estimate[step - 1], cdf.estimate.diff()[step - 1]
        share = torch.where(rise > 0, (levels - before) / rise, 1.0).clamp(0, 1)
        return Band(following[step].lerp(values[step], share), following[high], values[low])


class Tails:
    """Thresholds that thicken towards both ends, and the arms' own outcomes to go between them.

    Evenly spaced quantiles leave one gap from the 99th percentile to the largest outcome.
    ``masses`` say how much each row counts in its arm's distribution; a rank is a share of them.
    """

    def __init__(self, outcomes: Tensor, drawn: Tensor, masses: Tensor, most: int) -> None:
        samples = [_Sample(outcomes[is_drawn], masses[is_drawn]) for is_drawn in drawn]
        self.ranks, self.kept = zip(*(each.keep() for each in samples), strict=True)
        candidates = torch.cat([each.values for each in self.kept]).unique()
        # At one size, so that what a device sends back does not grow with the log.
        there = move(pad(candidates, (0, 2 * KEPT_OUTCOMES + 2 - len(candidates))), outcomes.device)
        shares = np.stack([each.rank(there) for each in samples])[:, : len(candidates)]
        sizes = np.array([[len(each.ordered)] for each in samples])
        position = logit((sizes * shares + 0.5) / (sizes + 1)).sum(axis=0)
        count = min(math.ceil(np.ptp(position) / STEP) + 1, most)
        steps = np.searchsorted(position, np.linspace(position[0], position[-1], count))
        chosen = np.unique([*steps, len(candidates) - 1])
        self.thresholds, self.anchors = candidates[chosen], shares[:, chosen]

    def curves(self, bands: tuple[Band, Band]) -> tuple[Curve, Curve]:
        """Carry the arms' bands at :attr:`thresholds` over to the outcomes that were kept."""
        parts = zip(self.kept, self.ranks, self.anchors, bands, strict=True)
        first, second = (Curve(kept, _between(ranks, at, band)) for kept, ranks, at, band in parts)
        return first, second


class _Sample:
    """One arm's outcomes in order, and the share of the mass up to each, from none to all."""

    def __init__(self, outcomes: Tensor, masses: Tensor) -> None:
        self.ordered, order = outcomes.sort()
        # Every row keeps some mass, even one that came too early to be scored.
        totals = pad((masses[order] + 1e-9 * masses.mean() + 1e-300).cumsum(dim=0), (1, 0))
        self.shares = totals / totals[-1]

    def rank(self, values: Tensor) -> np.ndarray:
        return self.shares[torch.searchsorted(self.ordered, values, right=True)].cpu().numpy()

    def keep(self) -> tuple[np.ndarray, Thresholds]:
        """Ranks from 0 to 1 that are evenly spaced in log odds, and the outcomes there."""
        n, device = len(self.ordered), self.ordered.device
        wanted = expit(np.linspace(-1, 1, KEPT_OUTCOMES - 1) * math.log(2 * n))
        places = torch.searchsorted(self.shares, move(torch.from_numpy(wanted), device))
        places = pad(pad(places, (1, 0)), (0, 1), value=n)
        padded = pad(pad(self.ordered, (1, 0), value=-math.inf), (0, 1), value=math.inf)
        found = torch.stack([self.shares[places], padded[places], padded[places + 1]]).cpu()
        ranks, firsts = np.unique(found[0].numpy(), return_index=True)
        return ranks, Thresholds(*found[1:, firsts])


def _between(ranks: np.ndarray, anchors: np.ndarray, band: Band) -> Band:
    """Interpolate by rank. In a tail it is a margin's square that grows with the share."""
    known, low, high = (curve.numpy() for curve in band)
    estimate = np.interp(ranks, anchors, known)
    below, above = (np.interp(ranks, anchors, (end - known) ** 2) ** 0.5 for end in (low, high))
    curves = np.sort(np.clip([estimate, estimate - below, estimate + above], 0, 1), axis=1)
    return Band(*torch.from_numpy(curves))
