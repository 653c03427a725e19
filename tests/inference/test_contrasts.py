import json

import numpy as np
import pytest

from tests.pinned.cases import draw
from tests.reference.logs import small_log
from torch_adrkte import InputError, MemoryBudgetError, adr_kte, compare_arms, online_kte, policies
from torch_adrkte.inference.comparison import adjust

LOG = small_log(0, 300, n_arms=3, effect=1.5)


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
@pytest.mark.parametrize("test", [online_kte, adr_kte])
def test_each_pair_gets_its_own_tests_answer(test, approximation):
    comparison = compare_arms(*LOG, method=test.__name__, approximation=approximation)
    assert [pair.arms for pair in comparison] == [(1, 0), (2, 0), (2, 1)]
    for pair in comparison:
        alone = test(*LOG, arms=pair.arms, approximation=approximation)
        assert pair.statistic == pytest.approx(alone.statistic, abs=1e-6)
    assert comparison[0, 1].adjusted_pvalue < 0.01 < comparison[2, 0].adjusted_pvalue


def test_a_control_is_second_in_every_pair():
    assert [pair.arms for pair in compare_arms(*LOG, control=1)] == [(0, 1), (2, 1)]
    with pytest.raises(InputError, match="control names 7"):
        compare_arms(*LOG, control=7)


def test_adjustments_match_values_worked_by_hand():
    pvalues = [0.04, 0.01, 1.0, 0.03]
    assert adjust(pvalues, "holm") == pytest.approx([0.09, 0.04, 1.0, 0.09])
    assert adjust(pvalues, "bh") == pytest.approx([0.16 / 3, 0.04, 1.0, 0.16 / 3])
    assert adjust([0.2], "bh") == adjust([0.2], "holm") == [0.2]


def test_unsupported_pairs_stay_in_the_family():
    rng = np.random.default_rng(0)
    probabilities = [0.495, 0.495, 0.01, 0.0]
    A = rng.choice(4, size=400, p=probabilities)
    policy = policies.Logged(np.tile(probabilities, (400, 1)), labels=range(4))
    comparison = compare_arms(rng.normal(size=400) + (A == 1), None, A, policy, control=0)
    tested, scarce, impossible = comparison
    assert tested.adjusted_pvalue == pytest.approx(3 * tested.pvalue, rel=1e-12, abs=0)
    assert (scarce.supported, scarce.pvalue, scarce.adjusted_pvalue) == (False, 1, 1)
    assert scarce.counts == (np.sum(A == 2), np.sum(A == 0))
    assert f"only {scarce.counts[0]} rounds" in scarce.reason
    assert "probability 0" in impossible.reason
    assert scarce.reason in str(comparison)
    values = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert [pair["supported"] for pair in values["contrasts"]] == [True, False, False]


def test_the_results_of_many_pairs_count_against_the_memory_budget():
    with pytest.raises(MemoryBudgetError, match=r"3 pairs.*control"):
        compare_arms(*LOG, approximation="low_rank", memory_budget=30_000)


def test_a_pair_s_result_holds_no_other_pair_s_rounds():
    comparison = compare_arms(*draw(3000, 5))
    for name in ("projected_outcomes", "scores", "sigma", "weights"):
        values = getattr(comparison[1, 0].result, name)
        assert values.untyped_storage().nbytes() == 8 * len(values)
