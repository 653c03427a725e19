"""The test without a split: each round is scored on a witness learnt from all earlier ones."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from torch.linalg import vecdot

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import trailing_mean
from torch_adrkte.core.running import project_on_past
from torch_adrkte.core.scan import Scan
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.devices import Device, public_call
from torch_adrkte.inference.kte_result import KernelFit, KTEResult, conclude
from torch_adrkte.inference.stepwise import BURN_IN, check_burn_in, running_fit, stabilize
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision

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
    rank: int | None = None,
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
    outcome_encoder, context_encoder, batch_size, ridge, approximation, rank, memory_budget, device
        As for :func:`adr_kte`.

    Returns
    -------
    KTEResult
        Its ``witness`` is the one learnt from all rounds.
    """
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()), unit).shared_by(arms)
    check_burn_in(burn_in, len(experiment))
    pair = experiment.vetted_pair(arms)
    with full_precision(experiment.device):
        (fit,) = online_tests(Workspace(experiment), [pair], int(burn_in))
    return conclude(fit, experiment, pair, "online_kte")


def online_tests(
    workspace: Workspace, pairs: Sequence[tuple[int, int]], burn_in: int = BURN_IN
) -> list[KernelFit]:
    """For each pair, score every round after ``burn_in`` along the witness of its past."""
    space, basis = workspace.outcomes, workspace.basis
    contrast = Contrast.among(workspace.experiment.assignment, pairs)
    inverse_overlap = trailing_mean(contrast.inverse_overlap)
    overlap = inverse_overlap.reciprocal()

    regression = workspace.regression(pairs, len(basis))
    scorer = partial(project_on_past, magnitude=space.magnitude)
    scan = Scan(regression, workspace.targets(basis), contrast, overlap, scorer)
    sums, along = scan.run()
    directions = sums.direction(space.magnitude)[:, 0]
    ranges = basis.at_landmarks(directions)
    scored = stabilize(workspace, pairs, scan, along, directions, ranges, burn_in, MATURITY)

    norms = vecdot(directions, sums.total[:, 0, :, 0]) / overlap.sum(dim=1)
    return [
        running_fit(workspace, scores, basis.witness(direction), norm)
        for scores, direction, norm in zip(scored, directions, norms, strict=True)
    ]
