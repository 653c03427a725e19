"""One contract for every past-only regression."""

import pytest
import torch

from torch_adrkte import kernels
from torch_adrkte.core.exact import PerArmRidge, PooledRidge
from torch_adrkte.core.low_rank import LowRankRidge
from torch_adrkte.core.pieces import refit_blocks
from torch_adrkte.core.regressors import ContextFeatures
from torch_adrkte.core.space import fit_space
from torch_adrkte.data.variable import Reader

N_ROUNDS = 90
KINDS = ["per_arm", "pooled", "low_rank", "low_rank_late", "low_rank_pieces"]


def draw(seed):
    generator = torch.Generator().manual_seed(seed)
    contexts = torch.randn(N_ROUNDS, 2, generator=generator, dtype=torch.float64)
    targets = torch.randn(N_ROUNDS, generator=generator, dtype=torch.float64) + contexts[:, 0]
    return contexts, torch.randint(3, (N_ROUNDS,), generator=generator), targets


def build(kind, contexts, actions):
    space = fit_space(Reader("X")(contexts), kernels.Gaussian(1.0), standardize=False, nonzero=True)
    drawn = torch.stack([actions == 1, actions == 0])
    if kind == "per_arm":
        return PerArmRidge(lambda rows, columns: space.gram()[rows][:, columns], drawn, 0.5)
    if kind == "pooled":
        return PooledRidge(space.gram(), drawn, 0.5)
    features = ContextFeatures(space, contexts.device, whiten_sums=kind == "low_rank_late")
    # A small budget gives each block a piece of its own.
    budget = 1 if kind == "low_rank_pieces" else 2**30
    return LowRankRidge(features, drawn, [(0, 1)], 0.5, 1, budget)


def predict(kind, contexts, actions, targets):
    gap, difference = build(kind, contexts, actions).residuals(targets)
    return torch.stack([targets - gap, targets - gap - difference])


@pytest.mark.parametrize("now", [1, 15, 16, 40, 54])
@pytest.mark.parametrize("kind", KINDS)
def test_a_prediction_uses_the_past_and_its_own_context_alone(kind, now):
    log, other = draw(0), draw(1)
    cuts = (now + 1, now, now)
    changed = [torch.cat([a[:cut], b[cut:]]) for a, b, cut in zip(log, other, cuts, strict=True)]
    before, after = predict(kind, *log), predict(kind, *changed)
    torch.testing.assert_close(before[:, : now + 1], after[:, : now + 1])
    assert not torch.allclose(before[:, -1], after[:, -1])


@pytest.mark.parametrize("n_weighted", [5, 16, 45, N_ROUNDS])
@pytest.mark.parametrize("kind", KINDS)
def test_the_adjoint_is_the_transpose_of_prediction(kind, n_weighted):
    contexts, actions, targets = draw(0)
    weights = draw(2)[0].T[:, :n_weighted]
    expected = (weights * predict(kind, contexts, actions, targets)[:, :n_weighted]).sum()
    coefficients = build(kind, contexts, actions).adjoint(weights)
    torch.testing.assert_close(coefficients @ targets[:n_weighted], expected)


@pytest.mark.parametrize("kind", KINDS)
def test_many_targets_are_predicted_as_each_alone(kind):
    contexts, actions, targets = draw(0)
    regression = build(kind, contexts, actions)
    together = regression.residuals(torch.stack([targets.square(), targets]))
    torch.testing.assert_close([part[1] for part in together], list(regression.residuals(targets)))


def test_low_rank_is_exact_at_a_refit_while_every_past_context_is_a_landmark():
    refits = [rows.start for rows in refit_blocks(64)][1:]
    low_rank, exact = (predict(kind, *draw(0))[:, refits] for kind in ("low_rank", "pooled"))
    torch.testing.assert_close(low_rank, exact, rtol=0, atol=0.01)
