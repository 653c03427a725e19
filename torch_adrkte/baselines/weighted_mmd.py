"""KTE: the inverse-propensity-weighted MMD, against its values when the arms are drawn again."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.backends import Backend
from torch_adrkte.baselines.answers import KernelBaselineResult
from torch_adrkte.baselines.assumptions import read_sample, require_both_probabilities
from torch_adrkte.checks import check_choice, check_count, read_rng
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.space import Space, fit_space
from torch_adrkte.data.rows import row_blocks
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.devices import Device, public_call
from torch_adrkte.kernels import Gaussian, Kernel
from torch_adrkte.process import full_precision
from torch_adrkte.progress import track
from torch_adrkte.results import CONSTANT

DRAWS_AT_ONCE = 2**21
ARRAYS_PER_DRAW = 12
DIAGONAL_BLOCK = 128
TIE = 1e-9


@public_call()
def kte(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any = None,
    *,
    arms: Any = None,
    classifier: Any = None,
    n_resamples: int = 999,
    normalization: str = "rounds",
    outcome_kernel: Kernel | None = None,
    backend: str = "auto",
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
    rng: int | np.random.Generator | None = None,
) -> KernelBaselineResult:
    """Test whether two arms have the same outcome distribution, in independent rounds.

    The statistic is the mean of ``u_i u_j k(Y_i, Y_j)`` over i != j, where u is one over the
    probability on arm a and minus that on a'. Its null law comes from drawing the arms again with
    their probabilities. That is exact if those are known, and the arms have one law given X.

    Parameters
    ----------
    Y, X, A, pi_matrix, arms, classifier, outcome_kernel, backend, memory_budget, device
        As for :func:`dr_xkte`. Only a classifier uses ``X``.
    n_resamples : int
        The p-value is at least ``1 / (n_resamples + 1)``.
    normalization : {"rounds", "counts"}
        What each arm's weighted sum is divided by. All the rounds make the statistic an unbiased
        estimate of the squared MMD. The arm's own count, as in the code of Zenati, Bozkurt and
        Gretton, costs power when the arms are drawn unequally.
    rng : int or Generator, optional
        The only source of randomness.

    Returns
    -------
    KernelBaselineResult

    Warns
    -----
    ValidityWarning
        If ``pi_matrix`` shows that the policy changed over time.

    References
    ----------
    Muandet, Kanagawa, Saengkyongam and Marukatat, "Counterfactual Mean Embeddings", JMLR 2021.
    """
    check_count(n_resamples, "n_resamples", minimum=1)
    check_choice(normalization, "normalization", ("rounds", "counts"))
    generator = read_rng(rng)
    settings = Settings.among(locals())
    experiment, pair = read_sample((Y, X, A, pi_matrix), arms, classifier, settings, "kte")
    require_both_probabilities(experiment.assignment, "kte")
    n_rounds = len(experiment)
    at_once = min(n_resamples + 1, max(DRAWS_AT_ONCE // n_rounds, 1))
    settings.check_memory(
        8 * n_rounds * (ARRAYS_PER_DRAW * at_once + 2 * experiment.outcomes.width),
        f"kte on {n_rounds:,} rounds",
        "Use online_kte, which streams",
    )
    contrast = Contrast.between(experiment.assignment, pair)

    with full_precision(experiment.device):
        kernel = outcome_kernel or Gaussian(median_factor=0.5)
        outcomes = fit_space(experiment.outcomes, kernel, standardize=False, nonzero=False)
        mmd = WeightedMMD(outcomes, outcomes.backend(settings, n_rounds, n_rounds), contrast)
        batches = assignments(contrast, n_resamples, at_once, generator)
        statistics = torch.cat([mmd(on_first, normalization) for on_first in batches])
    if outcomes.is_constant:
        statistics = torch.zeros_like(statistics)

    # Equal statistics must count as equal, in whichever order their terms were summed.
    as_large = statistics >= statistics[0] - TIE * outcomes.magnitude / n_rounds
    return KernelBaselineResult(
        method="kte",
        **experiment.facts(pair, *[CONSTANT] * outcomes.is_constant),
        statistic=float(statistics[0]),
        pvalue=float(as_large.double().mean()),
        backend=mmd.backend.name,
        squared_mmd=float(statistics[0]),
        null_distribution=statistics[1:],
    )


def assignments(
    contrast: Contrast, n_resamples: int, at_once: int, generator: np.random.Generator
) -> Iterator[Tensor]:
    """Batches of ``(B, T)`` bool, true on arm a: first as it was drawn, then drawn again."""
    share = contrast.probabilities[0] / contrast.probabilities.sum(dim=0)
    for batch in track(list(row_blocks(n_resamples + 1, at_once)), "Resampling"):
        uniforms = generator.random((batch.stop - batch.start, len(contrast)))
        on_first = torch.from_numpy(uniforms).to(share.device) < share
        if batch.start == 0:
            on_first[0] = contrast.drawn[0]
        yield on_first


class WeightedMMD:
    """The statistic of many assignments at once. Rounds on a third arm stay there."""

    def __init__(self, outcomes: Space, backend: Backend, contrast: Contrast) -> None:
        self.kernel, self.points = outcomes.kernel, outcomes.points()
        self.backend, self.contrast = backend, contrast
        blocks = row_blocks(len(outcomes), DIAGONAL_BLOCK)
        self.diagonal = torch.cat([outcomes.gram(rows).diagonal().clone() for rows in blocks])

    def __call__(self, on_first: Tensor, normalization: str) -> Tensor:
        """The ``(B,)`` statistics of ``(B, T)`` assignments."""
        drawn = torch.stack([on_first, ~on_first]) & self.contrast.in_pair
        weights = drawn / self.contrast.probabilities[:, None]
        if normalization == "rounds":
            signed, n_rounds = weights[0] - weights[1], len(self.contrast)
            return (signed * self._from_others(signed)).sum(dim=1) / (n_rounds * (n_rounds - 1))
        others = self._from_others(weights.flatten(0, 1)).reshape(weights.shape)
        counts = drawn.sum(dim=2)
        within = (weights * others).sum(dim=2) / (counts * (counts - 1)).clamp_min(1)
        between = (weights[0] * others[1]).sum(dim=1) / counts.prod(dim=0).clamp_min(1)
        return within.sum(dim=0) - 2 * between

    def _from_others(self, weights: Tensor) -> Tensor:
        """``[b, i]`` is the sum over j != i of ``weights[b, j] k(Y_i, Y_j)``."""
        total = self.backend.matvec(self.kernel, self.points, self.points, weights.T).T
        return total - weights * self.diagonal
