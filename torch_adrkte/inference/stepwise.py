"""What the tests share that score each round along the witness of its own past."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_adrkte.checks import check_count
from torch_adrkte.core.scan import Scan
from torch_adrkte.core.scores import Scores, guarded_spread
from torch_adrkte.core.witness import OutcomeFunction
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.devices import spans
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.kte_result import KernelFit

BURN_IN = 10


def check_burn_in(burn_in: int, n_rounds: int) -> None:
    """Refuse a burn-in that leaves nothing to learn from, or nothing to test."""
    check_count(burn_in, "burn_in", minimum=2)
    if burn_in >= n_rounds:
        raise InputError(f"burn_in={burn_in} leaves none of the {n_rounds} rounds to test.")


def weigh_rounds(
    scan: Scan, along: Sequence[Tensor], burn_in: int, ages: Tensor, maturity: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The later rounds' ``(P, n)`` scores, deviations and weights. ``ages``, t / T, are used up."""
    _, gap, difference, error_variance = (each[:, 0, burn_in:] for each in along)
    scored, scores = scan.contrast[burn_in:], torch.empty_like(gap)
    for rows in spans(gap):
        scores[:, rows] = scored[rows].scores(gap[:, rows], difference[:, rows])
    sigma = error_variance.clamp_min_(0).div_(scan.weights[:, burn_in:]).sqrt_()
    # A young witness is mostly noise, so early rounds count for less.
    return scores, sigma, (ages.pow_(maturity) / sigma).masked_fill_(sigma == 0, 0)


def stabilize(
    workspace: Workspace,
    pairs: Sequence[tuple[int, int]],
    scan: Scan,
    along: Sequence[Tensor],
    directions: Tensor,
    witness_values: Tensor,
    burn_in: int,
    maturity: float,
) -> list[Scores]:
    """Score each pair's rounds, and weigh round t by ``(t / T)^maturity / sigma_t``.

    ``along`` is the scan's projections, whose weights are the overlap. ``directions`` are the
    ``(P, m)`` final witnesses, and ``witness_values`` span the range of each.
    """
    projected, gap, difference, _ = (each[:, 0, burn_in:] for each in along)
    n_rounds, scored = len(scan.contrast), scan.contrast[burn_in:]
    rounds = torch.arange(burn_in, n_rounds, device=gap.device)
    ages = rounds.double().div_(n_rounds)
    scores, sigma, weights = weigh_rounds(scan, along, burn_in, ages, maturity)

    is_grouped = workspace.experiment.assignment.is_grouped
    if is_grouped:
        # A unit's mean of the witness has a narrower range than the witness itself.
        parts = [directions @ scan.targets(piece.rows)[0] for piece in scan.regression.pieces]
        witness_values = torch.cat(parts, dim=1)
    spread = guarded_spread(scored, weights, scores, gap, difference, witness_values)
    if is_grouped:
        spread = spread * spread.new_tensor(list(map(workspace.pooling.leverage, pairs)))

    def own(values: Tensor, i: int) -> Tensor:
        """A view would keep every pair's values alive, and put them all in its pickle."""
        return values[i].clone() if len(pairs) > 1 else values[i]

    arrays = projected, scores, sigma, weights, spread
    return [Scores(rounds, *(own(each, i) for each in arrays)) for i in range(len(pairs))]


def running_fit(
    workspace: Workspace, scores: Scores, witness: OutcomeFunction, norm: Tensor
) -> KernelFit:
    """One pair's scores and final witness, with what ran."""
    return KernelFit(
        scores,
        witness,
        norm,
        workspace.contexts,
        backend=workspace.basis.backend.name,
        variance="trailing",
        approximation="exact" if workspace.is_exact else "low_rank",
    )
