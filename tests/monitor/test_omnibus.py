"""What only the omnibus witness has: its dictionary, its sums and the sizes of its bets."""

import math

import numpy as np
import pytest

from tests.monitor.streams import assert_same_path, coin, part, path_of
from torch_adrkte import Monitor, policies
from torch_adrkte.monitor import state

N_ROUNDS = 260
GENERATOR, A, P = coin(N_ROUNDS)
NOISE = GENERATOR.normal(size=(N_ROUNDS, 40))
Y = NOISE[:, 0] + 1.5 * A
IS_LATE = np.arange(N_ROUNDS) > 100
OUTCOMES = {
    "huge units": 1e200 * Y,
    "outliers": np.where(NOISE[:, 1] > 1.5, 1e300, Y),
    "clicks": Y > 1,
    "constant at first": Y * IS_LATE,
    "columns": np.column_stack([np.ones(N_ROUNDS), Y, NOISE[:, 1] > 0]),
    "categories": np.eye(4)[np.where(IS_LATE & (Y > 1), 3, NOISE[:, 1:4].argmax(axis=1))],
    "wide": NOISE + 0.5 * A[:, None],
}


@pytest.fixture
def short_window(monkeypatch):
    """Rounds leave it early, so the sums are carried to new dictionaries."""
    monkeypatch.setattr(state, "WINDOW_ROUNDS", (64, 64))


@pytest.mark.usefixtures("short_window")
@pytest.mark.parametrize("kind", OUTCOMES)
def test_every_kind_of_outcome_is_bet_on_and_survives_saving(tmp_path, kind):
    columns, path = (OUTCOMES[kind], None, A, P), []
    monitor = Monitor(min_propensity=0.1, witness="omnibus")
    for start in range(0, N_ROUNDS, 47):
        path.extend(monitor.update(*part(columns, slice(start, start + 47))).log_evalues)
        monitor.save(tmp_path / "state")
        monitor = Monitor.load(tmp_path / "state")
    assert_same_path(path_of(columns, witness="omnibus"), path)
    assert 5 < path[-1] < math.inf


@pytest.mark.usefixtures("short_window")
def test_evidence_outlasts_the_window_and_the_dictionary():
    generator, A, p = coin(900)
    Y = generator.normal(size=900) + 1.5 * A * (np.arange(900) < 300)
    monitor = Monitor(min_propensity=0.5, witness="omnibus")
    monitor.update(Y, None, A, p)
    witness = monitor.witness(Y).numpy()
    assert np.corrcoef(witness, Y)[0, 1] > 0.7


def test_a_narrow_range_is_found_sooner_than_by_the_kernel_and_the_witness_shows_it():
    generator, A, p = coin(3000)
    Y = generator.normal(size=3000)
    Y = np.where(generator.random(3000) < 0.1 * A, 0.5 + 0.01 * Y, Y)
    monitor = Monitor(min_propensity=0.5, witness="omnibus")
    assert monitor.update(Y, None, A, p).log_evalue > 10 + path_of((Y, None, A, p))[-1]
    grid = np.linspace(-2, 2, 81)
    assert grid[int(monitor.witness(grid).argmax())] == pytest.approx(0.5, abs=0.06)


def test_the_drawn_arms_probability_is_enough_under_a_low_floor():
    monitor = Monitor(min_propensity=1e-6, witness="omnibus")
    assert monitor.update(Y, None, A, policies.Chosen(P)).log_evalue > 10
