"""CADR: doubly robust scores, each divided by its standard deviation as the past estimates it."""

from typing import Any

import torch

from torch_adrkte.baselines.answers import MeanBaselineResult
from torch_adrkte.baselines.nuisances import predict_from_past
from torch_adrkte.checks import check_choice, check_count
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.scores import replay, trailing_variance
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.devices import Device, public_call
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Kernel
from torch_adrkte.ops import implementation
from torch_adrkte.policies.policy import ReplayablePolicy
from torch_adrkte.process import full_precision
from torch_adrkte.results import ALTERNATIVES, CONSTANT, normal_test

BURN_IN = 10
RELATIVE_FLOOR = 1e-8
NO_MATRIX = (
    "pi_matrix holds only logged probabilities, so each round's variance comes from the recent "
    "overlap and not from replaying the policy."
)
NO_VARIATION = "Y does not vary before the last round, so no round has a variance to go by."


@public_call()
def cadr(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    alternative: str = "two-sided",
    regressor: Any = None,
    context_kernel: Kernel | None = None,
    ridge: float | None = None,
    burn_in: int = BURN_IN,
    studentize: bool = True,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> MeanBaselineResult:
    """Estimate and test E Y(a) - E Y(a') under a contextual adaptive policy.

    The estimate is ``sum(w_t D_t) / sum(w_t)``, where D_t is the doubly robust score and 1 / w_t
    its standard deviation, found by replaying the past under round t's policy.

    Parameters
    ----------
    Y : (T,)
        One number per round.
    X, A, pi_matrix, arms, memory_budget, device
        As for :func:`~torch_adrkte.adr_kte`.
    alternative : {"two-sided", "greater", "less"}
        ``"greater"`` says that ``arms[0]`` has the larger mean.
    regressor : scikit-learn regressor, optional
        Replaces the kernel ridge regression. A copy is fitted to each arm's earlier rounds,
        again whenever the past has grown by half or by 4,096 rounds.
    context_kernel, ridge : optional
        Of the default regression: a Gaussian at the median distance, and 0.01.
    burn_in : int
        How many leading rounds get no weight, their variance resting on too short a past.
    studentize : bool
        Take the standard error from the scores' own spread, ``sqrt(sum(w_t^2 (D_t - estimate)^2))
        / sum(w_t)``. If false it is the reference's ``sqrt(n) / sum(w_t)`` for n weighted rounds,
        which has the same limit but trusts the early variances, and rejects too often.

    Returns
    -------
    MeanBaselineResult

    References
    ----------
    Bibaut, Dimakopoulou, Kallus, Chambaz and van der Laan, "Post-Contextual-Bandit Inference",
    NeurIPS 2021.
    """
    check_choice(alternative, "alternative", ALTERNATIVES)
    check_count(burn_in, "burn_in", minimum=2)
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()))
    if burn_in >= len(experiment):
        raise InputError(f"burn_in={burn_in} leaves none of the {len(experiment)} rounds to test.")
    pair = experiment.vetted_pair(arms)
    assignment, notes = experiment.assignment, []
    contrast = Contrast.between(assignment, pair)

    with full_precision(experiment.device):
        outcomes, predicted = predict_from_past(experiment, contrast, regressor, "cadr")
    unit = float(outcomes.abs().max()) or 1.0  # Keeps the squares below within range.
    gap, difference = (outcomes - predicted[0]) / unit, (predicted[0] - predicted[1]) / unit
    scores = contrast.scores(gap, difference)
    if isinstance(assignment.policy, ReplayablePolicy):
        variance = replay(assignment.policy, assignment, pair, gap, difference).recycled
        backend = implementation(assignment.replay_device)
    else:
        variance = trailing_variance(contrast, gap, difference)
        backend, notes = "torch", [NO_MATRIX]
    weights = torch.where(variance > RELATIVE_FLOOR**2, variance.rsqrt(), 0.0)
    weights[:burn_in] = 0

    estimate, error = 0.0, 0.0
    if total := float(weights.sum()):
        estimate = float(weights @ scores) / total
        terms = weights * (scores - estimate) if studentize else (weights > 0).double()
        error = float(terms.norm()) / total
    else:
        notes.append(NO_VARIATION if outcomes.any() else CONSTANT)
    statistic, pvalue = normal_test(estimate, error, alternative)
    return MeanBaselineResult(
        method="cadr",
        **experiment.facts(pair, *notes),
        statistic=statistic,
        pvalue=pvalue,
        backend=backend,
        estimate=estimate * unit,
        standard_error=error * unit,
        alternative=alternative,
        scores=experiment.as_given(scores * unit),
        weights=experiment.as_given(weights / unit),
    )
