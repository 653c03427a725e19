import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.grid import EXTENDED, GRID
from torch_adrkte import simulate
from torch_adrkte.exceptions import InputError

CASES = GRID + EXTENDED


@pytest.mark.parametrize("case", [c for c in CASES if c.log == "full"], ids=lambda c: c.name)
def test_a_design_survives_pickling_and_depends_on_its_seed_alone(case):
    copy = pickle.loads(pickle.dumps(case.design))
    assert copy == case.design == eval(repr(case.design), vars(simulate).copy())
    first, second = case.design.run(300, rng=5), pickle.loads(pickle.dumps(copy.run(300, rng=5)))
    for name in ("Y", "X", "A", "propensity"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    assert not np.array_equal(first.A, copy.run(300, rng=6).A)


def test_the_grid_has_unique_names_and_gates_its_nulls():
    assert len({case.name for case in CASES}) == len(CASES)
    for case in CASES:
        untreated = 1 not in (case.arms or (1, 0))
        environment = case.design.environment
        if isinstance(environment, simulate.Clicks):
            alike = len(set(environment.rates)) == 1
        else:
            alike = environment.scenario == "I"
        assert case.null == (case.gate is not None) == (alike or untreated), case.name


def agent_that_logs(propensity):
    return SimpleNamespace(
        play=lambda X, rewards, rng: simulate.Decisions(np.array([0, 1, 1]), propensity)
    )


def test_a_users_agent_may_only_log_its_probabilities():
    rewards = np.arange(6.0).reshape(3, 2)
    environment = SimpleNamespace(draw=lambda n_rounds, rng: simulate.Rounds(None, rewards))
    log = simulate.run(environment, agent_that_logs(np.full(3, 0.75)), 3)
    assert (log.Y.tolist(), log.chosen_propensity.tolist()) == ([0, 3, 5], [0.25, 0.75, 0.75])
    assert type(log.policy()).__name__ == "Logged"
    with pytest.raises(InputError, match=r"Use log\.propensity"):
        log.pi_matrix()


def run(agent, n_rounds=3, **settings):
    return simulate.run(simulate.Synthetic(**settings), agent, n_rounds)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: simulate.Synthetic(scenario=3), "scenario must be .*, not 3"),
        (lambda: simulate.Synthetic(base="cos"), "base must be .*, not 'cos'"),
        (lambda: simulate.Synthetic(noise=np.nan), "noise must be .*, not nan"),
        (lambda: simulate.Synthetic(n_arms=1), "n_arms must be .*, not 1"),
        (lambda: simulate.Clicks(rates=(0.1, 2)), r"rates\[1\] must be .*, not 2"),
        (lambda: simulate.Clicks(rates=0.1), "number of rates"),
        (lambda: simulate.DSprites(scenario="II"), "scenario"),
        (lambda: simulate.DSprites(shift=0.1), "Give a pair"),
        (lambda: simulate.DSprites(shift=(0.5, 0), clamp=False), r"shift\[0\]"),
        (lambda: simulate.EpsilonGreedy(ridge=0), "ridge must be .*, not 0"),
        (lambda: run(simulate.EpsilonGreedy(), 0), "n_rounds must be .*, not 0"),
        (lambda: run(simulate.EpsilonGreedy), "agent is"),
        (lambda: run(simulate.Thompson(floor=0.3), n_arms=4), "floor, with 4 arms"),
        (lambda: run(simulate.Logistic(), n_arms=3), "exactly two arms"),
        (lambda: run(simulate.Logistic(weights=(1,))), "5 context columns"),
        (lambda: run(agent_that_logs(np.full((3, 2), 0.5))), r"give shape \(3,\)"),
        (lambda: simulate.Rounds(None, np.zeros((3, 2))).outcomes(-1), "arm is -1 in row 0"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
