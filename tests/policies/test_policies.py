import numpy as np
import pandas as pd
import pytest
import torch

from tests.reference.logs import small_log
from torch_adrkte import InputError, adr_kte, online_kte, policies
from torch_adrkte.simulate import Design, Synthetic, Thompson

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

LOG = small_log(0)


def statistic(log, policy, **options):
    return adr_kte(log.Y, log.X, log.A, policy, arms=(1, 0), **options).statistic


@pytest.mark.parametrize("test", [adr_kte, online_kte])
def test_every_form_of_logged_probabilities_agrees(test):
    forms = [
        LOG.logged[:, 1],
        LOG.logged[:, 1:],
        policies.Logged(LOG.logged[:, ::-1], labels=[1, 0]),
        policies.Logged(LOG.logged[:, 0], labels=[1, 0]),
        pd.DataFrame({"1": LOG.logged[:, 1], "0": LOG.logged[:, 0]}),
        policies.Chosen(LOG.logged[np.arange(60), LOG.A]),
    ]
    expected = test(*LOG[:3], LOG.logged).statistic
    assert [test(*LOG[:3], form).statistic for form in forms] == pytest.approx([expected] * 6)


def test_the_default_pair_does_not_follow_the_order_of_the_columns():
    assert online_kte(*LOG[:3], policies.Logged(LOG.logged[:, ::-1], labels=[1, 0])).arms == (1, 0)


@pytest.mark.parametrize("preset", ["calibrated", "paper"])
@pytest.mark.parametrize("n_arms", [2, 3])
def test_snapshots_and_functions_give_the_matrixs_answer(n_arms, preset, monkeypatch):
    monkeypatch.setattr("torch_adrkte.policies.function.TILE_ROWS", 7)
    monkeypatch.setattr("torch_adrkte.policies.function.TILE_COLUMNS", 16)
    log = small_log(1, n_arms=n_arms)
    batch = np.arange(60) // 9
    snapshots = (log.two_arm() if n_arms == 2 else log).pi_matrix[::9]
    matrix = snapshots[batch]
    expected = pytest.approx(statistic(log, matrix, preset=preset), rel=1e-9)
    assert statistic(log, policies.Snapshots(snapshots, batch), preset=preset) == expected
    assert statistic(log, lambda t, s: matrix[np.ix_(t, s)], preset=preset) == expected


@pytest.mark.parametrize("n_arms", [2, 4])
def test_snapshots_without_a_context_axis(n_arms):
    log = Design(Synthetic(n_arms=n_arms), Thompson()).run(120, rng=0)
    assert isinstance(log.policy(), policies.Snapshots)
    assert statistic(log, log.policy()) == pytest.approx(statistic(log, log.pi_matrix()))


def test_a_function_is_asked_for_tiles_only():
    log = Design(Synthetic(), Thompson()).run(1500, rng=0)
    sizes = []

    def evaluate(t, s):
        sizes.append(len(t) * len(s))
        return np.repeat(log.propensity[t.numpy(), None], len(s), axis=1)

    assert statistic(log, evaluate) == pytest.approx(statistic(log, log.policy()))
    assert max(sizes) < 1500**2 / 4
    assert sum(sizes) < 0.7 * 1500**2


def test_chosen_only_is_near_the_full_log_with_many_arms():
    log = Design(Synthetic(n_arms=5, scenario="II", effect=0.3), Thompson()).run(3000, rng=0)
    chosen = statistic(log, policies.Chosen(log.chosen_propensity))
    assert chosen == pytest.approx(statistic(log, log.propensity), rel=0.2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: policies.Snapshots([0.5], np.arange(60) // 30), "batch holds 1 at row 30"),
        (lambda: policies.Snapshots([0.5], np.zeros(60)), "one integer per round"),
        (lambda: policies.Logged(LOG.logged, labels=["a", "b"]), "not one of the arms"),
        (lambda: policies.Chosen(LOG.logged), r"\(T,\) is needed"),
        (lambda: policies.Function(lambda t, s: np.full(len(t), 0.5)), "returned shape"),
        (
            lambda: policies.Function(lambda t, s: 0.5 + ((t[:, None] == 9) & (s == 4))),
            "t = 9, s = 4",
        ),
    ],
)
def test_a_malformed_policy_is_explained(make, message):
    with pytest.raises(InputError, match=message):
        statistic(LOG, make())


@pytest.mark.parametrize(
    ("labels", "headers"),
    [
        ((0, 1), [1, 0]),
        ((0.0, 1.0), ["1", "0"]),
        ((0, 1), ["p1", "p0"]),
        ((False, True), ["True", "False"]),
        (("control", "new"), ["p_new", "P(Control)"]),
        (("dose", "dose high"), ["p_dose_high", "p_dose"]),
    ],
)
def test_headers_that_name_the_arms_outrank_the_sorted_order(labels, headers):
    frame = pd.DataFrame(dict(zip(headers, LOG.logged.T[::-1], strict=True)))
    result = online_kte(LOG.Y, LOG.X, [labels[arm] for arm in LOG.A], frame)
    assert result.statistic == pytest.approx(online_kte(*LOG).statistic)


@pytest.mark.parametrize("headers", [[0, 1], ["p0", "p1"], ["first", "second"]])
def test_headers_that_only_count_the_columns_leave_them_in_order(headers):
    result = online_kte(LOG.Y, LOG.X, LOG.A + 1, pd.DataFrame(LOG.logged, columns=headers))
    assert result.statistic == pytest.approx(online_kte(*LOG).statistic)


def test_one_column_named_after_the_other_arm_is_queried():
    arms = np.array(["control", "new"])[LOG.A]
    with pytest.raises(InputError, match=r"named 'p_control'.*labels="):
        online_kte(LOG.Y, LOG.X, arms, pd.Series(LOG.logged[:, 0], name="p_control"))
    assert online_kte(LOG.Y, LOG.X, arms, pd.Series(LOG.logged[:, 1], name="p_new")).statistic


@pytest.mark.parametrize(
    "coarsen", [lambda p: torch.tensor(p).bfloat16(), lambda p: p.round(3)], ids=["bf16", "rounded"]
)
def test_coarse_probabilities_of_many_arms(coarsen):
    log = small_log(0, 100, n_arms=5)
    assert statistic(log, coarsen(log.logged)) == pytest.approx(
        statistic(log, log.logged), abs=0.02
    )


def test_as_many_arms_as_rounds_is_no_matrix():
    result = online_kte(LOG.Y, None, np.arange(60), np.full((60, 60), 1 / 60), arms=(1, 0))
    assert len(result.diagnostics.arms) == 60
