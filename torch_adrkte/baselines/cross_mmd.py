"""DR-xKTE: the studentized inner product of two halves' doubly robust scores."""

import math
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.baselines.answers import KernelBaselineResult
from torch_adrkte.baselines.assumptions import read_sample
from torch_adrkte.checks import check_positive
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.space import Space
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.devices import Device, public_call
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.paper import paper_spaces
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision
from torch_adrkte.results import CONSTANT, normal_test

HALF_MATRICES = 5


@public_call()
def dr_xkte(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any = None,
    *,
    arms: Any = None,
    classifier: Any = None,
    outcome_kernel: Kernel | None = None,
    context_kernel: Kernel | None = None,
    ridge: float = 0.1,
    backend: str = "auto",
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> KernelBaselineResult:
    """Test whether two arms have the same outcome distribution, in independent rounds.

    Each half of the log fits its own regression. With f_i the inner product of round i's doubly
    robust score and the second half's mean score, the statistic is ``sqrt(n) mean(f) / sd(f)``
    over the n rounds of the first half.

    Parameters
    ----------
    Y, X, A, pi_matrix, arms, backend, memory_budget, device
        As for :func:`~torch_adrkte.adr_kte`.
    classifier : scikit-learn classifier, optional
        Estimates the probabilities from ``X``, cross-fitted. ``pi_matrix`` is then not read.
    outcome_kernel, context_kernel : Kernel, optional
        By default Gaussians, at half the median distance and at the median distance.
    ridge : float
        The regression's penalty per round: an arm with m rounds in a half gets ``m * ridge``.

    Returns
    -------
    KernelBaselineResult

    Warns
    -----
    ValidityWarning
        If ``pi_matrix`` shows that the policy changed over time.

    References
    ----------
    Martinez-Taboada, Ramdas and Kennedy, "An Efficient Doubly-Robust Test for the Kernel
    Treatment Effect", NeurIPS 2023.
    """
    check_positive(ridge, "ridge")
    settings = Settings.among(locals())
    experiment, pair = read_sample((Y, X, A, pi_matrix), arms, classifier, settings, "dr_xkte")
    n_rounds, half = len(experiment), len(experiment) // 2
    settings.check_memory(
        8 * (HALF_MATRICES * half**2 + 2 * n_rounds * experiment.outcomes.width),
        f"dr_xkte on {n_rounds:,} rounds",
        "Use online_kte, which streams",
    )
    contrast = Contrast.between(experiment.assignment, pair)
    first, second = slice(0, half), slice(half, n_rounds)

    with full_precision(experiment.device):
        outcomes, contexts = paper_spaces(experiment)
        chosen = outcomes.backend(settings, n_rounds - half, n_rounds - half)
        coefficients = score_matrix(contexts, contrast, second, ridge).mean(dim=0)
        points = outcomes.points(first), outcomes.points(second)
        projected = chosen.matvec(outcomes.kernel, *points, coefficients)
        products = score_matrix(contexts, contrast, first, ridge) @ projected
    if outcomes.is_constant:
        products = torch.zeros_like(products)

    estimate, error = float(products.mean()), float(products.std(correction=0)) / math.sqrt(half)
    statistic, pvalue = normal_test(estimate, error, "greater")
    return KernelBaselineResult(
        method="dr_xkte",
        **experiment.facts(pair, *[CONSTANT] * outcomes.is_constant),
        statistic=statistic,
        pvalue=pvalue,
        backend=chosen.name,
        squared_mmd=estimate,
    )


def score_matrix(contexts: Space | None, contrast: Contrast, rows: slice, ridge: float) -> Tensor:
    """The ``(n, n)`` S for which round i's score is ``sum_j S[i, j] k(Y_j, .)`` within ``rows``."""
    contrast = contrast[rows]
    on_outcome, on_predictions = contrast.score_weights()
    matrix = on_outcome.diag()
    gram = torch.ones_like(matrix) if contexts is None else contexts.gram(rows)
    for is_drawn, weights in zip(contrast.drawn, on_predictions, strict=True):
        own = is_drawn.nonzero()[:, 0]
        cross = gram[own]
        penalized = cross[:, own]
        penalized.diagonal().add_(ridge * len(own))
        factor, failed = torch.linalg.cholesky_ex(penalized)
        if failed:
            raise InputError(
                f"The regression on X cannot be solved with ridge={ridge:g}. Raise ridge, and "
                "check that context_kernel is positive definite."
            )
        matrix.index_add_(1, own, (torch.cholesky_solve(cross, factor) * weights).T)
    return matrix
