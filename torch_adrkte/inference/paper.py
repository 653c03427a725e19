"""Algorithm 1 of Zenati, Bozkurt and Gretton (2026), as published."""

import math

import torch
from torch import Tensor

from torch_adrkte.backends import gram_block
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.exact import PerArmRidge
from torch_adrkte.core.scores import Scores, replay
from torch_adrkte.core.space import Space, fit_space
from torch_adrkte.core.witness import Witness, is_rounding_error
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.data.settings import Settings
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.kte_result import KernelFit
from torch_adrkte.kernels import Gaussian
from torch_adrkte.ops import implementation
from torch_adrkte.policies.policy import ReplayablePolicy

RIDGE = 0.01
CLIP_EXPONENT = 0.25
FOLD_MATRICES = 4
TIE_BREAK = "The pilot witness is zero, so the first outcome's feature gives the direction."


def paper_test(
    experiment: Experiment, pair: tuple[int, int], is_pilot: Tensor, clip: float | None = None
) -> KernelFit:
    """Learn a witness on the rounds marked ``is_pilot``, and test along it on the others."""
    assignment, settings = experiment.assignment, experiment.settings
    pilot, tested = is_pilot.nonzero()[:, 0], (~is_pilot).nonzero()[:, 0]
    policy = _check_feasible(experiment, max(len(pilot), len(tested)))
    outcomes, contexts = paper_spaces(experiment)
    contrast = Contrast.between(assignment, pair)
    ridge = settings.ridge or RIDGE

    on_outcome, on_predictions = contrast[pilot].score_weights()
    adjoint = fold_regression(contexts, contrast, pilot, ridge).adjoint(on_predictions)
    coefficients = (on_outcome + adjoint) / len(pilot)
    witness, norm, projected = _fit_witness(outcomes, settings, coefficients, pilot, tested)
    gap, difference = fold_regression(contexts, contrast, tested, ridge).residuals(projected)
    scores = contrast[tested].scores(gap, difference)

    on_log = gap.new_zeros(2, len(experiment)).index_copy(1, tested, torch.stack([gap, difference]))
    variance = replay(policy, assignment, pair, on_log[0], on_log[1], ~is_pilot).recycled[tested]
    variance = torch.cat([variance.new_ones(1), variance[1:]])
    sigma = variance.clamp_min((clip or len(tested) ** -CLIP_EXPONENT) ** 2).sqrt()
    spread = sigma.new_tensor(0.0 if outcomes.is_constant else math.sqrt(len(tested)))

    return KernelFit(
        Scores(tested, projected, scores, sigma, 1 / sigma, spread),
        witness,
        norm,
        contexts,
        backend=f"{witness.backend.name}+{implementation(assignment.replay_device)}",
        variance="recycled",
        approximation="exact",
        notes=() if norm > 0 or outcomes.is_constant else (TIE_BREAK,),
    )


def paper_spaces(experiment: Experiment) -> tuple[Space, Space | None]:
    """The outcomes and contexts under the paper's kernels. Constant contexts count as none."""
    kernel = experiment.settings.outcome_kernel or Gaussian(median_factor=0.5)
    outcomes = fit_space(experiment.outcomes, kernel, standardize=False, nonzero=False)
    if experiment.contexts is None:
        return outcomes, None
    kernel = experiment.settings.context_kernel or Gaussian()
    contexts = fit_space(experiment.contexts, kernel, standardize=False, nonzero=False)
    return outcomes, None if contexts.is_constant else contexts


def fold_regression(
    contexts: Space | None, contrast: Contrast, fold: Tensor, ridge: float
) -> PerArmRidge:
    """Each arm's past-only regression on the rounds of one fold alone."""

    def gram(rows: Tensor, columns: Tensor) -> Tensor:
        if contexts is None or not len(rows) or not len(columns):
            return torch.ones(len(rows), len(columns), dtype=torch.float64, device=fold.device)
        x = contexts.points(fold[rows])
        y = x if columns is rows else contexts.points(fold[columns])
        # A user's kernel may return its own storage, which the regression must not overwrite.
        return gram_block(contexts.kernel, x, y).to(fold.device, copy=not contexts.kernel.radial)

    return PerArmRidge(gram, contrast.drawn[:, fold], ridge)


def _fit_witness(
    space: Space, settings: Settings, coefficients: Tensor, pilot: Tensor, tested: Tensor
) -> tuple[Witness, Tensor, Tensor]:
    """The unit witness, its norm before scaling, and its values at the tested outcomes."""
    kernel, centres = space.kernel, space.points(pilot)
    backend = space.backend(settings, max(len(pilot), len(tested)), len(pilot))
    squared = coefficients @ backend.matvec(kernel, centres, centres, coefficients)
    if space.is_constant:
        norm, unit = squared * 0, coefficients * 0
    elif is_rounding_error(squared, coefficients.abs().sum(), space.magnitude):
        own = space.gram(pilot[:1])[0]
        first = torch.where(own > 0, own.clamp_min(1e-300).rsqrt(), 0.0)
        norm, unit = squared * 0, torch.cat([first, coefficients[1:] * 0])
    else:
        norm = squared.sqrt()
        unit = coefficients / norm
    projected = backend.matvec(kernel, space.points(tested), centres, unit)
    return Witness(space, backend, centres, unit), norm, projected


def _check_feasible(experiment: Experiment, fold: int) -> ReplayablePolicy:
    policy, settings = experiment.assignment.policy, experiment.settings
    if not isinstance(policy, ReplayablePolicy):
        raise InputError(
            "preset='paper' needs pi_t(. | X_s), each round's policy in every earlier context, "
            "but pi_matrix holds only each round's logged probabilities. Pass the (T, T) matrix, "
            "policies.Snapshots or policies.Function; or use the default preset or online_kte, "
            "which need no matrix."
        )
    if settings.approximation == "low_rank" or settings.rank is not None:
        raise InputError(
            "preset='paper' is exact. For approximation='low_rank' or rank, use the default preset."
        )
    settings.check_memory(
        8 * (FOLD_MATRICES * fold**2 + 2 * len(experiment) * experiment.width),
        f"preset='paper' on {len(experiment):,} rounds",
        "Use the default preset or online_kte, which stream",
    )
    return policy
