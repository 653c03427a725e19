"""The test without a split: each round is scored on a witness learnt from all earlier ones."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.linalg import vecdot

from torch_adrkte.checks import check_count
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import trailing_mean
from torch_adrkte.core.running import project_on_past
from torch_adrkte.core.scan import Scan
from torch_adrkte.core.scores import Scores, guarded_spread
from torch_adrkte.core.witness import Witness
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.devices import Device, public_call, spans
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.kte_result import KernelFit, KTEResult, conclude
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision

BURN_IN = 10
MATURITY = 0.5


@public_call()
def online_kte(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    unit: Any = None,
    weighting: str = "unit",
    rounds: str = "all",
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
    device: Device = None,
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
    arms, unit, weighting, rounds, backend, outcome_kernel, context_kernel
        As for :func:`adr_kte`.
    outcome_encoder, context_encoder, batch_size, ridge, approximation, memory_budget, device
        As for :func:`adr_kte`.

    Returns
    -------
    KTEResult
        Its ``witness`` is the one learnt from all rounds.
    """
    check_count(burn_in, "burn_in", minimum=2)
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()), unit).shared_by(arms)
    if burn_in >= len(experiment):
        raise InputError(f"burn_in={burn_in} leaves none of the {len(experiment)} rounds to test.")
    pair = experiment.vetted_pair(arms)
    with full_precision(experiment.device):
        (fit,) = online_tests(Workspace(experiment), [pair], int(burn_in))
    return conclude(fit, experiment, pair, "online_kte")


def online_tests(
    workspace: Workspace, pairs: Sequence[tuple[int, int]], burn_in: int = BURN_IN
) -> list[KernelFit]:
    """For each pair, score every round after ``burn_in`` along the witness of its past."""
    space, features = workspace.outcomes, workspace.features
    contrast = Contrast.among(workspace.experiment.assignment, pairs)
    inverse_overlap = trailing_mean(contrast.inverse_overlap)
    overlap = inverse_overlap.reciprocal()

    regression = workspace.regression(pairs, len(features))
    scorer = partial(project_on_past, magnitude=space.magnitude)
    targets = workspace.outcome_features
    sums, along = Scan(regression, targets, contrast, overlap, scorer).run()
    projected, gap, difference, error_variance = (each[:, 0, burn_in:] for each in along)

    scored, rounds = contrast[burn_in:], torch.arange(burn_in, len(contrast), device=gap.device)
    scores = torch.empty_like(gap)
    for rows in spans(gap):
        scores[:, rows] = scored[rows].scores(gap[:, rows], difference[:, rows])
    sigma = error_variance.clamp_min_(0).mul_(inverse_overlap[:, burn_in:]).sqrt_()
    # A young witness is mostly noise, so early rounds count for less.
    weights = (rounds.double().div_(len(contrast)).pow_(MATURITY) / sigma).masked_fill_(
        sigma == 0, 0
    )
    direction = sums.direction(space.magnitude)[:, 0]
    if workspace.experiment.assignment.is_grouped:
        # A unit's mean of the witness has a narrower range than the witness itself.
        values = torch.cat([direction @ targets(each.rows)[0] for each in regression.pieces], dim=1)
    else:
        values = features.at_landmarks(direction)
    spread = guarded_spread(scored, weights, scores, gap, difference, values)
    if workspace.experiment.assignment.is_grouped:
        spread = spread * spread.new_tensor(list(map(workspace.pooling.leverage, pairs)))

    norms = vecdot(direction, sums.total[:, 0, :, 0]) / overlap.sum(dim=1)
    coefficients = direction @ features.whitening.T

    def own(values: Tensor, i: int) -> Tensor:
        """A view would keep every pair's values alive, and put them all in its pickle."""
        return values[i].clone() if len(pairs) > 1 else values[i]

    return [
        KernelFit(
            Scores(rounds, *(own(each, i) for each in (projected, scores, sigma, weights, spread))),
            Witness(space, workspace.features_backend, features.points, own(coefficients, i)),
            norms[i],
            workspace.contexts,
            backend=workspace.features_backend.name,
            variance="trailing",
            approximation="exact" if workspace.is_exact else "low_rank",
        )
        for i in range(len(pairs))
    ]
