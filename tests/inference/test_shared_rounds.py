"""Arms that come and go are compared where both were on offer."""

import numpy as np
import pytest

from torch_adrkte import (
    SupportError,
    adr_kte,
    compare_arms,
    distribution_effects,
    mean_test,
    online_kte,
    policies,
)

RNG = np.random.default_rng(0)
# Arm 1 is retired when arm 3 is added. Arm 2 comes in between.
TABLE = np.repeat([[3, 3, 0, 0], [2, 2, 2, 0], [2, 0, 2, 2]], 200, axis=0) / 6
A = (RNG.random(600)[:, None] > TABLE.cumsum(axis=1)).sum(axis=1)
X = RNG.normal(size=600)
Y = X + np.linspace(0, 6, 600) + RNG.normal(size=600)


@pytest.mark.parametrize("test", [online_kte, adr_kte, mean_test, distribution_effects])
def test_it_is_the_test_of_those_rounds_alone(test):
    found, rows = test(Y, X, A, TABLE, arms=(2, 1), rounds="shared"), slice(200, 400)
    expected = test(Y[rows], X[rows], A[rows], TABLE[rows, :3], arms=(2, 1))
    assert found.statistic == pytest.approx(expected.statistic)
    assert found.n_rounds == 200 and "on the 200 of 600 rows" in " ".join(found.notes)
    assert found.diagnostics.reliable


def test_results_number_the_user_s_rows():
    result = online_kte(Y, X, A, TABLE, arms=(2, 1), rounds="shared")
    assert result.rounds.tolist() == list(range(210, 400))
    assert all((A[rows] == arm).all() for arm, rows in result.typical_rounds().items())
    weights = result.mean_test().weights
    assert len(weights) == 600 and weights[200:400].sum() == pytest.approx(1)


def test_all_rounds_are_the_default_and_the_error_names_the_other_choice():
    with pytest.raises(SupportError, match="rounds='shared'"):
        online_kte(Y, X, A, TABLE, arms=(2, 1))


def test_each_pair_of_a_family_has_its_own_rounds():
    family = compare_arms(Y, X, A, TABLE, rounds="shared")
    sizes = {pair.arms: pair.n_rounds for pair in family}
    assert sizes == {(1, 0): 400, (2, 0): 400, (3, 0): 200, (2, 1): 200, (3, 1): 0, (3, 2): 200}
    assert "both on offer in 0 rounds" in family[3, 1].reason and family.pvalue > 0.05
    for pair in filter(lambda pair: pair.supported, family):
        alone = online_kte(Y, X, A, TABLE, arms=pair.arms, rounds="shared")
        assert pair.statistic == pytest.approx(alone.statistic)


def test_arms_that_never_met_are_refused():
    with pytest.raises(SupportError, match="different times"):
        mean_test(Y, X, A, TABLE, arms=(3, 1), rounds="shared")


def test_a_full_policy_is_replayed_on_those_rounds():
    snapshots = np.broadcast_to(TABLE[::200, None], (3, 600, 4)).copy()
    forms = policies.Snapshots(snapshots, np.arange(600) // 200), snapshots.repeat(200, axis=0)
    rows = slice(200, None)
    alone = adr_kte(Y[rows], X[rows], A[rows], forms[1][rows, rows], arms=(2, 0))
    for form in forms:
        found = adr_kte(Y, X, A, form, arms=(2, 0), rounds="shared")
        assert (found.statistic, found.variance) == (pytest.approx(alone.statistic), "recycled")


def test_a_unit_is_shared_if_its_draw_was():
    twice = [np.concatenate([each, each]) for each in (Y, X, A, TABLE)]
    found = mean_test(*twice, unit=np.arange(1200) % 600, arms=(2, 1), rounds="shared")
    assert (found.n_rounds, found.n_units) == (400, 200)
    once = mean_test(Y, X, A, TABLE, arms=(2, 1), rounds="shared")
    assert found.estimate == pytest.approx(once.estimate)
