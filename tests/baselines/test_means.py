import numpy as np
import pytest
import torch
from scipy.stats import norm
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression

from tests.baselines.logs import PAIRS, arguments, full_policy, logged, make_log, quiet
from tests.reference import baselines as reference
from torch_adrkte import InputError, simulate
from torch_adrkte.baselines import aw_aipw, cadr
from torch_adrkte.ops import implementation

pytestmark = quiet
BOTH = pytest.mark.parametrize("test", [cadr, aw_aipw])


@PAIRS
@pytest.mark.parametrize("studentize", [True, False])
@pytest.mark.parametrize("has_contexts", [True, False])
def test_cadr_matches_its_paper(n_arms, arms, studentize, has_contexts):
    log = make_log(n_arms=n_arms, scenario="III")
    X = log.X if has_contexts else None
    predictions = reference.past_predictions(log.Y, X, log.A, n_arms)
    expected = reference.cadr(log.Y, log.A, full_policy(log), predictions, arms, 7, studentize)
    result = cadr(log.Y, X, log.A, log.pi_matrix(), arms=arms, burn_in=7, studentize=studentize)
    assert (result.estimate, result.standard_error) == pytest.approx(expected, rel=1e-8)
    assert result.backend == implementation("cpu")


@PAIRS
@pytest.mark.parametrize(
    ("allocation", "decay"), [("constant", 0.7), ("two_point", 0.7), ("two_point", 0.2)]
)
def test_aw_aipw_matches_its_paper(n_arms, arms, allocation, decay):
    log = make_log(n_arms=n_arms, agent=simulate.Thompson(floor=0.2))
    predictions = reference.past_predictions(log.Y, log.X, log.A, n_arms)
    expected = reference.aw_aipw(log.Y, log.A, logged(log), predictions, arms, allocation, decay)
    result = aw_aipw(*arguments(log), arms=arms, allocation=allocation, decay=decay)
    assert (result.estimate, result.standard_error) == pytest.approx(expected, rel=1e-8)
    spent = (result.weights.numpy() ** 2 / logged(log).T[list(arms)]).sum(axis=1)
    assert spent == pytest.approx([1, 1])


@PAIRS
@pytest.mark.parametrize("allocation", ["constant", "two_point"])
def test_the_covariance_between_arms_changes_only_the_standard_error(n_arms, arms, allocation):
    log = make_log(n_arms=n_arms, agent=simulate.Thompson(floor=0.2), base="sigmoidal")
    predictions = reference.past_predictions(log.Y, log.X, log.A, n_arms)
    _, expected = reference.aw_aipw(
        log.Y, log.A, logged(log), predictions, arms, allocation, 0.7, covariance=True
    )
    options = {"arms": arms, "allocation": allocation}
    default = aw_aipw(*arguments(log), **options)
    result = aw_aipw(*arguments(log), covariance=True, **options)
    assert result.standard_error == pytest.approx(expected, rel=1e-8)
    assert result.standard_error != pytest.approx(default.standard_error, rel=1e-3)
    assert result.statistic == pytest.approx(default.estimate / expected)
    assert result.estimate == default.estimate and torch.equal(result.weights, default.weights)


@pytest.mark.parametrize(("slopes", "low", "high"), [((1, 1), 1.3, 3), ((-1, 1), 0, 0.85)])
def test_only_with_the_covariance_is_the_standard_error_the_estimate_s_spread(slopes, low, high):
    design = simulate.Design(simulate.EqualMarginals(slopes=slopes, noise=0.3), simulate.Uniform())
    logs = [design.run(200, rng=rng) for rng in range(200)]

    def error_over_spread(covariance):
        results = [
            aw_aipw(log.Y, log.X[:, 0], log.A, log.propensity, covariance=covariance)
            for log in logs
        ]
        return np.mean([result.statistic**2 for result in results]) ** -0.5

    assert error_over_spread(True) == pytest.approx(1, abs=0.15)  # Three standard errors.
    assert low < error_over_spread(False) < high


def test_cadr_says_when_it_cannot_replay_the_policy():
    log = make_log(300, scenario="II")
    result, replayed = cadr(log.Y, log.X, log.A, log.propensity), cadr(*arguments(log))
    assert "only logged probabilities" in repr(result) and not replayed.notes
    assert result.estimate == pytest.approx(replayed.estimate, abs=replayed.standard_error)


@BOTH
def test_alternatives_and_interval(test):
    log = make_log()
    result = test(*arguments(log))
    z = result.estimate / result.standard_error
    assert result.pvalue == pytest.approx(2 * norm.sf(abs(z)))
    assert test(*arguments(log), alternative="greater").pvalue == pytest.approx(norm.sf(z))
    assert test(*arguments(log), alternative="less").pvalue == pytest.approx(norm.cdf(z))
    expected = norm.interval(0.9, result.estimate, result.standard_error)
    assert result.confidence_interval(0.9) == pytest.approx(expected)


@BOTH
def test_intervals_cover_a_true_shift(test):
    logs = [
        make_log(150, simulate.Thompson(floor=0.2), rng, scenario="II", effect=0.6)
        for rng in range(100)
    ]
    results = [test(log.Y, None, log.A, log.policy()) for log in logs]
    low, high = np.array([result.confidence_interval() for result in results]).T
    assert np.mean((low < 0.6) & (high > 0.6)) >= 0.88
    assert np.mean(low > 0) >= 0.9


@BOTH
@pytest.mark.parametrize(("unit", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e6)])
def test_units_and_offset_do_not_matter(test, unit, offset):
    Y, *rest = arguments(make_log())
    assert test(unit * Y + offset, *rest).statistic == pytest.approx(test(Y, *rest).statistic)


@BOTH
@pytest.mark.parametrize("regressor", [None, LinearRegression()])
def test_a_score_depends_on_no_later_round(test, regressor):
    Y, *rest = arguments(make_log(120))
    changed = Y + 5 * (np.arange(120) >= 70)
    before, after = (test(each, *rest, regressor=regressor).scores for each in (Y, changed))
    torch.testing.assert_close(before[..., :70], after[..., :70])
    assert not torch.allclose(before[..., 70:], after[..., 70:])


def test_a_regressor_is_not_fitted_on_the_round_it_predicts():
    # A tree reproduces its training outcomes, which would leave those rounds no residual.
    log = make_log(120, simulate.Uniform())
    scores = aw_aipw(*arguments(log), regressor=ExtraTreesRegressor(1)).scores.numpy()
    own = np.where(log.A == 1, scores[0], scores[1])
    assert np.abs(own - log.Y)[1:].min() > 1e-6


@BOTH
def test_a_good_regressor_narrows_the_interval(test):
    log = make_log(400, simulate.Uniform(), base="linear", noise=0.1)
    good, blind = (
        test(*arguments(log), regressor=regressor).standard_error
        for regressor in (LinearRegression(), DummyRegressor())
    )
    # By default aw_aipw adds the arms' variances, so it keeps 1 / sqrt(2) even of a perfect fit.
    assert good < (0.7 if test is cadr else 0.9) * blind


@BOTH
def test_the_regressor_and_global_random_state_are_left_alone(test):
    log, forest = make_log(), ExtraTreesRegressor(2)
    before = repr(np.random.get_state())  # noqa: NPY002
    first, second = (test(*arguments(log), regressor=forest).estimate for _ in range(2))
    assert first == second and repr(np.random.get_state()) == before  # noqa: NPY002
    assert forest.random_state is None and not hasattr(forest, "estimators_")


@BOTH
def test_constant_outcomes_give_no_evidence_with_a_regressor(test):
    _, *rest = arguments(make_log(200))
    assert test(np.full(200, 0.1), *rest, regressor=LinearRegression()).pvalue == 1


class Broken(DummyRegressor):
    def predict(self, X):
        return np.full(len(X), np.nan)


@BOTH
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Y": np.zeros((61, 2))}, "one number per round"),
        ({"alternative": "up"}, "alternative must be"),
        ({"regressor": LinearRegression}, "regressor must be an instance"),
        ({"regressor": LinearRegression(), "X": None}, "regressor needs numeric contexts"),
        ({"regressor": Broken()}, "regressor predicted NaN or infinity at row"),
        ({"memory_budget": 1000}, "Pass a regressor"),
    ],
)
def test_bad_input(test, changes, message):
    given = dict(zip(("Y", "X", "A", "pi_matrix"), arguments(make_log()), strict=True))
    with pytest.raises(InputError, match=message):
        test(**given | changes)


@pytest.mark.parametrize(
    ("test", "name", "value"),
    [
        (cadr, "burn_in", 61),
        (aw_aipw, "decay", 1),
        (aw_aipw, "allocation", "even"),
        (aw_aipw, "covariance", "no"),
    ],
)
def test_bad_options(test, name, value):
    with pytest.raises(InputError, match=name):
        test(*arguments(make_log()), **{name: value})
