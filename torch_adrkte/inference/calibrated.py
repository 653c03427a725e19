"""The split test with the changes that make it hold its level; see docs/method.md."""

from dataclasses import replace

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.masked import MaskedContrast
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

    coefficients = pilot_coefficients(contrast[:n_pilot], regression)
    witness, norm, at_rows = fit_witness(workspace, workspace.pooling.adjoint(coefficients))
    projected, floor = workspace.pooling(at_rows), sigma_floor(clip, workspace.outcomes.magnitude)
    scored = score_along(projected, assignment, pair, contrast, regression, n_pilot, floor)

    is_replayed = isinstance(assignment.policy, ReplayablePolicy)
    op = f"+{implementation(assignment.replay_device)}" if is_replayed else ""
    return KernelFit(
        replace(scored, spread=scored.spread * workspace.pooling.leverage(pair)),
        witness,
        norm,
        workspace.contexts,
        backend=witness.backend.name + op,
        variance="recycled" if is_replayed else "trailing",
        approximation="exact" if workspace.is_exact else "low_rank",
        notes=() if norm > 0 or workspace.outcomes.is_constant else (NO_WITNESS,),
    )


def calibrated_statistic(
    gram: Tensor,
    magnitude: float,
    regression: Regression,
    assignment: Assignment,
    pair: tuple[int, int],
    contrast: MaskedContrast,
    n_pilot: int,
    clip: float | None,
) -> Tensor:
    """:func:`calibrated_test`'s statistic from the ``(T, n_pilot)`` ``gram``. It never waits."""
    coefficients = pilot_coefficients(contrast[:n_pilot], regression)
    values = gram @ coefficients
    squared, is_zero = _squared_norm(coefficients, values, magnitude)
    projected = values * squared.masked_fill(is_zero, torch.inf).rsqrt()
    floor = sigma_floor(clip, magnitude)
    return score_along(projected, assignment, pair, contrast, regression, n_pilot, floor).statistic


def pilot_coefficients(pilot: Contrast, regression: Regression) -> Tensor:
    """The c for which ``sum_s c_s k(Y_s, .)`` is the pilot scores' mean, weighted by overlap."""
    weights = pilot.trailing_inverse_overlap.reciprocal()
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
    squared, is_zero = _squared_norm(coefficients, values, space.magnitude)
    is_zero = is_zero | space.is_constant
    norm = torch.where(is_zero, 1.0, squared).sqrt()
    factor = ~is_zero / norm
    return witness.scaled(factor), norm * ~is_zero, values * factor


def _squared_norm(coefficients: Tensor, values: Tensor, magnitude: float) -> tuple[Tensor, Tensor]:
    """That of a witness with these values, and whether it is only rounding error."""
    squared = coefficients @ values[: len(coefficients)]
    return squared, is_rounding_error(squared, coefficients.abs().sum() + 1.0, magnitude)


def sigma_floor(clip: float | None, magnitude: float) -> float:
    """The least that a round's standard deviation is taken to be."""
    return clip or RELATIVE_FLOOR * (magnitude or 1.0) ** 0.5


def score_along(
    projected: Tensor,
    assignment: Assignment,
    pair: tuple[int, int],
    contrast: Contrast,
    regression: Regression,
    n_pilot: int,
    floor: float,
) -> Scores:
    """Score and stabilize the rounds after the pilot, from the witness's value in every round."""
    tested = slice(n_pilot, None)
    gap, difference = regression.residuals(projected)
    variance = conditional_variance(assignment, pair, contrast, gap, difference)[tested]
    sigma = variance.clamp_min(floor**2).sqrt()
    later, residuals = contrast[tested], (gap[tested], difference[tested])
    weights, scores = sigma.reciprocal(), later.scores(*residuals)
    spread = guarded_spread(later, weights, scores, *residuals, projected)
    rounds = torch.arange(n_pilot, len(contrast), device=scores.device)
    return Scores(rounds, projected[tested], scores, sigma, weights, spread)


def conditional_variance(
    assignment: Assignment,
    pair: tuple[int, int],
    contrast: Contrast,
    gap: Tensor,
    difference: Tensor,
) -> Tensor:
    """sigma_t^2 from the whole past: replayed under pi_t where that is known."""
    if isinstance(assignment.policy, ReplayablePolicy):
        return torch.maximum(
            *replay(assignment.policy, assignment, pair, gap, difference, None, contrast)
        )
    return trailing_variance(contrast, gap, difference)
