import numpy as np
import pytest
import torch
from scipy.stats import norm
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.tree import DecisionTreeClassifier

from tests.baselines.logs import PAIRS, arguments, logged, make_log, quiet
from tests.reference import baselines as reference
from torch_adrkte import InputError, kernels, simulate
from torch_adrkte.baselines import dr_xkte, kte, weighted_mmd

pytestmark = quiet
BOTH = pytest.mark.parametrize("test", [dr_xkte, kte])


@PAIRS
@pytest.mark.parametrize("has_contexts", [True, False])
def test_dr_xkte_matches_its_paper(n_arms, arms, has_contexts):
    log = make_log(n_arms=n_arms, scenario="III")
    Y, X = np.stack([log.Y, log.X[:, 0]], axis=1), log.X if has_contexts else None
    expected = reference.dr_xkte(Y, X, log.A, logged(log), arms, 0.03)
    result = dr_xkte(Y, X, log.A, log.propensity, arms=arms, ridge=0.03)
    assert (result.statistic, result.pvalue) == pytest.approx((expected, norm.sf(expected)))


@PAIRS
@pytest.mark.parametrize("normalization", ["rounds", "counts"])
def test_kte_and_its_resamples_match_its_paper(n_arms, arms, normalization):
    log = make_log(n_arms=n_arms)
    table = logged(log)
    share = table[:, arms[0]] / table[:, arms].sum(axis=1)
    redrawn = np.where(np.random.default_rng(5).random((10, len(log))) < share, *arms)
    draws = [log.A, *np.where(np.isin(log.A, arms), redrawn[1:], log.A)]
    expected = np.array([reference.kte(log.Y, A, table, arms, normalization) for A in draws])

    result = kte(*arguments(log), arms=arms, normalization=normalization, n_resamples=9, rng=5)
    assert [result.statistic, *result.null_distribution.tolist()] == pytest.approx(expected)
    assert result.pvalue == pytest.approx(np.mean(expected >= expected[0]))


def test_kte_does_not_depend_on_how_resamples_are_batched(monkeypatch):
    given = arguments(make_log())
    whole = kte(*given, n_resamples=20, rng=1)
    monkeypatch.setattr(weighted_mmd, "DRAWS_AT_ONCE", 4 * 61)
    batched = kte(*given, n_resamples=20, rng=1)
    torch.testing.assert_close(batched.null_distribution, whole.null_distribution)


def test_kte_counts_ties_against_itself():
    # Under a uniform policy and a linear kernel, one lone non-zero outcome makes every draw equal.
    log = make_log(60, simulate.Uniform())
    linear = kernels.Custom(lambda x, y: x.reshape(-1, 1) * y.reshape(1, -1))
    Y = np.eye(60)[7] / 3
    assert kte(Y, None, log.A, log.propensity, outcome_kernel=linear, rng=0).pvalue == 1


@BOTH
def test_level_and_power_on_independent_rounds(test):
    def rate(scenario, runs):
        logs = (make_log(120, simulate.Logistic(), rng, scenario=scenario) for rng in range(runs))
        options = [{"rng": 1000 + n, "n_resamples": 39} if test is kte else {} for n in range(runs)]
        results = (test(*arguments(log), **each) for log, each in zip(logs, options, strict=True))
        return np.mean([result.pvalue <= 0.05 for result in results])

    assert rate("I", 100) <= 0.13
    assert rate("III", 20) >= 0.9


@BOTH
def test_back_ends_agree(test):
    given = arguments(make_log())
    dense, tiled = (test(*given, backend=name) for name in ("dense", "tiled"))
    assert (dense.backend, tiled.backend) == ("dense", "tiled")
    assert dense.statistic == pytest.approx(tiled.statistic)


@BOTH
def test_a_classifier_is_cross_fitted(test):
    log, classifier = make_log(100, simulate.Logistic()), LogisticRegression()
    fitted = cross_val_predict(classifier, log.X, log.A, cv=5, method="predict_proba")
    result = test(log.Y, log.X, np.array(["a", "b"])[log.A], classifier=classifier)
    assert result.statistic == pytest.approx(test(log.Y, log.X, log.A, fitted).statistic)
    assert result.arms == ("b", "a") and "classifier" in repr(result)


@BOTH
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pi_matrix": None}, "or a classifier"),
        ({"classifier": LinearRegression()}, "predict_proba"),
        ({"classifier": LogisticRegression(), "X": None}, "classifier needs numeric contexts"),
        ({"classifier": DecisionTreeClassifier()}, "probability 0 at row 0"),
        ({"classifier": LogisticRegression(), "A": np.arange(61) < 3}, "in 3 rounds, too few"),
        ({"classifier": LogisticRegression(), "A": np.ones(61)}, "never drawn"),
        ({"memory_budget": 1000}, "online_kte"),
    ],
)
def test_bad_input(test, changes, message):
    given = dict(zip(("Y", "X", "A", "pi_matrix"), arguments(make_log()), strict=True))
    with pytest.raises(InputError, match=message):
        test(**given | changes)


@pytest.mark.parametrize(
    ("test", "name", "value"),
    [(dr_xkte, "ridge", 0), (kte, "n_resamples", 0), (kte, "normalization", 1), (kte, "rng", "a")],
)
def test_bad_options(test, name, value):
    with pytest.raises(InputError, match=name):
        test(*arguments(make_log()), **{name: value})
