"""The low-rank paths against a loop over rounds."""

import numpy as np
import pytest
import torch

from tests.pinned.cases import draw
from tests.reference.low_rank import LowRank
from torch_adrkte import adr_kte, compare_arms, distribution_effects, kernels, mean_test, online_kte

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")


def features(y):
    y = torch.as_tensor(y)
    return torch.stack([y.sin(), y.cos(), y.tanh()], dim=1)


# Any three landmarks span this kernel's space, so the loop needs none.
OUTCOME = {"outcome_kernel": kernels.Custom(lambda x, y: features(x) @ features(y).T)}
CONTEXT = {"context_kernel": kernels.Gaussian(1.0), "approximation": "low_rank"}


@pytest.fixture(params=[(55, 2, True), (1400, 3, True), (7500, 2, True), (2300, 4, False)], ids=str)
def case(request):
    n_rounds, n_arms, has_contexts = request.param
    Y, X, A, table = draw(n_rounds, n_arms)
    X, pair = X if has_contexts else None, (int(A[0]), int(A[0] + 1) % n_arms)
    return (Y, X, A, table), pair, LowRank(X, A, table, pair)


def per_round(result):
    return torch.stack([result.projected_outcomes, result.scores, result.sigma])


@pytest.mark.parametrize(("test", "loop"), [(online_kte, LowRank.online), (adr_kte, LowRank.split)])
def test_kernel_tests(case, test, loop):
    log, pair, reference = case
    found = per_round(test(*log, arms=pair, **OUTCOME, **CONTEXT))
    np.testing.assert_allclose(found, loop(reference, features(log[0]).numpy()), 1e-8, 1e-8)


def test_means_and_distribution_functions(case):
    log, pair, reference = case
    means = mean_test(*log, arms=pair, **CONTEXT).means
    np.testing.assert_allclose(means, reference.means(log[0][:, None])[:, 0], 1e-8)
    effects = distribution_effects(*log, arms=pair, max_thresholds=6, **CONTEXT)
    first, second = reference.means((log[0][:, None] <= effects.thresholds.numpy()).astype(float))
    np.testing.assert_allclose(effects.difference.estimate, first - second, 1e-8, 1e-8)


def test_every_pair_of_a_family():
    Y, X, A, table = draw(2300, 4)
    for pair in compare_arms(Y, X, A, table, **OUTCOME, **CONTEXT):
        expected = LowRank(X, A, table, pair.arms).online(features(Y).numpy())
        np.testing.assert_allclose(per_round(pair.result), expected, 1e-8, 1e-8)
