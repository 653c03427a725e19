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
    """

    def __init__(self, outcomes: Tensor, drawn: Tensor, most: int) -> None:
        self.ordered = [outcomes[is_drawn].sort().values for is_drawn in drawn]
        self.ranks, self.kept = zip(*map(_keep, self.ordered), strict=True)
        candidates = torch.cat([each.values for each in self.kept]).unique()
        there = move(pad(candidates, (0, 2 * KEPT_OUTCOMES + 2 - len(candidates))), outcomes.device)
        counts = np.stack(
            [torch.searchsorted(each, there, right=True).cpu().numpy() for each in self.ordered]
        )[:, : len(candidates)]
        position = logit((counts + 0.5) / (counts[:, -1:] + 1)).sum(axis=0)
        count = min(math.ceil(np.ptp(position) / STEP) + 1, most)
        chosen = np.unique(np.searchsorted(position, np.linspace(position[0], position[-1], count)))
        self.thresholds, self.counts = candidates[chosen], counts[:, chosen]

    def curves(self, bands: tuple[Band, Band]) -> tuple[Curve, Curve]:
        """Carry the arms' bands at :attr:`thresholds` over to the outcomes that were kept."""
        parts = zip(self.kept, self.ranks, self.counts, bands, strict=True)
        first, second = (
            Curve(kept, _between(ranks, counts, band)) for kept, ranks, counts, band in parts
        )
        return first, second


def _keep(ordered: Tensor) -> tuple[np.ndarray, Thresholds]:
    """Ranks from 0 that are evenly spaced in log odds, and the outcomes there."""
    n = len(ordered)
    shares = expit(np.linspace(-1, 1, KEPT_OUTCOMES) * math.log(2 * n))
    ranks = np.append(0, np.ceil(shares * n).astype(np.int64))
    places = move(torch.from_numpy(np.stack([ranks, ranks + 1])), ordered.device)
    padded = pad(pad(ordered, (1, 0), value=-math.inf), (0, 1), value=math.inf)
    ranks, firsts = np.unique(ranks, return_index=True)
    return ranks, Thresholds(*padded[places].cpu()[:, firsts])


def _between(ranks: np.ndarray, counts: np.ndarray, band: Band) -> Band:
    """Interpolate by rank. In a tail it is a margin's square that grows with the count."""
    known, low, high = (curve.numpy() for curve in band)
    estimate = np.interp(ranks, counts, known)
    below, above = (np.interp(ranks, counts, (end - known) ** 2) ** 0.5 for end in (low, high))
    curves = np.sort(np.clip([estimate, estimate - below, estimate + above], 0, 1), axis=1)
    return Band(*torch.from_numpy(curves))
