import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

from torch_adrkte.backends import median, median_distance, median_line, median_of_squared, selection

DRAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape),
    "tenths": lambda rng, shape: rng.integers(-4, 5, shape) / 10,
    "binary": lambda rng, shape: rng.integers(0, 2, shape) - 0.5,
    "mostly zero": lambda rng, shape: rng.normal(size=shape) * (rng.random((shape[0], 1)) < 0.1),
    "half tied": lambda rng, shape: np.where(
        rng.random((shape[0], 1)) < 0.5**0.5, 0.3, rng.normal(size=shape)
    ),
    "constant": lambda rng, shape: np.full(shape, 0.7),
}


def draw(kind, n, width, seed=0):
    return torch.from_numpy(DRAWS[kind](np.random.default_rng(seed), (n, width)))


def by_numpy(points, nonzero=False, tolerance=1e-9):
    distances = pdist(points.double().numpy())
    tied = bool(np.median(distances) == 0)
    if tied or nonzero:
        distances = distances[distances > 0]
    return pytest.approx(np.median(distances) if len(distances) else 0, rel=tolerance, abs=0), tied


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("width", [1, 2, 5])
@pytest.mark.parametrize("nonzero", [False, True])
def test_matches_numpy(kind, width, nonzero):
    # Odd and even numbers of pairs, with and without a sample, in one tile and in several.
    for n in (2, 3, 4, 129, 600, 602):
        points = draw(kind, n, width)
        expected = by_numpy(points, nonzero)
        assert median_distance(points, nonzero=nonzero) == expected
        squared = torch.from_numpy(squareform(pdist(points.numpy(), "sqeuclidean")))
        before = squared.clone()
        assert median_of_squared(squared, nonzero=nonzero) == expected
        assert torch.equal(squared, before)


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("width", [1, 5, 300])
def test_float32_matches_numpy(kind, width):
    points = draw(kind, 400, width).float()
    assert median_distance(points) == by_numpy(points, tolerance=1e-5)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    kind=st.sampled_from(list(DRAWS)),
    n=st.integers(2, 900),
    seed=st.integers(0, 1000),
    nonzero=st.booleans(),
    offset=st.sampled_from([0, 1e9]),
)
def test_a_line_is_exact_to_the_last_bit(kind, n, seed, nonzero, offset):
    points = draw(kind, n, 1, seed) + offset
    assert median_distance(points, nonzero=nonzero) == by_numpy(points, nonzero, tolerance=0)


def test_a_line_needs_no_list_of_pairs():
    # Of the whole numbers below n, n - k pairs lie k apart: 2e10 pairs in all.
    n = 200_000
    within = np.cumsum(np.arange(n - 1, 0, -1))
    expected = 1 + np.searchsorted(within, within[-1] / 2)
    assert median_distance(torch.arange(n, dtype=torch.float64)[:, None]) == (expected, False)


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("bounds", [(0.0, 1e-9), (1e9, np.inf)])
def test_a_bracket_that_misses_changes_nothing(monkeypatch, kind, bounds):
    monkeypatch.setattr(median, "bracket", lambda sample, nonzero: bounds)
    points = draw(kind, 300, 3)
    assert median_distance(points) == by_numpy(points)


@pytest.mark.parametrize("kind", DRAWS)
def test_a_bracket_that_overflows_changes_nothing(monkeypatch, kind):
    monkeypatch.setattr(selection, "_MOST_KEPT", 10)
    points = draw(kind, 300, 3)
    assert median_distance(points) == by_numpy(points)


@pytest.mark.parametrize("kind", DRAWS)
def test_narrow_brackets_on_a_line_change_nothing(monkeypatch, kind):
    monkeypatch.setattr(median_line, "MARGIN", 0.1)
    monkeypatch.setattr(median_line, "_FEW_GAPS", 4)
    points = draw(kind, 300, 1)
    assert median_distance(points) == by_numpy(points)


@pytest.mark.parametrize("shape", [(0, 2), (1, 2), (5, 0)])
def test_no_distances_give_zero(shape):
    assert median_distance(torch.ones(shape)) == (0.0, True)


@pytest.mark.parametrize("width", [1, 3])
def test_strided_points_and_random_state_are_left_alone(width):
    points = draw("normal", width, 600).requires_grad_().T[::2]
    before, state = points.detach().clone(), torch.get_rng_state()
    assert median_distance(points) == by_numpy(before)
    assert torch.equal(points, before)
    assert torch.equal(torch.get_rng_state(), state)
