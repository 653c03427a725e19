import json

import numpy as np
import pytest
import torch
from scipy import stats

from torch_adrkte import (
    InputError,
    MemoryBudgetError,
    distribution_effects,
    mean_test,
    policies,
    simulate,
)
from torch_adrkte.core.averages import Averages
from torch_adrkte.inference.bands import Bands, choose_thresholds, exceedance

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

LEVELS = np.arange(1, 20) / 20


@pytest.fixture(scope="module")
def data():
    mixture = simulate.Synthetic(scenario="III", effect=1.5)
    log = simulate.run(mixture, simulate.EpsilonGreedy(), 600, rng=0)
    return log.Y, log.X, log.A, log.propensity


@pytest.fixture(scope="module")
def result(data):
    return distribution_effects(*data)


def randomized(first, second, p, rng):
    """A log in which arm 1, drawn with probability ``p``, gives ``first``."""
    A = (rng.random(len(first)) < p).astype(int)
    return np.where(A, first, second), None, A, np.full(len(A), p)


def holds(band, truth):
    return bool(np.all((band.low.numpy() <= truth + 1e-12) & (truth - 1e-12 <= band.high.numpy())))


def test_difference_is_the_mean_test_of_each_indicator(data, result):
    for index in (3, 50, 90):
        means = mean_test(data[0] <= float(result.thresholds[index]), *data[1:])
        assert float(result.difference.estimate[index]) == pytest.approx(means.estimate)


def test_rounding_error_at_the_last_threshold_does_not_widen_the_bands():
    def band(last_variance):
        rows = torch.tensor([[0.2, 0.7, 1], [1e-3, 1e-3, last_variance], [5e-4, 0, 0]]).double()
        estimate, variance, covariance = rows[:, None].expand(-1, 3, -1)
        size = torch.full((2, 1), 0.01).double()
        return Bands(Averages(estimate, variance, covariance[:, :2], size, size)).arms(0.05)[0]

    torch.testing.assert_close(band(1e-19), band(0), rtol=0, atol=1e-8)


def test_bands_are_ordered_distribution_functions(result):
    assert len(result.thresholds) <= 100 and (result.thresholds.diff() > 0).all()
    for band in result.cdfs.values():
        curves = torch.stack([band.low, band.estimate, band.high])
        assert (curves.diff(dim=0) >= 0).all() and (curves.diff(dim=1) >= 0).all()
        assert curves.min() >= 0 and curves.max() <= 1
        assert band.estimate[-1] == pytest.approx(1) and band.low[-1] < 1


def test_a_wider_arm_differs_in_both_tails(result):
    assert result.regions[0].sign == 1 and result.regions[0].high < 0.8
    assert result.regions[-1].sign == -1 and result.regions[-1].low > 0.8
    shifts = result.quantile_differences([0.2, 0.5, 0.8])
    assert shifts.high[0] < 0 < shifts.low[2] and shifts.low[1] < 0 < shifts.high[1]


def test_regions_appear_exactly_at_the_pvalue():
    rng = np.random.default_rng(0)
    log = randomized(rng.normal(0.3, size=400), rng.normal(size=400), 0.5, rng)
    pvalue = distribution_effects(*log).pvalue
    assert distribution_effects(*log, confidence_level=1 - 1.01 * pvalue).regions
    assert not distribution_effects(*log, confidence_level=1 - 0.99 * pvalue).regions


def test_any_increasing_map_of_the_outcome_carries_through(data, result):
    moved = distribution_effects(1e6 + np.exp(data[0]), *data[1:])
    assert moved.pvalue == result.pvalue
    assert torch.equal(torch.stack(moved.difference), torch.stack(result.difference))
    # The intervals' ends carry through. The estimate is interpolated, so it does only roughly.
    expected = 1e6 + torch.stack(result.quantiles()[1][1:]).exp()
    assert torch.allclose(torch.stack(moved.quantiles()[1][1:]), expected, rtol=1e-12)


def test_swapping_the_arms_mirrors_everything(data, result):
    swapped = distribution_effects(*data, arms=(0, 1))
    assert swapped.statistic == pytest.approx(result.statistic)
    assert torch.allclose(swapped.difference.low, -result.difference.high)
    assert torch.equal(swapped.quantile_differences().low, -result.quantile_differences().high)


def test_bands_cover_a_scarce_wide_arm_and_are_not_idle():
    rng = np.random.default_rng(0)
    laws = stats.norm(0.5, 3), stats.norm(0, 1)
    shifts, rows = laws[0].ppf(LEVELS) - laws[1].ppf(LEVELS), []
    for _ in range(60):
        log = randomized(*(law.rvs(400, random_state=rng) for law in laws), 0.15, rng)
        found = distribution_effects(*log, max_thresholds=30, approximation="low_rank")
        first, second = (law.cdf(found.thresholds) for law in laws)
        rows.append(
            [
                holds(found.cdfs[1], first) and holds(found.cdfs[0], second),
                holds(found.difference, first - second),
                holds(found.quantile_differences(LEVELS), shifts),
                found.pvalue < 0.05,
            ]
        )
    assert (np.mean(rows, axis=0) >= 0.9).all()


def test_a_long_log_recovers_the_laws_from_chosen_probabilities():
    environment = simulate.EqualMarginals(slopes=(1, 1, 0), scenario="II", effect=0.5)
    log = simulate.run(environment, simulate.Thompson(floor=0.1), 40_000, rng=0)
    chosen = policies.Chosen(log.chosen_propensity)
    found = distribution_effects(log.Y, None, log.A, chosen, arms=(1, 2), confidence_level=0.99)
    assert holds(found.cdfs[1], stats.norm(0.5, 1.25**0.5).cdf(found.thresholds))
    shifts = found.quantile_differences()
    assert holds(shifts, 0.5) and (shifts.high - shifts.low < 0.6).all()


def test_quantiles_within_an_atom_are_exact():
    rng = np.random.default_rng(0)
    seconds = rng.normal(35, 140, size=(2, 3000)).clip(0, 180)
    found = distribution_effects(*randomized(*seconds, 0.5, rng))
    for band in found.quantiles([0.2, 0.95]).values():
        assert torch.stack(band).tolist() == [[0, 180]] * 3
    assert holds(found.quantiles(0.6)[1], stats.norm(35, 140).ppf(0.6))


def test_quantiles_beyond_the_log_are_unbounded(result):
    shifts = result.quantile_differences(torch.tensor([0.001, 0.999]))
    assert shifts.estimate.isfinite().all()
    assert shifts.low.tolist() == [-np.inf] * 2 and shifts.high.tolist() == [np.inf] * 2


def test_an_arm_without_clicks_may_still_have_some():
    rng = np.random.default_rng(0)
    found = distribution_effects(*randomized(np.zeros(1000), rng.random(1000) < 0.01, 0.1, rng))
    assert found.thresholds.tolist() == [0, 1] and not found.regions
    assert 0.9 < found.cdfs[1].low[0] < 0.97


def test_constant_outcomes_give_no_evidence(data):
    found = distribution_effects(np.full(600, 7), *data[1:])
    assert (found.statistic, found.pvalue, found.regions) == (0, 1, ())
    assert found.quantiles(0.5)[0].estimate == 7 and "constant" in repr(found)


def test_arms_that_never_overlap_differ(data):
    found = distribution_effects(data[2], *data[1:])
    assert found.regions == ((0, 0, -1),) and found.pvalue < 1e-10


@pytest.mark.parametrize("most", [10, 100])
@pytest.mark.parametrize("zeros", [0.0, 0.4, 0.97])
def test_thresholds_are_spent_outside_atoms(most, zeros):
    rng = np.random.default_rng(0)
    Y = torch.tensor(rng.normal(size=10_000) * (rng.random(10_000) > zeros))
    A = torch.tensor(rng.random(10_000) < 0.5)
    values, following = choose_thresholds(Y, torch.stack([A, ~A]), most)
    assert 0.7 * most <= len(values) - 1 <= most and values[-1] == Y.max()
    assert following[:-1].tolist() == [Y[value < Y].min() for value in values[:-1]]


@pytest.mark.parametrize("correlation", [0.0, 0.9, 0.999])
def test_exceedance_is_a_close_upper_bound(correlation):
    covariance = correlation ** np.abs(np.arange(20)[:, None] - np.arange(20))
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(20), covariance, 40_000)
    steps = np.full(19, np.tan(np.arccos(correlation) / 2))
    rate = (np.abs(draws).max(axis=1) > 2.6).mean()
    assert 0.95 * rate < exceedance(2.6, [steps]) < 1.5 * rate


def test_result_is_plain_and_the_same_on_every_call(data, result):
    state = torch.get_rng_state()
    text = json.dumps(distribution_effects(*data).to_dict(), allow_nan=False)
    assert torch.equal(torch.get_rng_state(), state) and json.loads(text) == result.to_dict()
    assert "higher under arm 1" in repr(result)


def test_bad_input_is_refused(data, result):
    with pytest.raises(InputError, match="one number per round"):
        distribution_effects(data[1], *data[1:])
    with pytest.raises(InputError, match="confidence_level"):
        distribution_effects(*data, confidence_level=95)
    with pytest.raises(InputError, match="max_thresholds"):
        distribution_effects(*data, max_thresholds=1)
    with pytest.raises(MemoryBudgetError, match="max_thresholds"):
        distribution_effects(*data, max_thresholds=600, memory_budget=2**24)
    with pytest.raises(InputError, match=r"levels\[1\]"):
        result.quantiles([0.5, 90])


def test_quantile_estimates_do_not_snap_to_the_thresholds():
    rng = np.random.default_rng(0)
    A = rng.integers(2, size=20_000)
    Y = rng.random(20_000) + 0.02 * A
    effects = distribution_effects(Y, None, A, np.full(20_000, 0.5), max_thresholds=10)
    levels = [0.3, 0.5, 0.7]
    for arm, band in effects.quantiles(levels).items():
        np.testing.assert_allclose(band.estimate, np.quantile(Y[arm == A], levels), atol=0.005)
