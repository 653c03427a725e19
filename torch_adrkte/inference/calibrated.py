"""The split test with the changes that make it hold its level; see docs/method.md."""

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import trailing_mean
from torch_adrkte.core.ridge import Regression
from torch_adrkte.core.scores import Scores, guarded_spread, replay, trailing_variance
from torch_adrkte.core.witness import Witness, is_rounding_error
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.inference.kte_result import KernelFit
from torch_adrkte.ops import implementation
from torch_adrkte.policies.policy import ReplayablePolicy

RELATIVE_FLOOR = 1e-8
NO_WITNESS = (
    "The pilot rounds' outcomes do not vary, so they suggest no direction to test. online_kte "
    "learns from every round."
)


def calibrated_test(
    workspace: Workspace, pair: tuple[int, int], n_pilot: int, clip: float | None = None
) -> KernelFit:
    """Learn a witness on the first ``n_pilot`` rounds, and test along it on the rest."""
    assignment = workspace.experiment.assignment
    contrast = Contrast.between(assignment, pair)
    regression = workspace.regression([pair])
    tested = slice(n_pilot, None)

    coefficients = pilot_coefficients(contrast[:n_pilot], regression)
    witness, norm, at_rows = fit_witness(workspace, workspace.pooling.adjoint(coefficients))
    projected = workspace.pooling(at_rows)
    gap, difference = regression.residuals(projected)
    scores = contrast.scores(gap, difference)[tested]
    variance = conditional_variance(assignment, pair, contrast, gap, difference)[tested]
    floor = clip or RELATIVE_FLOOR * (workspace.outcomes.magnitude or 1.0) ** 0.5
    sigma = variance.clamp_min(floor**2).sqrt()
    weights, residuals = 1 / sigma, (gap[tested], difference[tested])
    spread = guarded_spread(contrast[tested], weights, scores, *residuals, projected)
    spread = spread * workspace.pooling.leverage(pair)

    rounds = torch.arange(n_pilot, len(contrast), device=scores.device)
    is_replayed = isinstance(assignment.policy, ReplayablePolicy)
    op = f"+{implementation(assignment.replay_device)}" if is_replayed else ""
    return KernelFit(
        Scores(rounds, projected[tested], scores, sigma, weights, spread),
        witness,
        norm,
        workspace.contexts,
        backend=witness.backend.name + op,
        variance="recycled" if is_replayed else "trailing",
        approximation="exact" if workspace.is_exact else "low_rank",
        notes=() if norm > 0 or workspace.outcomes.is_constant else (NO_WITNESS,),
    )


def pilot_coefficients(pilot: Contrast, regression: Regression) -> Tensor:
    """The c for which ``sum_s c_s k(Y_s, .)`` is the pilot scores' mean, weighted by overlap."""
    weights = 1 / trailing_mean(pilot.inverse_overlap)
    weights = weights / weights.sum()
    on_outcome, on_predictions = pilot.score_weights()
    return weights * on_outcome + regression.adjoint(weights * on_predictions)


def fit_witness(workspace: Workspace, coefficients: Tensor) -> tuple[Witness, Tensor, Tensor]:
    """The unit witness, its norm before scaling, and its value at each row's outcome."""
    space, n_pilot = workspace.outcomes, len(coefficients)
    if workspace.is_exact:
        centres = space.points(slice(0, n_pilot))
        witness = Witness(space, workspace.backend(n_pilot), centres, coefficients)
    else:
        witness = workspace.basis.witness(workspace.basis.total(coefficients))
    values = witness.over(space.variable)
    squared = coefficients @ values[:n_pilot]
    total_weight = coefficients.abs().sum() + 1
    is_zero = is_rounding_error(squared, total_weight, space.magnitude) | space.is_constant
    norm = torch.where(is_zero, 1.0, squared).sqrt()
    factor = ~is_zero / norm
    return witness.scaled(factor), norm * ~is_zero, values * factor


def conditional_variance(
    assignment: Assignment,
    pair: tuple[int, int],
    contrast: Contrast,
    gap: Tensor,
    difference: Tensor,
) -> Tensor:
    """sigma_t^2 from the whole past: replayed under pi_t where that is known."""
    if isinstance(assignment.policy, ReplayablePolicy):
        return torch.maximum(*replay(assignment.policy, assignment, pair, gap, difference))
    return trailing_variance(contrast, gap, difference)
