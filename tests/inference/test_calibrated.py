import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.reference.kernel_tests import Calibrated
from tests.reference.logs import small_log
from torch_adrkte import adr_kte, kernels, mean_test, online_kte
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.scores import guarded_spread
from torch_adrkte.simulate import Design, EpsilonGreedy, Synthetic

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

FIXED = {"outcome_kernel": kernels.Gaussian(1.0), "context_kernel": kernels.Gaussian(2.0)}


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    n_rounds=st.integers(30, 45),
    n_arms=st.integers(2, 3),
    width=st.integers(1, 3),
    order=st.permutations(range(3)),
)
def test_matches_slow_loops(seed, n_rounds, n_arms, width, order):
    log = small_log(seed, n_rounds, n_arms, width)
    pair = tuple(arm for arm in order if arm < n_arms)[:2]
    loop = Calibrated(*log, pair)
    recycled, trailing = (adr_kte(*log[:3], p, arms=pair) for p in (log.pi_matrix, log.logged))
    assert (recycled.variance, trailing.variance) == ("recycled", "trailing")
    assert recycled.statistic == pytest.approx(loop.split(replay=True), abs=1e-8)
    assert trailing.statistic == pytest.approx(loop.split(replay=False), abs=1e-8)
    assert online_kte(*log, arms=pair).statistic == pytest.approx(loop.online(), abs=1e-5)


@pytest.mark.parametrize("test", [adr_kte, online_kte])
def test_later_rounds_change_no_earlier_score_or_weight(test):
    log, other = small_log(0, 80), small_log(1, 80)
    mixed = [np.concatenate([a[:60], b[60:]]) for a, b in zip(log[:3], other[:3], strict=True)]
    first, second = test(*log, **FIXED), test(*mixed, log.pi_matrix, **FIXED)
    early = first.rounds < 60
    torch.testing.assert_close(first.scores[early], second.scores[early], rtol=0, atol=1e-5)
    # A round's weight may not even depend on that round's own context.
    early = first.rounds <= 60
    torch.testing.assert_close(first.weights[early], second.weights[early], rtol=1e-5, atol=0)
    assert abs(first.scores[-1] - second.scores[-1]) > 1e-3


@pytest.mark.parametrize("test", [adr_kte, online_kte])
def test_low_rank_is_chosen_by_size_and_stays_near_exact(test):
    log = Design(Synthetic(scenario="III", effect=0.7), EpsilonGreedy()).run(1300, rng=0)
    arguments = (log.Y, log.X, log.A, log.policy())
    auto, exact = test(*arguments), test(*arguments, approximation="exact")
    assert (auto.approximation, exact.approximation) == ("low_rank", "exact")
    assert np.corrcoef(auto.scores, exact.scores)[0, 1] > 0.98
    assert auto.statistic == pytest.approx(exact.statistic, rel=0.1)


@pytest.mark.parametrize("test", [adr_kte, online_kte])
def test_streaming_gives_the_answer_of_keeping_everything(test, monkeypatch):
    log = Design(Synthetic(scenario="II", effect=0.2), EpsilonGreedy()).run(2000, rng=0)
    kept = test(log.Y, log.X, log.A, log.propensity)
    monkeypatch.setattr("torch_adrkte.core.pieces.CPU_KEPT_ROUNDS", 0)
    monkeypatch.setattr("torch_adrkte.data.variable.CPU_ENTRIES", 300)
    torch.testing.assert_close(test(log.Y, log.X, log.A, log.propensity).scores, kept.scores)


@pytest.mark.parametrize(
    "backend", ["tiled", pytest.param("keops", marks=[pytest.mark.slow, pytest.mark.keops])]
)
def test_back_ends_agree(calibrated, backend):
    log = small_log(0)
    options = {"outcome_kernel": kernels.Gaussian()}
    result = calibrated(*log, backend=backend, **options)
    assert result.backend.startswith(backend)
    assert result.statistic == pytest.approx(calibrated(*log, **options).statistic, abs=1e-6)


def test_one_click_outside_the_sample_is_not_missed(monkeypatch):
    monkeypatch.setattr("torch_adrkte.core.workspace.OUTCOME_SAMPLE", (8, 8))
    clicks = np.zeros(2000)
    clicks[7] = 1
    result = online_kte(clicks, None, np.arange(2000) % 2, np.full(2000, 0.5))
    assert result.outcome_length_scale == 1
    assert result.witness([1.0]) > result.witness([0.0])
    assert 0.05 < result.pvalue <= 1


def test_a_constant_pilot_gives_no_evidence_and_points_to_the_online_test():
    log = small_log(0)
    log.Y[:30] = 1.0
    result = adr_kte(*log)
    assert (result.statistic, result.pvalue) == (0, 1)
    assert "online_kte" in result.notes[-1]


def test_pilot_and_burn_in_can_be_set():
    log = small_log(0)
    assert adr_kte(*log, n_pilot=20).rounds.tolist() == list(range(20, 60))
    assert online_kte(*log, burn_in=25).rounds.tolist() == list(range(25, 60))
    assert adr_kte(*log, clip=50.0).sigma.unique().tolist() == [50]


@pytest.mark.parametrize("test", [adr_kte, online_kte])
def test_a_single_click_is_never_evidence(test):
    pvalues = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        A, X = rng.integers(10, size=1000), rng.integers(3, size=(1000, 4))
        clicks = np.arange(1000) == np.flatnonzero(A == 1)[20]
        pvalues.append(test(clicks, X, A, np.full((1000, 10), 0.1), arms=(1, 0)).pvalue)
    assert min(pvalues) > 0.05


@pytest.mark.parametrize(
    ("drawn_with", "share_of_imputed"), [(0.25, 3.0), (0.5, 1.0), (0.6, 11 / 12), (0.99, 0.9975)]
)
def test_the_guard_nears_the_imputed_variance_as_the_unseen_arm_gets_rare(
    drawn_with, share_of_imputed
):
    drawn = torch.tensor([[True], [False]]).expand(2, 50)
    probabilities = torch.tensor([[drawn_with], [1 - drawn_with]]).double().expand(2, 50)
    ones = torch.ones(50).double()
    contrast, residuals = Contrast(drawn, probabilities), (ones, 0 * ones)
    spread = guarded_spread(contrast, ones, contrast.scores(*residuals), *residuals, ones)
    imputed = 50 / (drawn_with * (1 - drawn_with))
    assert float(spread) ** 2 / imputed == pytest.approx(share_of_imputed, rel=1e-4)


def test_an_outlier_does_not_flatten_its_column(calibrated):
    log = small_log(0, 200, width=2, effect=0)
    log.Y[:, 0] += 2 * log.A
    log.Y[50, 0] = 9999
    assert calibrated(*log).pvalue < 1e-4


@pytest.mark.parametrize("test", [adr_kte, online_kte, mean_test])
@pytest.mark.parametrize("tiny", [1e-4, 1e-12])
def test_one_all_but_impossible_draw_costs_little_power(test, tiny):
    rng = np.random.default_rng(0)
    A, p = rng.integers(2, size=1000), np.full(1000, 0.5)
    A[700] = 0
    Y = rng.normal(size=1000) + A
    plain = test(Y, None, A, p).statistic
    p[700] = tiny
    assert test(Y, None, A, p).statistic > 0.85 * plain > 5
