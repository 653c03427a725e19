"""The test without a split: each round is scored on a witness learnt from all earlier ones."""

from typing import Any

import torch

from torch_adrkte.exceptions import InputError
from torch_adrkte.experiment import full_precision, read_experiment
from torch_adrkte.inference.finding import Finding
from torch_adrkte.inference.result import KTEResult, conclude
from torch_adrkte.inference.vetting import vet_pair
from torch_adrkte.inference.workspace import Workspace
from torch_adrkte.inputs.encoders import Encoder
from torch_adrkte.kernels import Kernel
from torch_adrkte.scores.contrast import Contrast
from torch_adrkte.scores.overlap import trailing_mean
from torch_adrkte.scores.running import RunningWitness
from torch_adrkte.scores.statistic import Evidence, guarded_spread
from torch_adrkte.scores.witness import Witness
from torch_adrkte.settings import DEFAULT_MEMORY_BUDGET, Settings, check_count

BURN_IN = 10
MATURITY = 0.5


@torch.no_grad()
def online_kte(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    backend: str = "auto",
    outcome_kernel: Kernel | None = None,
    context_kernel: Kernel | None = None,
    outcome_encoder: Encoder | None = None,
    context_encoder: Encoder | None = None,
    batch_size: int = 256,
    ridge: float | None = None,
    burn_in: int = BURN_IN,
    approximation: str = "auto",
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
) -> KTEResult:
    """Test whether two arms have the same outcome distribution, from logged probabilities alone.

    Every round both tests the witness of its past and improves it for later rounds, so none is
    spent on a pilot. It takes linear time. This test is ours and not the paper's; its validity
    argument is in docs/online.md.

    Parameters
    ----------
    Y, X, A, pi_matrix
        As for :func:`adr_kte`. Of a matrix, only the diagonal is read.
    burn_in : int
        How many leading rounds are learnt from but not scored.
    arms, backend, outcome_kernel, context_kernel, outcome_encoder, context_encoder
        As for :func:`adr_kte`.
    batch_size, ridge, approximation, memory_budget
        As for :func:`adr_kte`.

    Returns
    -------
    KTEResult
        Its ``witness`` is the one learnt from all rounds.
    """
    check_count(burn_in, "burn_in", minimum=2)
    settings = Settings(
        outcome_kernel=outcome_kernel,
        context_kernel=context_kernel,
        outcome_encoder=outcome_encoder,
        context_encoder=context_encoder,
        batch_size=batch_size,
        ridge=ridge,
        approximation=approximation,
        backend=backend,
        memory_budget=memory_budget,
    )
    experiment = read_experiment(Y, X, A, pi_matrix, settings)
    if burn_in >= len(experiment):
        raise InputError(f"burn_in={burn_in} leaves none of the {len(experiment)} rounds to test.")
    pair, diagnostics = vet_pair(experiment, arms)
    with full_precision(experiment.device):
        finding = online_test(Workspace(experiment, settings), pair, int(burn_in))
    return conclude(finding, experiment, settings, pair, diagnostics, "online_kte")


def online_test(workspace: Workspace, pair: tuple[int, int], burn_in: int = BURN_IN) -> Finding:
    """Score every round after ``burn_in`` along the witness of its past."""
    space, basis = workspace.outcomes, workspace.basis
    contrast = Contrast.between(workspace.experiment.assignment, pair)
    inverse_overlap = trailing_mean(contrast.inverse_overlap)
    running = RunningWitness(space, len(basis))

    projections = inverse_overlap.new_empty(4, len(contrast))
    for block in workspace.regression(contrast).stream(workspace.outcome_features):
        projection = running.advance(block, contrast[block.rows], 1 / inverse_overlap[block.rows])
        projections[:, block.rows] = torch.stack(projection)
    projected, gap, difference, error_variance = projections[:, burn_in:]

    rounds = torch.arange(burn_in, len(contrast), device=gap.device)
    scores = contrast[burn_in:].scores(gap, difference)
    sigma = (error_variance.clamp_min(0) * inverse_overlap[burn_in:]).sqrt()
    # A young witness is mostly noise, so early rounds count for less.
    weights = torch.where(sigma > 0, (rounds.double() / len(contrast)) ** MATURITY / sigma, 0)
    direction = running.direction()
    at_landmarks = basis.at_landmarks(direction)
    spread = guarded_spread(contrast[burn_in:], weights, gap, difference, at_landmarks)

    return Finding(
        Evidence(rounds, projected.clone(), scores, sigma, weights, spread),
        Witness(space, workspace.basis_backend, basis.landmarks, basis.whitening @ direction),
        direction @ running.total / inverse_overlap.reciprocal().sum(),
        workspace.contexts,
        backend=workspace.basis_backend.name,
        variance="trailing",
        approximation="exact" if workspace.is_exact else "low_rank",
    )
