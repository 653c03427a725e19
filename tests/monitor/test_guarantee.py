"""Each step of the proof in docs/monitor.md, checked exactly."""

import copy
import itertools
import math

import numpy as np
import pytest
import torch

from tests.monitor.streams import each_witness, path_of, stream
from torch_adrkte import Monitor, policies
from torch_adrkte.monitor.stretch import Draws
from torch_adrkte.monitor.wealth import GREATEST_LOSS, Wealth, returns


@pytest.mark.parametrize("stake", [None, 0.3, math.inf])
@pytest.mark.parametrize("knows_all", [True, False])
def test_no_round_takes_more_than_the_greatest_loss_and_the_bound_is_tight(knows_all, stake):
    wealth = Wealth.initial() if stake is None else Wealth.initial().staking(stake)
    generator, n = np.random.default_rng(0), 5000
    table = torch.tensor(generator.dirichlet([1, 1, 0.3], n).T).clamp_min(1e-30)
    means = torch.tensor(generator.uniform(-0.3, 1.3, (2, n))).clamp(0, 1)
    least = table[:2] if knows_all else table[:2].amin(dim=0).expand(2, -1)
    gains = []
    for arm, target in itertools.product(range(3), (0.0, 1.0)):
        draws = Draws((torch.arange(2) == arm)[:, None].expand(2, n), table[arm], least)
        targets = torch.full((n,), target, dtype=torch.float64)
        gains.append(returns(wealth.bets, targets, means, draws))
    assert float(torch.stack(gains).min()) == pytest.approx(-GREATEST_LOSS, abs=1e-9)


def test_a_vanishing_stake_neither_wins_nor_loses():
    half = torch.full((2, 1), 0.5, dtype=torch.float64)
    draws = Draws(torch.tensor([[True], [False]]), half[0], half)
    _, log_evalues = Wealth.initial().staking(1e-320).play(2 * half[0], half, draws)
    assert float(log_evalues) == pytest.approx(0, abs=1e-9)


# Given the context, arms 0 and 1 are opposites. Over both contexts they have the same law.
VALUES = (-1.0, 0.5, 2.0)
LAWS = np.array(
    [
        [[0.7, 0.2, 0.1], [0.1, 0.2, 0.7], [0.0, 1.0, 0.0]],
        [[0.1, 0.2, 0.7], [0.7, 0.2, 0.1], [0.0, 0.5, 0.5]],
    ]
)
POLICIES = {2: [[0.02, 0.98], [0.6, 0.4]], 3: [[0.02, 0.7, 0.28], [0.5, 0.1, 0.4]]}


def expected_growth(n_arms, chosen_only, history, laws, witness):
    """The next e-value's mean over everything that can happen, as a multiple of this one."""
    policy = np.array(POLICIES[n_arms])

    def propensity(X, A):
        return policies.Chosen(policy[X, A]) if chosen_only else policy[X]

    # A history with a strong effect makes the bets large, and the regression wrong.
    generator = np.random.default_rng(history)
    X = generator.integers(2, size=history)
    A = np.array([generator.choice(n_arms, p=policy[x]) for x in X])
    Y = np.where(generator.random(history) < 0.8, np.where(A == 1, 2.0, -1.0), 0.5)
    monitor = Monitor(min_propensity=0.02, labels=range(n_arms), witness=witness)
    monitor.update(Y, X, A, propensity(X, A))
    mean = 0.0
    for x, a, y in itertools.product(range(2), range(n_arms), range(3)):
        after = copy.copy(monitor).update(VALUES[y], x, a, propensity(x, a))
        mean += 0.5 * policy[x, a] * laws[x, a, y] * math.exp(after.log_evalue - monitor.log_evalue)
    return mean


@pytest.mark.parametrize("history", [19, 20, 130])
@pytest.mark.parametrize(("n_arms", "chosen_only"), [(2, False), (3, False), (3, True)])
@each_witness
def test_the_game_is_exactly_fair_when_only_the_marginals_agree(
    n_arms, chosen_only, history, witness
):
    growth = expected_growth(n_arms, chosen_only, history, LAWS, witness)
    assert growth == pytest.approx(1, abs=1e-12)


@each_witness
def test_the_game_is_favourable_when_the_effect_goes_on(witness):
    assert expected_growth(2, False, 130, LAWS[[0, 0]], witness) > 1.02


def test_sharing_wealth_between_bets_creates_none():
    wealth = Wealth(Wealth.initial().bets, torch.linspace(-30, 2, 12, dtype=torch.float64), 0.2)
    shared = wealth.shared(1.25)
    assert not torch.allclose(shared.logs, wealth.logs)
    assert float(shared.logs.exp().sum()) + shared.reserve == pytest.approx(
        float(wealth.logs.exp().sum()) + wealth.reserve, rel=1e-14
    )


@pytest.mark.parametrize("first_changed", [9, 31, 100])
@each_witness
def test_later_rounds_have_no_say_in_earlier_evalues(first_changed, witness):
    columns, other = stream(150), stream(150, "II", rng=1)
    spliced = [
        np.concatenate([own[:first_changed], new[first_changed:]])
        for own, new in zip(columns, other, strict=True)
    ]
    before, after = path_of(columns, witness=witness), path_of(spliced, witness=witness)
    np.testing.assert_allclose(before[:first_changed], after[:first_changed], atol=1e-12)
    assert before[first_changed] != after[first_changed]


def test_alarms_are_rare_without_an_effect_and_early_with_one():
    def alarms(scenario, runs):
        paths = [path_of(stream(120, scenario, rng=seed)) for seed in range(runs)]
        return sum(path.max() >= math.log(20) for path in paths)

    # At a true rate of 0.05, six or more of 30 has probability 0.003.
    assert alarms("I", 30) <= 5
    assert min(alarms(scenario, 8) for scenario in ("II", "III", "IV")) >= 6
