"""Fixed designs, and the check that rows come in the order of their draws."""

import numpy as np
import pytest
import torch

from tests.monitor.streams import assert_same_path, coin, part, path_of
from torch_adrkte import InputError, Monitor, PropensityWarning, policies
from torch_adrkte.monitor.audit import bet_on_runs
from torch_adrkte.monitor.stretch import Draws

GENERATOR = np.random.default_rng(0)
ARMS = np.where(GENERATOR.random(60) < 0.3, "new", "old")
Y = GENERATOR.normal(size=60) + 2 * (ARMS == "new")
PAIR = {"arms": ("new", "old"), "min_propensity": 0.1}


@pytest.mark.parametrize(
    ("fixed", "chance"),
    [
        (0.3, 0.3),
        (torch.tensor(0.3, dtype=torch.float64), 0.3),
        (policies.Fixed({"old": 0.7, "new": 0.3}), 0.3),
        (policies.Fixed(0.3, labels=["old", "new"]), 0.3),
        (policies.Fixed("equal"), 0.5),
    ],
)
def test_a_fixed_split_is_a_constant_column(fixed, chance):
    expected = path_of((Y, None, ARMS, np.full(60, chance)), **PAIR)
    monitor = Monitor(**PAIR)
    path = [monitor.update(Y[t], None, ARMS[t], fixed).log_evalue for t in range(10)]
    assert_same_path([*path, *monitor.update(Y[10:], None, ARMS[10:], fixed).log_evalues], expected)
    twice = Monitor(**PAIR).update(Y.repeat(2), None, ARMS.repeat(2), fixed, unit=Y.repeat(2))
    assert_same_path(twice.log_evalues[::2], expected)


def test_an_equal_split_of_three_arms_needs_their_labels():
    arms, equal = (
        np.random.default_rng(0).choice(["new", "old", "odd"], 60),
        policies.Fixed("equal"),
    )
    with pytest.raises(InputError, match=r"'odd'.*not one of the arms"):
        Monitor(**PAIR).update(Y, None, arms, equal)
    options, outcomes = PAIR | {"labels": ["new", "old", "odd"]}, Y + 4 * (arms == "new")
    assert_same_path(
        Monitor(**options).update(outcomes, None, arms, equal).log_evalues,
        path_of((outcomes, None, arms, np.full((60, 3), 1 / 3)), **options),
    )


def test_a_wrapped_number_that_could_be_either_arms_is_queried():
    with pytest.raises(InputError, match="Name the arms"):
        Monitor(**PAIR).update(Y, None, ARMS, policies.Fixed(0.3))


@pytest.mark.parametrize("counts", [(15, 15), (400, 400), (90, 10), (10, 90), (40, 40, 40)])
def test_a_log_sorted_by_arm_gets_no_verdict(counts, tmp_path):
    A = np.repeat(range(len(counts)), counts)
    split = policies.Fixed({arm: count / len(A) for arm, count in enumerate(counts)})
    monitor = Monitor(min_propensity=0.1)
    with pytest.warns(PropensityWarning, match="sorted by arm.*adr-kte test --split"):
        monitor.update(np.random.default_rng(0).normal(size=len(A)), None, A, split)
    monitor.save(tmp_path / "state")
    result = Monitor.load(tmp_path / "state").result
    assert not monitor.reliable and result.to_dict()["reliable"] is False
    assert "no verdict: the rows look sorted" in str(result) and "differ" not in str(result)


def test_a_sorted_stretch_is_noticed_late_and_across_saves_and_stays_noticed(tmp_path):
    generator, A, p = coin(1500)
    A[1000:1100] = np.sort(A[1000:1100])
    columns, monitor = (generator.normal(size=1500), None, A, p), Monitor(min_propensity=0.5)
    assert monitor.update(*part(columns, slice(1000))).reliable
    with pytest.warns(PropensityWarning, match="sorted by arm"):
        for start in range(1000, 1100, 10):
            monitor.update(*part(columns, slice(start, start + 10)))
            monitor.save(tmp_path / "state")
            monitor = Monitor.load(tmp_path / "state")
        assert not monitor.update(*part(columns, slice(1100, None))).reliable


def test_counts_that_come_right_again_stay_a_fault():
    A = np.concatenate([np.tile([1, 1, 1, 1, 0], 60), np.tile([0, 0, 0, 0, 1], 60)])
    with pytest.warns(PropensityWarning, match="whose probability") as caught:
        result = Monitor(min_propensity=0.5).update(np.zeros(600), None, A, 0.5)
    assert "no verdict: the arms drawn" in str(result) and "sorted" not in str(caught[0].message)


def test_the_bet_on_runs_is_exactly_fair():
    """Over all sequences of four draws, its mean is the stakes so far: 1 - 1/5."""
    chances, mean = torch.tensor([0.6, 0.3, 0.1], dtype=torch.float64), 0.0
    for A in torch.cartesian_prod(*[torch.arange(3)] * 4):
        draws = Draws(torch.arange(2)[:, None] == A, chances[A], chances[:2, None].expand(2, 4))
        start = bet_on_runs(-np.inf, draws[:2], None, 0)[-1]
        end = bet_on_runs(float(start), draws[2:], draws[1:2], 2)[-1]
        assert end == pytest.approx(bet_on_runs(-np.inf, draws, None, 0)[-1])
        mean += float(chances[A].prod() * end.exp())
    assert mean == pytest.approx(0.8, abs=1e-12)
