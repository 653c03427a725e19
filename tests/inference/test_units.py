"""Where the arm was drawn once for a unit, the unit is the round."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch

from torch_adrkte import (
    ADRKTE,
    ExperimentWarning,
    InputError,
    adr_kte,
    category_shares,
    compare_arms,
    diagnose,
    distribution_effects,
    kernels,
    learnt_kte,
    mean_test,
    online_kte,
)
from torch_adrkte.core import pooling
from torch_adrkte.data.experiment import DEFAULTS, read_experiment

KERNEL = {"outcome_kernel": kernels.Gaussian(1.0)}


def sticky(n_units=80, n_rows=280, seed=0, shift=0.0):
    """Interleaved rows, whose units are numbered in the order of their first."""
    rng = np.random.default_rng(seed)
    unit = pd.factorize(rng.integers(n_units, size=n_rows))[0]
    p, x = rng.uniform(0.3, 0.7, n_units), rng.normal(size=n_units)
    A = (rng.random(n_units) < p).astype(int)
    Y = (x + rng.normal(size=n_units) + shift * A)[unit] + 0.3 * rng.normal(size=n_rows)
    return Y, x[unit], A[unit], p[unit], unit


def firsts(unit):
    return np.unique(unit, return_index=True)[1]


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
def test_the_mean_is_that_of_the_table_of_units(approximation):
    Y, X, A, p, unit = sticky()
    first, test = firsts(unit), partial(mean_test, approximation=approximation)
    by_hand = test(np.bincount(unit, Y) / np.bincount(unit), X[first], A[first], p[first])
    found = test(Y, X, A, p, unit=unit)
    assert (found.estimate, found.standard_error) == pytest.approx(
        (by_hand.estimate, by_hand.standard_error)
    )
    assert (found.n_rounds, found.n_units) == (280, len(first))
    assert np.bincount(unit, found.weights) == pytest.approx(by_hand.weights.numpy())
    assert "drawn once for each unit" in found.notes[0]


@pytest.mark.parametrize("weighting", ["unit", "row"])
@pytest.mark.parametrize(
    "test",
    [partial(online_kte, **KERNEL), partial(adr_kte, **KERNEL), mean_test, distribution_effects],
)
def test_copies_of_a_row_add_no_evidence(test, weighting):
    Y, X, A, p, unit = sticky(shift=1.0)
    once = [each[firsts(unit)] for each in (Y, X, A, p)]
    thrice = [np.tile(each, 3) for each in once]
    ids = np.tile(np.arange(len(once[0])), 3)
    found = test(*thrice, unit=ids, weighting=weighting)
    assert found.statistic == pytest.approx(test(*once).statistic, rel=1e-4)


def test_only_a_first_row_s_context_and_probability_count(calibrated):
    Y, X, A, p, unit = sticky()
    is_later = pd.Series(unit).duplicated().to_numpy()
    changed = np.where(is_later, Y, X), A, np.where(is_later, np.nan, p)
    expected = calibrated(Y, X, A, p, unit=unit).statistic
    assert calibrated(Y, *changed, unit=unit).statistic == expected


@pytest.mark.parametrize(
    "spell", [lambda u: [f"u{9 - n}" for n in u], torch.tensor, lambda u: pd.Series(-1.0 * u)]
)
def test_ids_are_only_names(spell):
    *log, unit = sticky()
    assert online_kte(*log, unit=spell(unit)).statistic == online_kte(*log, unit=unit).statistic


def test_units_end_the_false_alarms():
    logs = [sticky(60, 600, seed) for seed in range(60)]
    with pytest.warns(ExperimentWarning):
        by_row = [online_kte(Y, None, A, p).pvalue < 0.05 for Y, _, A, p, _ in logs]
    by_unit = [online_kte(Y, None, A, p, unit=u).pvalue < 0.05 for Y, _, A, p, u in logs]
    assert sum(by_row) > 25 and sum(by_unit) <= 8


def test_the_two_weightings_answer_their_own_questions():
    rng = np.random.default_rng(0)
    A, is_high = rng.integers(2, size=1200), rng.integers(2, size=1200)
    # Each arm's units are half high, but on arm 1 the high ones have four rows.
    unit = np.repeat(np.arange(1200), 1 + 3 * A * is_high)
    log = is_high[unit] + 0.1 * rng.normal(size=len(unit)), None, A[unit], 0.5
    for test in (online_kte, adr_kte, mean_test, distribution_effects):
        assert test(*log, unit=unit).pvalue > 0.05
        assert test(*log, unit=unit, weighting="row").pvalue < 1e-6
    means = [log[0][A[unit] == arm].mean() for arm in (1, 0)]
    assert mean_test(*log, unit=unit, weighting="row").means == pytest.approx(means)
    shares = category_shares(is_high[unit], *log[1:], unit=unit, weighting="row").shares
    assert shares[1].estimate[1] == pytest.approx(is_high[unit][A[unit] == 1].mean())


@pytest.mark.parametrize(
    "kind", [pooling.UnitMeans, pooling.RowRatios, partial(pooling.RowRatios, weights=1.0)]
)
def test_pooling_has_its_adjoint_and_is_the_same_in_pieces(kind, monkeypatch):
    *log, unit = sticky()
    experiment = read_experiment(*log, DEFAULTS, unit)
    values, on_rounds = torch.tensor(log[0]), torch.tensor(log[0][: len(experiment)])
    pool = kind(experiment.assignment)
    whole = pool(values)
    assert pool.adjoint(on_rounds) @ values == pytest.approx(on_rounds @ whole)
    assert len(pool.adjoint(on_rounds[:30])) == (unit < 30).sum()
    monkeypatch.setattr(pooling, "ROWS_AT_ONCE", 7)
    assert torch.allclose(pool(values), whole)


def test_leverage_restores_the_variance_that_large_units_hide():
    sizes = np.tile([30, 10, 5, 2, 2, 1, 1, 1, 1, 1], 2)
    unit, A = np.repeat(np.arange(20), sizes), np.repeat([0, 1], sizes.sum() // 2)
    assignment = read_experiment(A, None, A, np.full(len(A), 0.5), DEFAULTS, unit).assignment
    errors, parts = np.random.default_rng(0).normal(size=(10**5, 10)), sizes[:10] / sizes[:10].sum()
    centres = errors @ parts
    shown = ((errors - centres[:, None]) ** 2 @ parts**2).mean()
    # Ten equal units would show nine tenths.
    expected = 0.9 * centres.var() / shown
    assert pooling.RowRatios(assignment).leverage((1, 0)) == pytest.approx(expected, rel=0.02)


def test_one_huge_unit_draws_a_warning_only_where_rows_count():
    *log, unit = (np.concatenate([each, np.repeat(each[0], 500)]) for each in sticky())
    assert mean_test(*log, unit=unit).diagnostics.reliable
    with pytest.warns(ExperimentWarning, match="A few units hold most rows"):
        mean_test(*log, unit=unit, weighting="row")


def test_fresh_draws_leave_the_rows_as_rounds(calibrated):
    Y, X, _, p, unit = sticky()
    A = np.random.default_rng(1).random(len(p)) < p
    found = calibrated(Y, X, A, p, unit=unit)
    assert found.statistic == pytest.approx(calibrated(Y, X, A, p).statistic)
    assert "drawn anew in each row" in found.notes[0] and found.n_units == unit.max() + 1


def test_fresh_draws_sorted_by_arm_are_not_taken_for_a_mixture():
    found = diagnose(np.repeat([0, 1], 200), np.full(400, 0.5), unit=np.arange(400) % 40)
    assert "sorted by arm" in found.doubts[0]


def test_a_mixture_is_refused_with_a_row():
    Y, X, A, p, unit = sticky()
    A[250] = 1 - A[250]
    with pytest.raises(InputError, match=r"neither.*1 of the \d+ units.*less often") as refusal:
        online_kte(Y, X, A, p, unit=unit)
    assert (refusal.value.argument, refusal.value.row) == ("unit", 250)
    with pytest.raises(InputError, match="take the arms in turn"):
        online_kte(Y, X, np.arange(280) % 2, 0.5 + 0 * p, unit=np.arange(280) // 4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda u: {"unit": u[1:]}, "unit"),
        (lambda u: {"unit": np.where(np.arange(280) == 9, np.nan, u)}, "row 9"),
        (lambda u: {"unit": u, "weighting": "user"}, "weighting"),
        (lambda u: {"unit": u, "rounds": "some"}, "rounds"),
    ],
)
def test_bad_options_are_named(change, words):
    *log, unit = sticky()
    with pytest.raises(InputError, match=words):
        online_kte(*log, **change(unit))


def test_it_is_units_that_must_be_enough():
    *log, unit = sticky(12)
    with pytest.raises(InputError, match="12 units are too few"):
        online_kte(*log, unit=unit)


def test_the_published_algorithm_has_no_units():
    Y, X, A, _, unit = sticky()
    with pytest.raises(InputError, match="one row for each draw"):
        adr_kte(Y, X, A, 0.5, unit=unit, preset="paper")


def test_every_other_entry_takes_units():
    Y, X, A, p, unit = sticky(shift=2.0)
    split, n_units = adr_kte(Y, X, A, p, unit=unit), unit.max() + 1
    outcomes = torch.tensor(Y, requires_grad=True)
    statistic = ADRKTE()(outcomes, X, A, p, unit)
    assert statistic.item() == pytest.approx(split.statistic)
    assert torch.autograd.grad(statistic, outcomes)[0].count_nonzero() > n_units
    (pair,) = compare_arms(Y, X, A, p, unit=unit)
    assert pair.statistic == pytest.approx(online_kte(Y, X, A, p, unit=unit).statistic)
    assert sum(arm.count for arm in diagnose(A, p, unit=unit).arms) == sum(pair.counts) == n_units
    assert learnt_kte(Y, X, A, p, unit=unit, max_steps=2).n_units == n_units


def test_a_result_speaks_of_the_user_s_rows():
    Y, X, A, p, unit = sticky(shift=3.0)
    result = pickle.loads(pickle.dumps(online_kte(Y, X, A, p, unit=unit)))
    assert result.rounds.tolist() == firsts(unit)[10:].tolist()
    typical = result.typical_rounds(3)
    assert (A[typical[1]] == 1).all() and Y[typical[1]].min() > Y[typical[0]].max()
    assert torch.allclose(result.witness(), result.witness(Y))
    assert result.mean_test().estimate == mean_test(Y, X, A, p, unit=unit).estimate


def test_by_row_a_witness_cannot_learn_the_arms_chance_gap():
    statistics = []
    for rng in map(np.random.default_rng, range(60)):
        unit = np.arange(80).repeat(np.ceil(rng.lognormal(0.5, 1.3, 80)).astype(int))
        Y = rng.normal(size=(80, 8))[unit] + rng.normal(size=(len(unit), 8))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            A = rng.integers(2, size=80)[unit]
            result = online_kte(Y, None, A, 0.5, unit=unit, weighting="row")
        statistics.append(result.statistic)
    # It is about 0.25, with a spread of 0.75. With a centre for each arm it would be 0.6.
    assert np.mean(statistics) < 0.42
