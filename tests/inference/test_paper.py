from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from tests.reference.kernel_tests import algorithm_1
from tests.reference.logs import small_log
from torch_adrkte import InputError, adr_kte, kernels

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

GOLDEN = Path(__file__).parents[1] / "golden"
NAMES = ["mixture_odd_length", "null_greedy", "shift_thompson", "vector_outcome_iid"]
INPUTS = ("Y", "X", "A", "pi_matrix")


@pytest.mark.parametrize(
    "backend",
    ["dense", "tiled", pytest.param("keops", marks=[pytest.mark.slow, pytest.mark.keops])],
)
@pytest.mark.parametrize("name", NAMES)
def test_matches_the_authors_numbers(name, backend):
    golden = dict(np.load(GOLDEN / f"{name}.npz"))
    result = adr_kte(*(golden.pop(key) for key in INPUTS), preset="paper", backend=backend)
    assert result.backend.startswith(f"{backend}+")
    assert len(golden) == 8
    for key, expected in golden.items():
        np.testing.assert_allclose(getattr(result, key), expected, rtol=1e-6, err_msg=key)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    n_rounds=st.integers(6, 41),
    n_arms=st.integers(2, 3),
    width=st.integers(1, 3),
    order=st.permutations(range(3)),
    split=st.sampled_from(["chronological", "alternating"]),
    ridge=st.sampled_from([0.01, 0.5]),
    clip=st.sampled_from([None, 1e-3, 2.0]),
)
def test_matches_a_loop_written_from_the_paper(
    seed, n_rounds, n_arms, width, order, split, ridge, clip
):
    log = small_log(seed, n_rounds, n_arms, width)
    pair = tuple(arm for arm in order if arm < n_arms)[:2]
    pilot = range(0, n_rounds, 2) if split == "alternating" else range(n_rounds // 2)
    statistic, scores, sigma = algorithm_1(*log, pair, list(pilot), ridge, clip)
    result = adr_kte(*log, arms=pair, preset="paper", split=split, ridge=ridge, clip=clip)
    np.testing.assert_allclose(result.scores, scores, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(result.sigma, sigma, rtol=1e-7)
    assert result.statistic == pytest.approx(statistic, rel=1e-7, abs=1e-9)


def test_a_zero_witness_takes_the_first_outcomes_direction():
    log = small_log(0, 30, n_arms=3)
    log.A[:15] = 2
    result = adr_kte(*log, arms=(1, 0), preset="paper")
    assert result.witness_norm == 0
    assert result.statistic == pytest.approx(algorithm_1(*log, (1, 0), list(range(15)))[0])
    assert "first outcome" in result.notes[0]


def test_length_scales_can_be_set():
    log = small_log(1)
    default = adr_kte(*log, preset="paper")
    scales = {
        "outcome_kernel": kernels.Gaussian(np.median(pdist(log.Y[:, None])) / 2),
        "context_kernel": kernels.Gaussian(np.median(pdist(log.X))),
    }
    assert adr_kte(*log, preset="paper", **scales).statistic == pytest.approx(default.statistic)
    other = adr_kte(*log, preset="paper", outcome_kernel=kernels.Matern(3.0))
    assert other.outcome_length_scale == 3
    assert other.statistic != pytest.approx(default.statistic)


def test_a_zero_median_gives_way_to_the_nonzero_distances_and_says_so():
    log = small_log(2)
    result = adr_kte(4.0 * (log.Y > 1.8), *log[1:], preset="paper")
    assert result.outcome_length_scale == 2
    assert "non-zero" in result.notes[0]


def test_explains_that_it_needs_the_matrix():
    log = small_log(0)
    with pytest.raises(InputError, match=r"every earlier context.*online_kte"):
        adr_kte(*log[:3], log.logged, preset="paper")


def test_the_fallback_gives_the_native_answer_and_says_what_ran(monkeypatch):
    log = small_log(3).two_arm()
    native = adr_kte(*log, preset="paper")
    monkeypatch.setenv("ADRKTE_NO_NATIVE", "1")
    fallback = adr_kte(*log, preset="paper")
    assert fallback.backend == "dense+torch-fallback"
    assert fallback.statistic == pytest.approx(native.statistic, rel=1e-10)
