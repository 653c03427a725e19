"""Outcomes that are labels."""

import json

import numpy as np
import pandas as pd
import pytest

from torch_adrkte import InputError, category_shares, mean_test, online_kte

RNG = np.random.default_rng(0)
A, X = RNG.integers(2, size=900), RNG.normal(size=900)
NAMES = np.array(["basic", "none", "pro"])
CODES = np.digitize(X + RNG.normal(size=900) * (1 + 2 * A), [-1, 1])
Y, HALF = NAMES[CODES], np.full(900, 0.5)


@pytest.mark.parametrize(
    "spell", [np.array, list, pd.Series, pd.DataFrame, lambda y: pd.Series(y, dtype="category")]
)
def test_strings_are_indicators(spell):
    found = online_kte(spell(Y), X, A, HALF)
    assert found.statistic == pytest.approx(online_kte(np.eye(3)[CODES], X, A, HALF).statistic)
    low, *others = found.witness(["none", "basic", "pro"]).tolist()
    assert found.pvalue < 1e-4 and low < min(others)


def test_a_share_is_the_mean_of_its_indicator():
    found = category_shares(Y, X, A, HALF)
    assert found.categories == tuple(NAMES)
    for place, name in enumerate(NAMES):
        means = mean_test(name == Y, X, A, HALF)
        assert found.difference.estimate[place] == pytest.approx(means.estimate, abs=2e-3)
        low, high = means.confidence_interval()
        assert found.difference.low[place] < low and high < found.difference.high[place]
    assert found.difference.high[1] < 0 and found.pvalue < 1e-4
    assert online_kte(Y, X, A, HALF).category_shares().statistic == found.statistic


def test_numeric_codes_are_categories_too():
    found = category_shares(10 * CODES, None, A, 0.5)
    assert found.categories == (0, 10, 20)
    expected = np.bincount(CODES[A == 1]) / A.sum()
    assert found.shares[1].estimate.numpy() == pytest.approx(expected)
    assert json.loads(json.dumps(found.to_dict()))["categories"] == [0, 10, 20]


def test_a_scale_may_end_in_a_range():
    labels = np.array(["1", "2", "3+"])[CODES]
    assert category_shares(labels, None, A, 0.5).categories == ("1", "2", "3+")


def test_one_category_is_no_evidence():
    found = category_shares(["none"] * 900, X, A, HALF)
    assert found.pvalue == 1 and "constant" in found.notes[0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mean_test(Y, X, A, HALF), "Use category_shares"),
        (lambda: category_shares(X, None, A, HALF), "Use distribution_effects"),
        (lambda: online_kte(Y, X, A, HALF).witness(["team"]), "not among the log's categories"),
        (lambda: online_kte(np.array(["1", "2", "n/a"])[CODES], X, A, HALF), "Y"),
        (lambda: online_kte([*Y[:-1], None], X, A, HALF), "no value at row 899"),
        (lambda: online_kte([f"{round(9 * x)} ms" for x in X], X, A, HALF), "not a number"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()
