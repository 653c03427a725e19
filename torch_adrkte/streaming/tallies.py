"""What a chapter adds to a pair's means and distributions, and the results that the sums give."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor

from torch_adrkte.core.averages import raw_weights
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.histograms import Histogram
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.inference.bands import Bands, Thresholds
from torch_adrkte.inference.comparison import Pair
from torch_adrkte.inference.distributions import DistributionEffects, effects_from
from torch_adrkte.inference.means import MeanResult, compare_means
from torch_adrkte.results import normal_test

EVEN_CELLS, TAIL_CELLS = 1000, 400


class MeanSums(NamedTuple):
    """Weighted means of scores. Arrays have an entry for a, for a' and for a - a'."""

    mass: float
    """The sum of the rounds' weights, which are not scaled to sum to 1."""
    means: np.ndarray
    squared_mass: float
    """The sum of their squares."""
    centres: np.ndarray
    """The means under those."""
    variances: np.ndarray
    """Of the weighted sums."""
    least: float
    most: float
    """The range of the weights that are not 0."""

    def join(self, other: "MeanSums") -> "MeanSums":
        mass, squared = self.mass + other.mass, self.squared_mass + other.squared_mass
        gaps, share = other.centres - self.centres, other.squared_mass / squared
        return MeanSums(
            mass,
            self.means + (other.means - self.means) * other.mass / mass,
            squared,
            self.centres + gaps * share,
            # Each part's variance is about its own mean, so the gap between those is noise too.
            self.variances + other.variances + gaps**2 * self.squared_mass * share,
            min(self.least, other.least),
            max(self.most, other.most),
        )

    def result(self, facts: dict[str, Any]) -> MeanResult:
        first, second, estimate = self.means.tolist()
        *errors, error = (np.sqrt(self.variances) / self.mass).tolist()
        statistic, pvalue = normal_test(estimate, error, "two-sided")
        return MeanResult(
            statistic,
            pvalue,
            estimate,
            error,
            "two-sided",
            means=(first, second),
            mean_errors=(errors[0], errors[1]),
            **facts,
        )


def mean_sums(workspace: Workspace, pair: Pair, average: str) -> MeanSums | None:
    """None if no round has a past to be predicted from."""
    weights = raw_weights(Contrast.between(workspace.experiment.assignment, pair))
    weights = weights[weights > 0]
    if not len(weights):
        return None
    weights = weights.sign() if average == "plain" else weights
    found = compare_means(workspace, pair, average=average)
    summary = [weights.sum(), weights.square().sum(), weights.min(), weights.max()]
    mass, squared, least, most = torch.stack(summary).tolist()
    means = np.array([*found.means, found.estimate])
    variances = (mass * np.array([*found.mean_errors, found.standard_error])) ** 2
    return MeanSums(mass, means, squared, means, variances, least, most)


def histogram_of(
    workspace: Workspace, pair: Pair, cells: Tensor, n_cells: int, values: Tensor
) -> Histogram:
    """``cells`` and ``values`` have an entry for each of the chapter's rows."""
    experiment = workspace.experiment
    rows = slice(None) if experiment.outcomes.index is None else experiment.outcomes.index
    contrast = Contrast.between(experiment.assignment, pair)
    return Histogram.of(cells[rows], n_cells, values[rows], contrast, raw_weights(contrast))


def cell_edges(sample: np.ndarray) -> Tensor:
    """Each cell's upper end, but the last's. They thicken in the tails, and an atom has its own."""
    ordered = np.sort(sample.astype(np.float64).ravel())
    distinct, counts = np.unique(ordered, return_counts=True)
    if len(distinct) > EVEN_CELLS:
        tails = expit(np.linspace(-1, 1, TAIL_CELLS) * math.log(2 * len(ordered)))
        levels = np.concatenate([np.linspace(0, 1, EVEN_CELLS + 1), tails])
        atoms = distinct[counts > len(ordered) / EVEN_CELLS]
        distinct = ordered[np.round(levels * (len(ordered) - 1)).astype(np.int64)]
    else:
        atoms = distinct
    return torch.from_numpy(np.union1d(distinct, np.nextafter(atoms, -math.inf)))


def effects_of(
    histogram: Histogram, confidence_level: float, facts: dict[str, Any]
) -> DistributionEffects:
    """Each cell's greatest outcome is a threshold."""
    histogram = histogram.filled()
    least, minus_greatest = histogram.ends
    thresholds = Thresholds(-minus_greatest, least.roll(-1))
    return effects_from(Bands(histogram.averages(True)), thresholds, confidence_level, facts)
