import numpy as np
import pytest

from torch_adrkte.monitor.description import describe_pair

N = 4000
ROUNDS = np.arange(N)


def described(outcome, stop=2000, p=0.5):
    """``outcome`` maps the first arm's indicator and standard normal noise to Y."""
    rng = np.random.default_rng(0)
    first = rng.random(N) < p
    Y = outcome(first, rng.normal(size=N))
    return describe_pair(Y.reshape(N, -1), np.stack([first / p, ~first / (1 - p)]), stop)


def ways(description):
    return [period.way for period in description.periods]


def test_a_policy_that_follows_a_drift_does_not_turn_the_sign():
    # The first arm adds 1, but is mostly drawn while outcomes are low, so its raw mean is lower.
    is_high = ROUNDS % 1000 >= 500
    found = described(lambda a, noise: noise + a + 3 * is_high, p=np.where(is_high, 0.1, 0.9))
    assert found.summary.bounds is None and ways(found) == ["higher", "higher"]
    assert found.periods[0].gap == pytest.approx(1, abs=0.3)


def test_a_wider_spread_is_a_range_and_not_a_mean():
    found = described(lambda a, noise: noise * (1 + a))
    low, high = found.summary.bounds
    assert -3 < low < 0 < high < 3 and ways(found) == ["lower", "lower"]


def test_an_effect_that_began_late_is_described_by_its_own_rounds():
    found = described(lambda a, noise: noise - 2 * a * (ROUNDS >= 3900), stop=N)
    assert ways(found) == ["lower"] and found.periods[0].rounds.start > 3700


@pytest.mark.parametrize(
    ("later", "way", "change"), [(0, "unclear", "faded"), (-1, "lower", "reversed")]
)
def test_a_gap_that_ends_or_turns_long_after_the_rejection_shows(later, way, change):
    found = described(lambda a, noise: noise + a * np.where(ROUNDS < 3000, 1, later), stop=200)
    assert ways(found) == ["higher", "higher", way] and found.change == change


def test_a_few_later_rounds_are_no_fading():
    found = described(lambda a, noise: noise + 0.2 * a, stop=N - 20)
    assert ways(found) == ["higher", "unclear"] and found.change is None


def test_a_very_early_rejection_borrows_the_next_rounds():
    found = described(lambda a, noise: noise + 5 * a, stop=9)
    assert (found.periods[0].way, found.periods[0].rounds) == ("higher", range(18))


def test_a_short_spell_without_a_rare_outcome_is_no_change():
    found = described(lambda a, noise: 1.0 * (noise + a > 2) * (ROUNDS < N - 70))
    assert ways(found) == ["higher", "higher"]


def test_the_column_that_differs_is_found():
    found = described(lambda a, noise: np.column_stack([noise[::-1], noise + a, ROUNDS * 0]))
    assert found.summary == (1, None)


@pytest.mark.parametrize(
    "outcome",
    [
        lambda a, noise: np.column_stack([noise, np.where(a, noise, -noise)]),
        lambda a, noise: np.full(N, 0.1),
        lambda a, noise: 1e300 * noise,
    ],
    ids=["correlation", "constant", "overflow"],
)
def test_nothing_is_said_where_nothing_stands_out(outcome):
    assert described(outcome) is None
