from functools import partial

import pytest

import torch_adrkte
from torch_adrkte import policies, simulate
from torch_adrkte.exceptions import InputError
from torch_adrkte.studies import on_log, replicate_seed, run_study

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.exceptions.ExperimentWarning")


@pytest.mark.parametrize(
    ("agent", "n_arms"),
    [
        (simulate.EpsilonGreedy(), 2),
        (simulate.EpsilonGreedy(floor=0.6), 3),
        (simulate.Thompson(floor=0.2), 2),
        (simulate.Thompson(floor=0.2), 3),
        (simulate.ExploreThenCommit(epsilon=0.3, contextual=True), 2),
        (simulate.Logistic(), 2),
    ],
    ids=str,
)
def test_the_packages_tests_run_on_every_form_of_a_log(agent, n_arms):
    design = simulate.Design(simulate.Synthetic(scenario="II", n_arms=n_arms), agent)
    split = partial(torch_adrkte.adr_kte, arms=(1, 0))
    tests = {"bare": split} | {
        form: on_log(split, probabilities=form) for form in ("matrix", "logged", "chosen")
    }
    # With the drawn arm's probability alone, an arm at the floor needs this long to be testable.
    size = 250
    bare, matrix, logged, chosen = run_study({"d": design}, size, tests, replications=1)
    log = design.run(size, rng=replicate_seed(0, "d", size, 0))
    by_hand = partial(split, log.Y, log.X, log.A)
    assert bare.statistics[0] == pytest.approx(by_hand(log.pi_matrix()).statistic)
    assert matrix.statistics[0] == pytest.approx(bare.statistics[0])
    assert logged.statistics[0] == pytest.approx(by_hand(log.propensity).statistic)
    drawn_only = policies.Chosen(log.chosen_propensity)
    assert chosen.statistics[0] == pytest.approx(by_hand(drawn_only).statistic)
    if n_arms == 2:
        assert chosen.statistics[0] == pytest.approx(logged.statistics[0])


def test_an_unknown_form_is_refused():
    with pytest.raises(InputError, match=r"probabilities must be one of .*, not 'full'"):
        on_log(print, probabilities="full")
