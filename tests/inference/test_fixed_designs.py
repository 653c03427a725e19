"""Probabilities that never changed."""

import numpy as np
import pytest
import torch
from scipy.stats import ttest_ind

from torch_adrkte import InputError, adr_kte, distribution_effects, mean_test, online_kte, policies
from torch_adrkte.data.order import fixed_order

RNG = np.random.default_rng(0)
A = np.where(RNG.random(400) < 0.8, "old", "new")
X = RNG.normal(size=400)
Y = X + RNG.normal(size=400) + 0.8 * (A == "new")


@pytest.mark.parametrize(
    "split",
    [
        np.float32(0.8),
        torch.tensor(0.8, dtype=torch.float64),
        policies.Fixed(0.8),
        policies.Fixed({"old": 0.8, "new": 0.2}),
        policies.Fixed({"new": 0.2, "old": 0.8}),
    ],
)
def test_every_spelling_is_one_design(split, calibrated):
    found = calibrated(Y, X, A, split, arms=("new", "old"))
    expected = calibrated(Y, X, A, 0.8, arms=("new", "old"))
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-5)


@pytest.mark.parametrize("preset", ["calibrated", "paper"])
def test_it_is_the_constant_matrix_in_another_order(preset):
    order = fixed_order(400)
    expected = adr_kte(Y[order], X[order], A[order], np.full((400, 400), 0.8), preset=preset)
    assert adr_kte(Y, X, A, 0.8, preset=preset).statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize("key", [A, Y], ids=["by arm", "by outcome"])
def test_a_sorted_file_gives_the_right_answer(key):
    rows = np.argsort(key, kind="stable")
    result = online_kte(Y[rows], X[rows], A[rows], 0.8, arms=("new", "old"))
    assert result.diagnostics.reliable and result.pvalue < 0.01
    low, high = result.mean_test().confidence_interval()
    assert 0 < low < 0.8 < high


def test_without_contexts_estimates_are_the_plain_ones():
    new, old = Y[A == "new"], Y[A == "old"]
    found = mean_test(Y, None, A, 0.8, arms=("new", "old"))
    assert found.means == pytest.approx((new.mean(), old.mean()))
    assert found.statistic == pytest.approx(ttest_ind(new, old, equal_var=False)[0], rel=0.03)
    effects = distribution_effects(Y, None, A, 0.8)
    below = (new[:, None] <= effects.thresholds.numpy()).mean(axis=0)
    assert effects.cdfs["new"].estimate.numpy() == pytest.approx(below)


def test_arms_that_are_each_constant_differ():
    assert mean_test(1.0 * (A == "new"), None, A, 0.8).pvalue < 1e-6


@pytest.mark.parametrize(
    ("split", "words"),
    [
        (lambda: 1.0, "pi_matrix"),
        (lambda: policies.Fixed("even"), "'equal'"),
        (lambda: policies.Fixed({"old": 0.8, "new": 0.4}), "sum|add up"),
        (lambda: policies.Fixed({"old": 0.8, "neu": 0.2}), "'new'"),
    ],
)
def test_a_bad_split_is_refused(split, words):
    with pytest.raises(InputError, match=words):
        online_kte(Y, X, A, split())


def test_one_number_does_not_describe_three_arms():
    arms = np.arange(400) % 3
    with pytest.raises(InputError, match="suits two arms"):
        online_kte(Y, X, arms, 1 / 3, arms=(1, 0))
    assert online_kte(Y + arms, X, arms, policies.Fixed("equal"), arms=(2, 0)).pvalue < 1e-6
