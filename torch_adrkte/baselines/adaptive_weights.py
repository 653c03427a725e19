"""AW-AIPW: each arm's mean, with weights that make its variance the same on every path."""

from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.baselines.answers import MeanBaselineResult
from torch_adrkte.baselines.assumptions import require_both_probabilities, warn_if_contextual
from torch_adrkte.baselines.nuisances import predict_from_past
from torch_adrkte.checks import check_choice
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.devices import Device, public_call
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision
from torch_adrkte.results import ALTERNATIVES, CONSTANT, normal_test


@public_call()
def aw_aipw(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    alternative: str = "two-sided",
    allocation: str = "two_point",
    decay: float = 0.7,
    covariance: bool = False,
    regressor: Any = None,
    context_kernel: Kernel | None = None,
    ridge: float | None = None,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> MeanBaselineResult:
    """Estimate and test E Y(a) - E Y(a') under an adaptive policy that ignores the context.

    An arm's mean is ``Q = sum(h_t G_t) / sum(h_t)`` over its doubly robust scores G_t, with
    variance ``sum(h_t^2 (G_t - Q)^2) / sum(h_t)^2``. By default the two arms' variances are added.

    Parameters
    ----------
    Y, X, A, pi_matrix, arms, alternative, regressor, context_kernel, ridge, memory_budget, device
        As for :func:`cadr`.
    allocation : {"two_point", "constant"}
        How the variance is shared out over the rounds. ``"constant"`` makes h_t proportional to
        the root of the arm's probability. ``"two_point"`` spends more early on an arm that is
        likely to be dropped.
    decay : float
        In [0, 1). ``"two_point"`` expects a dropped arm's probability to fall like t^-decay.
    covariance : bool
        Whether the standard error includes the covariance between the arms' means, as in the code
        of Hadad et al. Without it, the standard error is too large where the context moves both
        arms' outcomes the same way, and too small where it moves them opposite ways.

    Returns
    -------
    MeanBaselineResult

    Warns
    -----
    ValidityWarning
        If the policy depends on the context, which biases the estimate.

    References
    ----------
    Hadad, Hirshberg, Zhan, Wager and Athey, "Confidence intervals for policy evaluation in
    adaptive experiments", PNAS 2021.
    """
    check_choice(alternative, "alternative", ALTERNATIVES)
    check_choice(allocation, "allocation", ("two_point", "constant"))
    if not isinstance(decay, Real) or not 0 <= float(decay) < 1:
        raise InputError(f"decay must be at least 0 and less than 1, not {decay!r}.")
    if not isinstance(covariance, bool | np.bool_):
        raise InputError(f"covariance must be True or False, not {covariance!r}.")
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()))
    assignment = experiment.assignment
    require_both_probabilities(assignment, "aw_aipw")
    pair = experiment.vetted_pair(arms)
    contrast = Contrast.between(assignment, pair)

    with full_precision(experiment.device):
        outcomes, predicted = predict_from_past(experiment, contrast, regressor, "aw_aipw")
    warn_if_contextual(experiment, pair)
    unit = float(outcomes.abs().max())  # Keeps the squares below within range.
    scores = (predicted + contrast.importance * (outcomes - predicted)) / (unit or 1.0)
    weights = stick_weights(contrast.probabilities, allocation, float(decay))
    shares = weights / weights.sum(dim=1, keepdim=True)
    means = (shares * scores).sum(dim=1)
    estimate = unit * float(means[0] - means[1])
    deviations = shares * (scores - means[:, None])
    error = unit * float((deviations[0] - deviations[1] if covariance else deviations).norm())

    statistic, pvalue = normal_test(estimate, error, alternative)
    return MeanBaselineResult(
        method="aw_aipw",
        **experiment.facts(pair, *([] if unit else [CONSTANT])),
        statistic=statistic,
        pvalue=pvalue,
        backend="torch",
        estimate=estimate,
        standard_error=error,
        alternative=alternative,
        scores=experiment.as_given(unit * scores + experiment.scalar_outcomes("aw_aipw")[0]),
        weights=experiment.as_given(weights),
    )


def stick_weights(probabilities: Tensor, allocation: str, decay: float) -> Tensor:
    """The ``(2, T)`` h_t, for which ``h_t^2 / pi_t`` are the pieces of a stick of length 1."""
    n_rounds = probabilities.shape[1]
    t = torch.arange(1, n_rounds + 1, device="cpu").to(probabilities)
    rates = (1 / (n_rounds - t + 1)).repeat(2, 1)
    if allocation == "two_point":
        to_come = (t[-1] ** (1 - decay) - t ** (1 - decay)).clamp_min(0) / (1 - decay)
        rates = torch.lerp(t**-decay / (t**-decay + to_come), rates, probabilities)
    rates[:, 0] = 0  # The first outcome is the regression's origin.
    left = pad((1 - rates[:, :-1]).cumprod(dim=1), (1, 0), value=1.0)
    return (left * rates * probabilities).sqrt()
