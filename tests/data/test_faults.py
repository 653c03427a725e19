"""Each fault of a log is found, and gets its own cause."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from torch_adrkte import PropensityWarning, compare_arms, diagnose, online_kte, policies
from torch_adrkte.data import segments


def draws(first, second):
    return np.random.default_rng(0).permutation(np.repeat([0, 1], [first, second]))


def cause(diagnostics):
    assert not diagnostics.reliable
    return diagnostics.doubts[0]


@pytest.mark.parametrize("form", [lambda p: 0.5, lambda p: p, policies.Chosen])
def test_lost_rows_are_counted(form):
    found = diagnose(draws(50_700, 49_300), form(np.full(100_000, 0.5)))
    assert "arm 1 has 49,300 rounds where 50,000 are expected" in cause(found)
    assert found.agreement_pvalue == pytest.approx(binomtest(49_300, 100_000).pvalue, rel=0.05)
    assert diagnose(draws(50_300, 49_700), form(np.full(100_000, 0.5))).reliable


def test_lost_rows_are_found_under_a_changing_policy_and_among_many_arms():
    rng = np.random.default_rng(0)
    table = rng.dirichlet([4, 4, 4], 60_000)
    A = (rng.random(60_000)[:, None] > table.cumsum(axis=1)).sum(axis=1)
    assert diagnose(A, table).reliable
    kept = (A != 2) | (rng.random(60_000) > 0.06)
    assert "ratio mismatch" in (doubt := cause(diagnose(A[kept], table[kept])))
    assert doubt.index("arm 2 has") < doubt.index("arm", doubt.index("expected"))


def test_a_split_that_is_the_wrong_way_round_is_named():
    assert "exchanged" in cause(diagnose(draws(895, 105), 0.9))


def test_gaps_that_an_arm_causes_are_not_taken_for_a_segment():
    A = draws(500, 500)
    X = pd.DataFrame({"x": np.where((A == 1) & (np.arange(1000) % 10 == 0), np.nan, 1.0)})
    assert "leave that column out" in cause(diagnose(A, 0.5, X=X))


def test_two_draws_of_a_rare_arm_are_no_mismatch():
    assert diagnose(draws(998, 2), 0.0002).reliable


def test_a_segment_that_lost_rows_is_named():
    rng = np.random.default_rng(0)
    A, X = draws(10_000, 10_000), pd.DataFrame({"os": rng.choice([*"abcde"], 20_000)})
    kept = (A == 0) | (X["os"] != "c") | (rng.random(20_000) > 0.3)
    assert "too seldom where 'os' is 'c'" in cause(diagnose(A[kept], 0.5, X=X[kept]))


@pytest.mark.parametrize("sampled", [500, 2**15])
@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("plan == 'vip'", "where 'plan' is 'vip'"),
        ("age >= 65", "where 'age' is from 65 to 79"),
        ("index < 500", "from row 0 to row"),
    ],
)
def test_an_arm_that_was_withheld_is_placed(rule, words, sampled, monkeypatch):
    monkeypatch.setattr(segments, "SAMPLED_ROUNDS", sampled)
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"plan": rng.choice(["std", "vip"], 3000, p=[0.8, 0.2]), "age": rng.integers(18, 80, 3000)}
    )
    n_offered = 3 - X.eval(rule).to_numpy()
    found = diagnose(rng.integers(n_offered), policies.Chosen(1 / n_offered), X=X)
    assert f"Arm 2 was never drawn {words}" in cause(found)


def test_only_comparisons_with_the_withheld_arm_are_warned_of(recwarn):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"plan": rng.choice(["std", "vip"], 3000, p=[0.95, 0.05])})
    n_offered = 3 - (X["plan"] == "vip").to_numpy()
    log = rng.normal(size=3000), X, rng.integers(n_offered), policies.Chosen(1 / n_offered)
    assert "assumes that the compared arms" in online_kte(*log, arms=(1, 0)).notes[0]
    assert not recwarn.list
    with pytest.warns(PropensityWarning, match="never drawn where 'plan' is 'vip'"):
        assert compare_arms(*log, control=0).to_dict()["diagnostics"]["reliable"] is False


def test_other_mistakes_are_not_taken_for_lost_rows():
    rng = np.random.default_rng(0)
    p = rng.uniform(0.55, 0.95, 2000)
    assert "do not agree with the actions" in cause(diagnose(rng.random(2000) < p, 1 - p))
    assert "sorted by arm" in cause(diagnose(np.repeat([0, 1], 200), np.full(400, 0.5)))
