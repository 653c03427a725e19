import numpy as np
import pandas as pd
import pytest

from torch_adrkte import InputError, online_kte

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


def test_a_missing_category_is_located():
    with pytest.raises(InputError, match=r"column 'region' is missing .* at row 199"):
        run(pd.DataFrame({"region": [*NAMES[:-1], None]}))
