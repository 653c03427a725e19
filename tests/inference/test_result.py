import dataclasses
import json
import pickle

import numpy as np
import pytest
import torch
from scipy.stats import norm

from tests.reference.logs import small_log
from torch_adrkte import InputError, adr_kte, distribution_effects, kernels, mean_test, online_kte

LOG = small_log(0, 200, effect=1.5)


def test_statistic_effect_and_pvalue_fit_the_per_round_arrays(kernel_test):
    result = kernel_test(*LOG)
    assert result.effect == pytest.approx(np.average(result.scores, weights=result.weights))
    assert result.statistic == pytest.approx(result.effect / result.standard_error)
    assert result.pvalue == pytest.approx(norm.sf(result.statistic), rel=1e-9, abs=0)
    interval = norm.interval(0.9, result.effect, result.standard_error)
    assert result.confidence_interval(0.9) == pytest.approx(interval)


def test_the_lower_bound_is_the_intervals_end(one_kernel_test):
    result = one_kernel_test(*LOG)
    assert result.kte_lower_bound(0.95) == pytest.approx(result.confidence_interval(0.9).low)


def test_the_witness_is_high_where_the_first_arm_has_its_mass(kernel_test):
    result = kernel_test(*LOG)
    low, high = result.witness([0.5, 2.3])
    assert high > low
    torch.testing.assert_close(result.witness(LOG.Y), result.witness())
    typical = result.typical_rounds(3)
    assert [LOG.A[rounds].tolist() for rounds in typical.values()] == [[1] * 3, [0] * 3]
    assert LOG.Y[typical[1]].min() > LOG.Y[typical[0]].max()


def test_the_witness_has_unit_norm(one_kernel_test):
    witness = one_kernel_test(*LOG, outcome_kernel=kernels.Laplacian(1.0)).witness().numpy()
    gram = np.exp(-np.abs(LOG.Y[:, None] - LOG.Y))
    assert witness @ np.linalg.solve(gram, witness) == pytest.approx(1, rel=1e-6)


def test_the_split_tests_outcomes_are_projected_on_its_witness():
    result = adr_kte(*LOG)
    torch.testing.assert_close(result.witness(LOG.Y[100:]), result.projected_outcomes)


@pytest.mark.parametrize(("outcomes", "message"), [(np.ones((2, 3)), "shape"), ([np.nan], "NaN")])
def test_the_witness_refuses_other_outcomes(outcomes, message):
    with pytest.raises(InputError, match=message):
        online_kte(*LOG).witness(outcomes)


def test_prints_serializes_and_is_frozen(kernel_test):
    result = kernel_test(LOG.Y, LOG.X, np.array(["a", "b"])[LOG.A], LOG.pi_matrix)
    assert "arm 'b' against arm 'a'" in str(result)
    assert f"{result.statistic:.3f}" in str(result)
    values = json.loads(json.dumps(result.to_dict(per_round=True), allow_nan=False))
    assert (values["pvalue"], values["scores"]) == (result.pvalue, result.scores.tolist())
    assert "scores" not in result.to_dict()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0.0


def test_pickles_without_the_policy():
    result = adr_kte(*LOG[:3], lambda t, s: LOG.pi_matrix[t][:, s])
    stored = pickle.dumps(result)
    assert len(stored) < LOG.pi_matrix.nbytes / 4
    torch.testing.assert_close(pickle.loads(stored).witness([1.0]), result.witness([1.0]))


def test_effects_from_a_result_are_those_of_the_functions():
    result = online_kte(*LOG, arms=(0, 1))
    assert (
        result.mean_test("less").pvalue == mean_test(*LOG, arms=(0, 1), alternative="less").pvalue
    )
    assert result.distribution_effects().regions == distribution_effects(*LOG, arms=(0, 1)).regions
    with pytest.raises(InputError, match="embeddings"):
        online_kte(*LOG, outcome_encoder=torch.tanh).mean_test()
