"""The benchmarks run, and their designs are what they say."""

import numpy as np
import pytest

from benchmarks import backward, learnt_kernel


def test_two_of_the_hundred_columns_differ():
    rounds = learnt_kernel.Columns(shift=1.0).draw(2000, np.random.default_rng(0))
    effects = (rounds.outcomes(1) - rounds.outcomes(0)).mean(axis=0)
    assert effects == pytest.approx([1, 1] + [0] * 98, abs=0.15)


def test_blurring_changes_the_digits_but_not_their_brightness():
    rounds = learnt_kernel.Digits(blur=0.5, noise=0).draw(50, np.random.default_rng(0))
    assert np.abs(rounds.outcomes(1) - rounds.outcomes(0)).max() > 0.1
    np.testing.assert_allclose(*rounds.rewards.T, rtol=1e-5)


def test_the_power_benchmark_runs_every_test_on_every_design(tmp_path, monkeypatch):
    monkeypatch.setattr(learnt_kernel, "N_ROUNDS", 60)
    rows = learnt_kernel.measure(1, 1, tmp_path)
    assert len(rows) == 17 and all(np.isfinite(row["mean statistic"]) for row in rows)


def test_the_backward_benchmark_times_every_path():
    rows = backward.measure(60, repeats=1)
    assert {row["path"] for row in rows} == set(backward.PATHS)
    assert all(row["backward_seconds"] > 0 for row in rows)
