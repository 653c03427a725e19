import numpy as np
import pytest

from torch_adrkte import (
    OverlapWarning,
    PropensityWarning,
    SupportError,
    compare_arms,
    diagnose,
    online_kte,
    policies,
)
from torch_adrkte.simulate import (
    Design,
    EpsilonGreedy,
    ExploreThenCommit,
    Logistic,
    Synthetic,
    Thompson,
)

SHIFT = Synthetic(scenario="II", effect=0.4)
AGENTS = {"greedy": EpsilonGreedy(), "thompson": Thompson(), "logistic": Logistic()}


def test_support_matches_values_worked_by_hand():
    first, second = diagnose(["a", "b", "b", "a"], [0.5, 0.5, 0.25, 0.5]).arms
    assert (first.label, first.count, first.effective_sample_size) == ("a", 2, 2)
    assert second.effective_sample_size == pytest.approx(36 / 20)
    assert (first.min_probability, second.min_probability, second.coverage) == (0.5, 0.25, 1.5)


@pytest.mark.parametrize("agent", AGENTS.values(), ids=AGENTS)
def test_true_probabilities_give_a_valid_pvalue(agent):
    logs = [Design(SHIFT, agent).run(200, rng=seed) for seed in range(100)]
    pvalues = np.array([diagnose(log.A, log.propensity, X=log.X).agreement_pvalue for log in logs])
    assert np.mean(pvalues <= 0.05) <= 0.05
    assert np.mean(pvalues <= 1e-3) <= 0.01


@pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")
@pytest.mark.parametrize("agent", AGENTS.values(), ids=AGENTS)
@pytest.mark.parametrize(
    "mistake",
    [
        lambda log: log.chosen_propensity,
        lambda log: 1 - log.propensity,
        lambda log: policies.Chosen(log.propensity),
    ],
    ids=["chosen as arm 1", "swapped arms", "arm 1 as chosen"],
)
def test_common_mistakes_are_caught(agent, mistake):
    log = Design(SHIFT, agent).run(500, rng=0)
    with pytest.warns(PropensityWarning, match="do not agree") as caught:
        online_kte(log.Y, log.X, log.A, mistake(log))
    assert {warning.filename for warning in caught} == {__file__}


def test_mistakes_among_many_arms_are_caught():
    log = Design(Synthetic(scenario="II", n_arms=4), Thompson()).run(500, rng=0)
    assert not diagnose(log.A, log.propensity).doubts
    assert not diagnose(log.A, policies.Chosen(log.chosen_propensity)).doubts
    assert diagnose(log.A, log.propensity[:, ::-1]).agreement_pvalue < 1e-3
    assert diagnose(log.A, policies.Chosen(log.propensity[:, 0])).agreement_pvalue < 1e-3


def test_poor_overlap_warns_and_good_overlap_does_not(recwarn):
    good = Design(SHIFT, EpsilonGreedy()).run(200, rng=0)
    online_kte(good.Y, good.X, good.A, good.propensity)
    assert not recwarn.list
    poor = Design(SHIFT, ExploreThenCommit(epsilon=0.001)).run(300, rng=0)
    with pytest.warns(OverlapWarning, match="little overlap"):
        result = online_kte(poor.Y, poor.X, poor.A, poor.propensity)
    assert "0.001" in str(result.diagnostics)


@pytest.mark.parametrize("n_arms", [2, 3])
def test_a_log_sorted_by_arm_is_caught(n_arms):
    A = np.sort(np.random.default_rng(0).integers(n_arms, size=120))
    for policy in (np.full((120, n_arms), 1 / n_arms), policies.Chosen(np.full(120, 1 / n_arms))):
        assert "time order" in diagnose(A, policy).doubts[0]


def test_a_chosen_only_log_shows_an_arm_that_was_not_always_on_offer():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    on_offer = np.where(x > -0.5, 3, 2)
    log = x + rng.normal(size=2000), x, rng.integers(on_offer), policies.Chosen(1 / on_offer)
    with pytest.raises(SupportError, match=r"arm 2 stand for only \d+% of the rounds"):
        online_kte(*log, arms=(2, 0))
    assert [pair.supported for pair in compare_arms(*log)] == [True, False, False]
