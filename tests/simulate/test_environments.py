import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from torch_adrkte import simulate
from torch_adrkte.exceptions import InputError
from torch_adrkte.simulate import ihdp


def draw(environment, n_rounds=20_000):
    return environment.draw(n_rounds, np.random.default_rng(0))


def follows(sample, law):
    return stats.kstest(sample, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("base", "function"),
    [
        ("cosine", np.cos),
        ("linear", lambda z: z),
        ("sigmoidal", lambda z: np.log(abs(16 * z - 8) + 1) * np.sign(z - 0.5)),
    ],
)
def test_each_arm_is_the_base_plus_its_own_noise(base, function):
    rounds = draw(simulate.Synthetic(base=base, noise=0.3, effect=5))
    noise = rounds.rewards - function(rounds.X @ np.arange(1, 6) / 10)[:, None]
    assert follows(noise.ravel(), stats.norm(scale=0.3))
    assert abs(np.corrcoef(noise.T)[0, 1]) < 0.03


@pytest.mark.parametrize(("effect", "sizes"), [(None, (2, 2, 4)), (0.7, (0.7, 0.7, 0.7))])
def test_scenarios_change_arm_1_alone(effect, sizes):
    def added(scenario):
        rounds = draw(simulate.Synthetic(scenario=scenario, effect=effect, noise=0, n_arms=3))
        np.testing.assert_array_equal(rounds.outcomes(0), rounds.outcomes(2))
        return rounds.outcomes(1) - rounds.outcomes(0)

    np.testing.assert_allclose(added("II"), sizes[0])
    np.testing.assert_allclose(abs(added("III")), sizes[1])
    assert abs(added("III").mean()) < 0.03 * sizes[1]
    assert follows(added("IV"), stats.uniform(-sizes[2], 2 * sizes[2]))


def test_tails_trend_and_threshold():
    plain = draw(simulate.Synthetic()).rewards
    drift = draw(simulate.Synthetic(trend=2)).rewards - plain
    np.testing.assert_allclose(drift.T, [np.linspace(0, 2, len(plain))] * 2, atol=1e-12)
    np.testing.assert_array_equal(draw(simulate.Synthetic(threshold=1.3)).rewards, plain > 1.3)
    heavy = draw(simulate.Synthetic(degrees_of_freedom=2)).rewards
    assert follows((heavy - draw(simulate.Synthetic(noise=0)).rewards).ravel(), stats.t(2, 0, 0.5))


@pytest.mark.parametrize("slopes", [(-1, 1), (0, 1)])
def test_equal_marginals_differ_only_given_the_context(slopes):
    rounds = draw(simulate.EqualMarginals(slopes=slopes))
    for arm, slope in enumerate(slopes):
        assert follows(rounds.outcomes(arm), stats.norm(scale=1.25**0.5))
        assert np.mean(rounds.outcomes(arm) * rounds.X[:, 0]) == pytest.approx(slope, abs=0.04)


def test_clicks_come_at_their_rates():
    rates = draw(simulate.Clicks(rates=[0.01, 0.05, 1])).rewards.mean(0)
    assert rates == pytest.approx([0.01, 0.05, 1], abs=0.005)


def test_random_linear_has_one_unit_direction():
    rounds = draw(simulate.RandomLinear(noise=0), 50)
    slopes = np.linalg.lstsq(rounds.X, rounds.rewards, rcond=None)[0]
    np.testing.assert_allclose(slopes.T @ slopes, 1)


@pytest.fixture
def ihdp_file(tmp_path):
    cells = np.random.default_rng(0).normal(5, 3, (12, len(ihdp.COLUMNS))).astype(str)
    cells[3, 0], cells[5, -2] = "NA", ""
    path = tmp_path / "ihdp.csv"
    path.write_text("\n".join(map(",".join, [ihdp.COLUMNS, *cells])))
    return path


def test_ihdp_draws_standardized_complete_rows_without_replacement(ihdp_file):
    environment = simulate.IHDP(ihdp_file, scenario="II", noise=0)
    rounds = draw(environment, 10)
    assert np.unique(rounds.X, axis=0).shape == (10, 18)
    np.testing.assert_allclose([rounds.X.mean(0) + 1, rounds.X.std(0)], 1)
    np.testing.assert_allclose(rounds.rewards, np.cos(rounds.X.sum(1))[:, None] + [0, 2])
    assert environment.covariates is simulate.IHDP(str(ihdp_file)).covariates
    with pytest.raises(InputError, match="at most 10 rounds"):
        draw(environment, 11)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("momage", "age", "no column 'momage'"), ("NA", "n/a", "row 3 of column 'bw'")],
)
def test_ihdp_names_what_is_wrong_with_a_file(ihdp_file, old, new, message):
    ihdp_file.write_text(ihdp_file.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        draw(simulate.IHDP(ihdp_file), 5)


def test_ihdp_says_where_to_get_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="econml"):
        draw(simulate.IHDP(tmp_path / "absent.csv"), 5)


@pytest.mark.skipif("ADRKTE_TEST_DATA" not in os.environ, reason="ADRKTE_TEST_DATA is not set")
def test_the_real_ihdp_file_has_the_papers_rows():
    path = Path(os.environ["ADRKTE_TEST_DATA"], "ihdp", "example_full.csv")
    assert simulate.IHDP(path).covariates.shape == (908, 18)
