import numpy as np
import pandas as pd
import pytest

from torch_adrkte import online_kte

RNG = np.random.default_rng(0)
A, GROUP = RNG.integers(2, size=200), RNG.integers(3, size=200)
Y = 3.0 * GROUP + 0.5 * A + 0.3 * RNG.normal(size=200)
NAMES = np.array(["north", "south", "NA"])[GROUP]


def run(X):
    return online_kte(Y, X, A, np.full(200, 0.5))


@pytest.mark.parametrize(
    "X",
    [
        pd.DataFrame({"region": NAMES, "bias": 1.0, "site": "main"}),
        pd.DataFrame({"region": pd.Categorical(GROUP)}),
        pd.Series(NAMES),
        NAMES.tolist(),
    ],
)
def test_categories_become_indicators(X):
    assert run(X).statistic == pytest.approx(run(np.eye(3)[GROUP]).statistic)


def test_polars_categories_become_indicators():
    X = pytest.importorskip("polars").DataFrame({"region": NAMES})
    assert run(X).statistic == pytest.approx(run(np.eye(3)[GROUP]).statistic)


def test_a_categorical_context_removes_its_variance():
    assert run(pd.DataFrame({"region": NAMES})).statistic > run(None).statistic + 2


def test_dates_count_as_numbers():
    days = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=200, tz="UTC")})
    assert run(days).statistic == pytest.approx(run(np.arange(200)).statistic)


def test_pooling_rare_categories_is_noted():
    assert "200 categories" in run(pd.DataFrame({"id": [f"u{i}" for i in range(200)]})).notes[0]


def test_a_missing_category_is_one_more():
    with_gaps, spelt = (run(pd.DataFrame({"region": [*NAMES[:-9], *[x] * 9]})) for x in (None, "?"))
    assert with_gaps.statistic == pytest.approx(spelt.statistic)
    assert with_gaps.n_rounds == 200
    assert "'region' of X has gaps" in with_gaps.notes[0]


@pytest.mark.parametrize("dtype", ["float64", "Int64", "object", "datetime64[s]"])
def test_a_missing_number_is_filled_in_and_marked(dtype):
    ages, is_gap = pd.Series(np.arange(200) * 7 % 50), np.arange(200) % 9 == 0
    filled = ages.mask(is_gap, ages[~is_gap].sort_values().iloc[88])
    expected = run(pd.DataFrame({"age": filled, "gap": np.where(is_gap, "yes", "no")}))
    found = run(pd.DataFrame({"age": ages.astype(dtype).mask(is_gap)}))
    assert found.statistic == pytest.approx(expected.statistic)
    assert "'age' of X has gaps" in found.notes[0]
