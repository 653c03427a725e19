"""Where the low-rank paths once lost power: trending contexts, and wide contexts and outcomes."""

import numpy as np
import pytest
import torch

from benchmarks.low_rank import Trend
from tests.pinned.cases import draw
from torch_adrkte import (
    ADRKTE,
    InputError,
    MemoryBudgetError,
    adr_kte,
    compare_arms,
    kernels,
    mean_test,
    omnibus_kte,
    online_kte,
)
from torch_adrkte.core.regressors import is_trending
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")


def workspace(Y, X, **options):
    A = np.random.default_rng(0).integers(2, size=len(Y))
    return Workspace(read_experiment(Y, X, A, np.full(len(Y), 0.5), Settings(**options)))


@pytest.mark.parametrize("test", [online_kte, omnibus_kte, mean_test])
def test_a_trending_context_keeps_its_power(test):
    # Knowing the trend would give 6.7.
    found = [test(*Trend().run(2000, rng=seed)[:4]).statistic for seed in range(5)]
    assert np.mean(found) > (3 if test is online_kte else 5)


def test_a_trend_is_told_from_noise():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 3000)[:, None]
    noise = rng.normal(size=(3000, 5))
    for X in (time, np.c_[time, noise], np.sin(40 * time), time > 0.3):
        assert is_trending(workspace(noise, X).contexts)
    for X in (noise, noise[:, 0], noise[:, 0] > 1, rng.normal(size=(3000, 100)), noise[:, 0] > 3):
        assert not is_trending(workspace(noise, X).contexts)


@pytest.mark.parametrize("width", [1, 40])
def test_a_prediction_sees_no_later_target(width):
    X = np.random.default_rng(0).normal(size=(900, width)).cumsum(axis=0)
    targets = torch.from_numpy(X[:, 0])
    regression = workspace(X, X).regression([(1, 0)])
    changed = torch.where(torch.arange(900) < 600, targets, -targets)
    first, second = (each - regression.residuals(each)[0] for each in (targets, changed))
    torch.testing.assert_close(first[:601], second[:601])
    assert not torch.allclose(first[700:], second[700:])


@pytest.mark.parametrize("width", [150, 700])
def test_wide_contexts_are_regressed_on_in_all_their_directions(width):
    rng = np.random.default_rng(0)
    latent = rng.normal(size=(1500, 150))
    X = latent @ rng.normal(size=(150, width))
    targets = torch.from_numpy(X[:, 0] / X[:, 0].std())
    gap, _ = workspace(latent[:, 0], X).regression([(1, 0)]).residuals(targets)
    # 64 landmarks alone leave over half.
    assert gap[1000:].var() < 0.1


def test_tangents_bring_the_features_closer_to_the_kernel_and_never_past_it(monkeypatch):
    Y = torch.from_numpy(np.random.default_rng(0).normal(size=(700, 300)))

    def errors():
        work = workspace(Y, None)
        features = work.basis(Y)
        return work.outcomes.gram() - features.T @ features

    with_tangents = errors()
    monkeypatch.setattr("torch_adrkte.core.tangents.MOST_TANGENTS", 0)
    assert with_tangents.triu(1).norm() < 0.5 * errors().triu(1).norm()
    assert torch.linalg.eigvalsh(with_tangents).min() > -1e-9


@pytest.mark.parametrize("test", [adr_kte, online_kte])
def test_a_witness_with_tangents_has_at_most_unit_norm(test):
    log = draw(400, width=50)
    result = test(*log)
    values, gram = result.witness(), workspace(log[0], None).outcomes.gram()
    assert 0.9 < values @ torch.linalg.solve(gram, values) <= 1 + 1e-9
    if test is adr_kte:
        torch.testing.assert_close(values[200:], result.projected_outcomes)


def test_gradients_pass_through_linear_terms():
    Y, X, *rest = (torch.tensor(each) for each in draw(60, width=40, n_contexts=40))
    module = ADRKTE(outcome_kernel=kernels.Gaussian(6.0), rank=8)
    gradients = torch.autograd.grad(module(Y.requires_grad_(), X.requires_grad_(), *rest), [Y, X])
    assert all(each.isfinite().all() and each[-5].abs().sum() > 0 for each in gradients)


def test_a_higher_rank_comes_closer_to_the_exact_test():
    log = draw(500, width=12)
    exact = online_kte(*log, approximation="exact").projected_outcomes
    errors = [
        (online_kte(*log, rank=rank).projected_outcomes - exact)[250:].std()
        for rank in (8, 64, 500)
    ]
    assert errors[0] > errors[1] > errors[2]


def test_rank_reaches_every_test():
    log = draw(200)
    for test in (adr_kte, online_kte, omnibus_kte, mean_test):
        assert test(*log, rank=2).approximation == "low_rank"
        assert test(*log, rank=2).statistic != test(*log, approximation="low_rank").statistic
    assert compare_arms(*log, rank=2).statistic == online_kte(*log, rank=2).statistic


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rank": 0}, "rank"),
        ({"rank": 2.5}, "rank"),
        ({"rank": 8, "approximation": "exact"}, "one or the other"),
        ({"rank": 8, "preset": "paper"}, "default preset"),
    ],
)
def test_a_rank_that_cannot_be_used_is_refused(options, words):
    Y, X, A, table = draw(200)
    with pytest.raises(InputError, match=words):
        adr_kte(Y, X, A, np.tile(table[:, 1], (200, 1)), **options)


def test_a_rank_past_the_budget_is_refused():
    with pytest.raises(MemoryBudgetError, match="lower rank"):
        online_kte(*draw(2500), rank=2000, memory_budget=2**28)


@pytest.mark.parametrize("test", [online_kte, omnibus_kte])
def test_nearly_equal_images_in_float32_are_not_refused(test):
    rng, A = np.random.default_rng(0), np.arange(320) % 2
    # Flat images, whose shades differ by about as little as rounding can resolve.
    is_flat = rng.random((320, 1)) < 0.3
    Y = np.where(is_flat, 0.05 * rng.random((320, 1)), 0.5 + 0.05 * rng.normal(size=(320, 4096)))
    rounded, precise = (test(each, None, A, 0.5) for each in (Y.astype(np.float32), Y))
    assert rounded.statistic == pytest.approx(precise.statistic, abs=0.2)
