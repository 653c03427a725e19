"""The omnibus test: against a loop over rounds, and what it finds and says."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks.panel import Panel
from tests.pinned.cases import chosen_only, draw
from tests.reference.omnibus import omnibus
from torch_adrkte import InputError, compare_arms, kernels, omnibus_kte, online_kte
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")


def per_round(result):
    return torch.stack([result.projected_outcomes, result.scores, result.sigma]).numpy()


def even_log(n_rounds, seed=0):
    rng = np.random.default_rng(seed)
    return rng, rng.integers(2, size=n_rounds), np.full(n_rounds, 0.5)


@pytest.mark.parametrize(
    ("n_rounds", "n_arms", "width", "step"),
    [(90, 2, 1, 1), (700, 3, 2, 1), (400, 2, 40, 1), (6000, 3, 1, 1), (6000, 2, 1, 3)],
)
def test_against_a_loop(n_rounds, n_arms, width, step, monkeypatch):
    monkeypatch.setattr("torch_adrkte.core.adaptive.THINNED_ROUNDS", n_rounds // step)
    _, _, A, table = log = draw(n_rounds, n_arms, width)
    workspace = Workspace(read_experiment(*log, Settings()))
    dictionary, examples = workspace.dictionary
    F = dictionary(torch.as_tensor(log[0]))
    regression = workspace.regression([(1, 0)], follows_time=True)
    gap, difference = regression.residuals(F)
    predicted = torch.stack([F - gap, F - gap - difference]).permute(2, 0, 1).numpy()
    edges = [block.start for piece in regression.pieces for block in piece.blocks] + [n_rounds]
    arguments = (
        A[:, None] == [1, 0],
        table[:, [1, 0]],
        dictionary,
        examples.square().amax(1).numpy(),
    )
    rounds = np.arange(10, n_rounds, 1 + n_rounds // 70)
    expected = omnibus(F.T.numpy(), predicted, *arguments, edges, step, rounds)
    found = per_round(omnibus_kte(*log, arms=(1, 0)))[:, rounds - 10]
    np.testing.assert_allclose(found, expected, 1e-7, 1e-9)


@pytest.mark.parametrize(("n_rounds", "last"), [(200, 120), (1000, 700), (6000, 5000)])
def test_no_weight_or_witness_sees_its_own_arm_or_a_later_one(n_rounds, last):
    Y, X, A, table = draw(n_rounds)
    other_arms, other_table = A.copy(), table.copy()
    other_arms[last:], other_table[last:] = 1 - A[last:], table[last:, ::-1]
    first, second = omnibus_kte(Y, X, A, table), omnibus_kte(Y, X, other_arms, other_table)
    scored = last - 10
    for name in ("weights", "projected_outcomes"):
        before, after = getattr(first, name), getattr(second, name)
        torch.testing.assert_close(before[: scored + 1], after[: scored + 1])
        assert not torch.allclose(before[scored + 1 :], after[scored + 1 :])
    torch.testing.assert_close(first.scores[:scored], second.scores[:scored])


def test_pieces_and_native_code_change_nothing(monkeypatch):
    monkeypatch.setattr("torch_adrkte.core.adaptive.THINNED_ROUNDS", 2000)
    log = draw(8000)
    expected = per_round(omnibus_kte(*log))
    monkeypatch.setenv("ADRKTE_NO_NATIVE", "1")
    np.testing.assert_allclose(per_round(omnibus_kte(*log, memory_budget=2**20)), expected, 0, 1e-7)


def test_a_family_gives_each_pair_its_own_answer():
    log = chosen_only(6000, 4)
    for pair in compare_arms(*log, control=0, method="omnibus_kte"):
        alone = omnibus_kte(*log, arms=pair.arms)
        assert pair.statistic == pytest.approx(alone.statistic, abs=1e-8)
        assert pair.result.changes == alone.changes


CHANGES = {
    "level": lambda z, u: z + 0.4,
    "spread": lambda z, u: z * 1.35,
    "upper tail": lambda z, u: np.where(u < 0.025, 5 + z / 4, z),
    "lower tail": lambda z, u: np.where(u < 0.025, -5 + z / 4, z),
    "narrow range": lambda z, u: np.where(u < 0.08, 0.5 + z / 100, z),
}


@pytest.mark.parametrize("kind", CHANGES)
def test_it_names_the_change_and_its_direction(kind):
    rng, A, half = even_log(4000)
    z = rng.normal(size=4000)
    Y = 100 + np.where(A, CHANGES[kind](z, rng.random(4000)), z)
    for arms, sign in (((1, 0), 1), ((0, 1), -1)):
        result = omnibus_kte(Y, None, A, half, arms=arms)
        first = result.changes[0]
        assert result.pvalue < 1e-3
        assert (first.kind, first.sign, first.columns) == (kind, sign, ())
        assert str(first) in result.description and "not a test" in repr(result)
    bounds = {"upper tail": (102, 105), "lower tail": (95, 98), "narrow range": (100.4, 100.6)}
    ends = [end for end in (first.low, first.high) if end is not None]
    assert bool(ends) == (kind in bounds)
    assert all(bounds[kind][0] < end < bounds[kind][1] for end in ends)


def test_it_names_columns():
    rng, A, half = even_log(1200)
    Y = pd.DataFrame(rng.normal(size=(1200, 5)), columns=list("abcde"))
    Y["b"] -= 0.7 * A
    Y["e"] *= 1 + 0.6 * A
    result = omnibus_kte(Y, None, A, half)
    assert "a lower level in column 'b'" in result.description
    assert "a wider spread in column 'e'" in result.description
    torch.testing.assert_close(result.witness(Y[list("edcba")]), result.witness())
    assert {each.columns for each in omnibus_kte(Y.values, None, A, half).changes} == {(1,), (4,)}


def test_it_finds_a_correlation_alone():
    log = Panel("correlation").run(200, rng=0)
    logs = [Panel("correlation").run(200, rng=seed)[:4] for seed in range(6)]
    result = omnibus_kte(*map(np.concatenate, zip(log[:4], *logs[1:], strict=True)))
    assert result.pvalue < 1e-6
    assert "a higher correlation between columns 0 and 1" in result.description


def test_it_names_a_category():
    rng, A, half = even_log(3000)
    plans = np.array([f"plan {number}" for number in range(40)])[rng.integers(40, size=3000)]
    result = omnibus_kte(np.where(A & (rng.random(3000) < 0.08), "plan 7", plans), None, A, half)
    assert "a larger share of category 'plan 7'" in result.description
    assert result.witness(["plan 7"]) > result.witness(["plan 8"]) + 1


def test_the_kernel_sees_what_no_named_feature_does():
    rng, A, half = even_log(1500)
    signs = rng.choice([-1, 1], size=(1500, 3))
    signs[:, 2] = np.where(A, signs[:, 0] * signs[:, 1], signs[:, 2])
    result = omnibus_kte(signs + rng.normal(size=(1500, 3)) / 5, None, A, half)
    assert result.pvalue < 1e-6
    assert [each.kind for each in result.changes] == ["overall"]


def test_it_sees_a_spread_of_wide_outcomes_that_one_kernel_misses():
    rng, A, half = even_log(1000)
    log = rng.normal(size=(1000, 100)) * (1 + 0.03 * A[:, None]), None, A, half
    result = omnibus_kte(*log)
    assert result.statistic > online_kte(*log).statistic + 2
    assert "a wider spread" in result.description


def test_objects_have_the_kernels_features_alone():
    rng, A, half = even_log(200)
    words = ["a" * length for length in rng.poisson(4 + 3 * A)]
    gram = kernels.Custom(
        lambda x, y: torch.tensor([[0.7 ** abs(len(a) - len(b)) for b in y] for a in x])
    )
    result = omnibus_kte(words, None, A, half, outcome_kernel=gram)
    assert result.pvalue < 1e-4
    assert result.witness(["a" * 8]) > result.witness(["a" * 2])


def test_row_numbers_of_a_precomputed_kernel_are_not_outcomes():
    _, _, half = even_log(200)
    result = omnibus_kte(
        None,
        None,
        np.arange(200) % 2,
        half,
        outcome_kernel=kernels.Precomputed(torch.ones(200, 200)),
    )
    assert (result.statistic, result.pvalue) == (0, 1)


def test_weak_evidence_is_not_described():
    twins = np.random.default_rng(0).normal(size=150).repeat(2)
    result = omnibus_kte(twins, None, np.tile([0, 1, 1, 0], 75), np.full(300, 0.5))
    assert result.pvalue > 0.05
    assert "too weak" in result.description


def test_a_result_can_be_stored_and_says_what_it_cannot_give():
    result = omnibus_kte(*Panel("latency").run(4000, rng=0)[:4])
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert stored["description"] == result.description
    assert stored["changes"][0]["kind"] == result.changes[0].kind
    beyond = [-1e9, 1e9]
    torch.testing.assert_close(
        pickle.loads(pickle.dumps(result)).witness(beyond), result.witness(beyond)
    )
    with pytest.raises(InputError, match="online_kte"):
        result.kte_lower_bound()


@pytest.mark.parametrize("n_events", [1, 2, 3, 7])
@pytest.mark.parametrize("n_rounds", [300, 80_000])
def test_a_few_events_on_one_arm_are_little_evidence(n_events, n_rounds):
    rng, A, half = even_log(n_rounds, n_events)
    Y = np.zeros(n_rounds)
    Y[rng.choice(np.flatnonzero(A), n_events, replace=False)] = 1 + np.arange(n_events) % 3
    # The most that so many terms can give, over the root of their summed squares.
    assert omnibus_kte(Y, None, A, half).statistic <= np.sqrt(n_events)


def described(make, n_rounds=2000, seeds=range(4), **options):
    logs = (even_log(n_rounds, seed) for seed in seeds)
    return [omnibus_kte(make(rng, A), None, A, half, **options).changes for rng, A, half in logs]


def test_more_buyers_are_never_a_range_that_holds_the_zeros():
    def spend(rng, A):
        return (rng.random(len(A)) < 0.01 + 0.025 * A) * rng.lognormal(3, 1, len(A))

    for first, *_ in described(spend, 4000):
        assert first.sign == 1 and first.kind in ("level", "spread", "upper tail")


def test_a_column_that_only_failed_to_follow_another_is_not_named():
    def columns(rng, A):
        moved, noise = rng.normal(size=(2, len(A)))
        return pd.DataFrame({"moved": moved + 0.3 * A, "same": 0.8 * moved + 0.6 * noise})

    assert {each.columns for found in described(columns) for each in found} == {("moved",)}


def test_a_tail_far_from_zero_keeps_its_digits():
    def pressure(rng, A):
        return 101_325 + rng.normal(size=len(A)) + 6 * (rng.random(len(A)) < 0.03 * A)

    ((first, *_),) = described(pressure, 4000, seeds=[0])
    assert 101_326 < float(str(first).rpartition(" ")[2][:-1]) == first.low < 101_331


def test_no_spread_is_claimed_of_a_few_values_or_under_any_other_kernel():
    def stars(rng, A):
        return np.searchsorted([0.02, 0.05, 0.1, 0.5], rng.random(len(A)) * (1 + 0.25 * A))

    linear = kernels.Custom(torch.outer)
    shifts = described(lambda rng, A: rng.normal(A / 2), 600, outcome_kernel=linear)
    assert "spread" not in {each.kind for found in described(stars) + shifts for each in found}


def test_many_columns_past_the_budget_are_refused():
    rng, A, half = even_log(400)
    with pytest.raises(InputError, match="fewer columns"):
        omnibus_kte(rng.normal(size=(400, 32)), None, A, half, memory_budget=2**24)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_the_size_of_a_users_kernel_does_not_matter(size):
    rng, A, half = even_log(200)
    Y = rng.normal(A / 2)

    def statistic(factor):
        kernel = kernels.Custom(lambda a, b: factor * (-(a[:, None] - b).square()).exp())
        return omnibus_kte(Y, None, A, half, outcome_kernel=kernel).statistic

    assert statistic(size) == pytest.approx(statistic(1.0), rel=1e-5)
