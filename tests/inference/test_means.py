import json
import os
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from torch_adrkte import InputError, SupportError, mean_test, policies, simulate

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

SHIFT = simulate.Synthetic(scenario="II", effect=0.4)


@pytest.fixture(scope="module")
def log():
    return simulate.run(SHIFT, simulate.EpsilonGreedy(), 200, rng=0)


def by_hand(Y, A, p):
    """The estimate and its standard error without contexts, a round at a time."""
    probabilities = np.stack([p, 1 - p], axis=1)
    drawn = np.stack([A == 1, A == 0], axis=1)
    weights, scores, residuals = [], [], []
    for t in range(1, len(Y)):
        gram = 2 * (0.8 + 0.2 * (A[:t, None] == A[:t]))
        cross = 2 * (0.8 + 0.2 * (np.array([[1], [0]]) == A[:t]))
        fit = Y[0] + cross @ np.linalg.solve(gram + np.eye(t), Y[:t] - Y[0])
        window = probabilities[max(0, t - max(10, t // 10)) : t]
        weights.append((1 / window).sum(axis=1).mean() ** -0.5)
        residuals.append(drawn[t] * (Y[t] - fit))
        scores.append((fit + residuals[-1] / probabilities[t]) @ [1, -1])
    weights, squares = np.array(weights) / sum(weights), np.square(residuals)
    estimate = weights @ scores
    counts = drawn[1:].sum(axis=0)
    pooled = squares.sum() / counts.sum()
    pseudo = 2 * (squares**2).sum() / counts.sum() / pooled**2
    spreads = (squares.sum(axis=0) + pseudo * pooled) / (counts + pseudo)
    unseen = weights**2 @ (spreads / probabilities[1:] - squares / probabilities[1:] ** 2)
    return estimate, np.sqrt(weights**2 @ (scores - estimate) ** 2 + max(unseen.sum(), 0))


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_a_loop_over_rounds(seed):
    log = simulate.run(SHIFT, simulate.Thompson(), 130, rng=seed)
    result = mean_test(log.Y, None, log.A, log.propensity, ridge=1.0)
    expected = by_hand(log.Y, log.A, log.propensity)
    assert (result.estimate, result.standard_error) == pytest.approx(expected)
    assert result.means[0] - result.means[1] == pytest.approx(result.estimate)


def test_tails_and_interval_are_normal(log):
    data = log.Y, log.X, log.A, log.propensity
    result = mean_test(*data)
    z = result.estimate / result.standard_error
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert mean_test(*data, alternative="greater").pvalue == pytest.approx(stats.norm.sf(z))
    assert mean_test(*data, alternative="less").pvalue == pytest.approx(stats.norm.cdf(z))
    expected = stats.norm.interval(0.9, result.estimate, result.standard_error)
    assert result.confidence_interval(0.9) == pytest.approx(expected)
    assert mean_test(*data, arms=(0, 1)).statistic == pytest.approx(-z)


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1.0), (0.0, 1e-200), (3e200, -1e200)])
def test_follows_the_units_of_the_outcome(log, approximation, offset, scale):
    rest = log.X, log.A, log.propensity
    plain = mean_test(log.Y, *rest, approximation=approximation)
    moved = mean_test(offset + scale * log.Y, *rest, approximation=approximation)
    assert moved.estimate / scale == pytest.approx(plain.estimate, rel=1e-5)
    assert moved.standard_error / abs(scale) == pytest.approx(plain.standard_error, rel=1e-5)
    assert (moved.means[0] - offset) / scale == pytest.approx(plain.means[0], rel=1e-5)


@pytest.mark.filterwarnings("ignore::torch_adrkte.PropensityWarning")
@pytest.mark.parametrize("changed", [5, 120])
def test_a_weight_sees_neither_its_own_round_nor_later_ones(log, changed):
    other = np.where(np.arange(len(log)) < changed, log.propensity, 0.45)
    first, second = (mean_test(log.Y, None, log.A, p).weights for p in (log.propensity, other))
    ratios = (first / second)[1:] / (first[1] / second[1])
    assert first[0] == 0
    assert (ratios[:changed] - 1).abs().max() < 1e-12 < (ratios[changed] - 1).abs()


def test_every_form_of_two_arm_probabilities_agrees(log):
    forms = log.propensity, log.pi_matrix(), log.policy(), policies.Chosen(log.chosen_propensity)
    statistics = [mean_test(log.Y, log.X, log.A, form).statistic for form in forms]
    assert statistics == pytest.approx([statistics[0]] * 4)


@pytest.mark.parametrize("chosen_only", [False, True])
def test_other_arms_outcomes_are_never_read(chosen_only):
    log = simulate.run(simulate.Synthetic(n_arms=3), simulate.Uniform(), 200, rng=1)
    pair = tuple(arm for arm in range(3) if arm != log.A[0])
    logged = policies.Chosen(log.chosen_propensity) if chosen_only else log.propensity
    first, second = (
        mean_test(Y, log.X, log.A, logged, arms=pair).to_dict()
        for Y in (log.Y, np.where(log.A[0] == log.A, 1e9, log.Y))
    )
    assert first == second


def test_a_policy_that_follows_the_context_biases_nothing():
    rng = np.random.default_rng(0)
    X = rng.standard_normal(20_000)
    p = np.where(X > 0, 0.9, 0.4)
    A = rng.random(len(X)) < p
    Y = np.where(A, X + 0.3, rng.standard_normal(len(X)))
    result = mean_test(Y, None, A, p)
    assert Y[A].mean() - Y[~A].mean() > 0.55
    assert result.standard_error < 0.025
    assert result.estimate == pytest.approx(0.3, abs=3 * result.standard_error)


def test_intervals_cover_clicks_that_a_scarce_arm_seldom_sees():
    # In most of these logs the scarce arm has no click, and so no spread of its own.
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(150):
        Y, A = rng.random(1000) < 0.01, rng.random(1000) < 0.05
        covered.append(mean_test(Y, None, A, np.full(1000, 0.05)).pvalue > 0.05)
    assert np.mean(covered) > 0.9


def test_constant_outcomes_give_no_evidence(log):
    result = mean_test(np.full(len(log), 0.1), log.X, log.A, log.propensity, alternative="less")
    assert (result.estimate, result.pvalue, result.means) == (0, 1, (0.1, 0.1))
    assert "constant" in repr(result)


def test_result_is_plain_and_leaves_no_trace(log):
    Y, state = torch.tensor(log.Y, requires_grad=True), torch.get_rng_state()
    result = mean_test(Y, log.X, np.array(["old", "young"])[log.A], log.propensity)
    assert torch.equal(torch.get_rng_state(), state) and np.array_equal(Y.detach(), log.Y)
    assert json.loads(json.dumps(result.to_dict()))["arms"] == ["young", "old"]
    assert len(result.to_dict(per_round=True)["weights"]) == len(log)


def test_bad_input_is_refused(log):
    rest = log.X, log.A, log.propensity
    with pytest.raises(InputError, match="one number per round"):
        mean_test(log.X, *rest)
    with pytest.raises(InputError, match="alternative"):
        mean_test(log.Y, *rest, alternative="larger")
    with pytest.raises(InputError, match="overflowed"):
        mean_test(np.sign(log.Y - 0.5) * 1.7e308, *rest)
    A = np.append(np.arange(197) % 2, [2, 2, 2])
    with pytest.raises(SupportError, match="only 3 rounds"):
        mean_test(log.Y, None, A, policies.Chosen(np.where(A == 2, 0.02, 0.49)), arms=(2, 0))


def test_oralytics_gives_an_interval_in_seconds_of_brushing():
    pd = pytest.importorskip("pandas")
    path = Path(os.environ.get("ADRKTE_TEST_DATA", "")) / "oralytics/oralytics_pilot_data.csv"
    if not path.exists():
        pytest.skip("ADRKTE_TEST_DATA does not name the folder of real logs")
    frame = pd.read_csv(path).sort_values("decision_time", kind="stable")
    result = mean_test(frame["quality"], frame.filter(like="state"), frame["action"], frame["prob"])
    arms = [frame["quality"][frame["action"] == arm] for arm in (1, 0)]
    naive_error = sum(arm.var() / len(arm) for arm in arms) ** 0.5
    assert 0.5 < result.standard_error / naive_error < 2
    assert result.means == pytest.approx([arm.mean() for arm in arms], abs=3 * naive_error)
