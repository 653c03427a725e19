"""The benchmarks run, and their designs are what they say."""

import numpy as np
import pytest
import torch

from benchmarks import backward, learnt_embeddings, learnt_kernel, penalties
from benchmarks.plain_mmd import plain_mmd
from torch_adrkte.kernels import Gaussian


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


def test_the_step_benchmark_times_every_penalty(monkeypatch):
    monkeypatch.setattr(backward, "STEPS_AT_ONCE", 1)
    monkeypatch.setattr(backward.time, "process_time", iter(range(1000)).__next__)
    rows = backward.measure_steps(repeats=1)
    assert [row["penalty"] for row in rows] == [*backward.penalties()]


def test_the_plain_mmd_is_the_textbook_one():
    points, A = torch.linspace(0, 3, 20).view(10, 2), torch.arange(10) % 3 == 0
    first, second, kernel = points[A], points[~A], Gaussian(0.7)
    within = kernel(first, first).mean() + kernel(second, second).mean()
    expected = within - 2 * kernel(first, second).mean()
    assert plain_mmd(points, A, 0.7).item() == pytest.approx(expected.item(), abs=1e-6)
    assert plain_mmd(points, A * 0, 0.7) == 0


def test_the_penalty_benchmark_trains_with_every_penalty(monkeypatch):
    monkeypatch.setattr(penalties, "POLICIES", {"by context": penalties.POLICIES["by context"]})
    monkeypatch.setattr(penalties, "TEST_ROUNDS", 60)
    rows = penalties.measure(n_runs=2, n_tuning=1, steps=2)
    assert [row["penalty"] for row in rows[2:]] == [*penalties.PENALTIES]
    assert "nan" not in str(rows)


def test_only_arm_1_apologizes(monkeypatch):
    monkeypatch.setattr(learnt_embeddings, "embedded", lambda: np.arange(2).reshape(2, 1, 1))
    rounds = learnt_embeddings.Apologies(0.2).draw(2000, np.random.default_rng(0))
    shares = [rounds.outcomes(np.full(2000, arm)).mean() for arm in (0, 1)]
    assert shares == pytest.approx([0, 0.2], abs=0.03)


def test_each_sentence_is_embedded_with_and_without_the_apology(monkeypatch):
    monkeypatch.setattr(learnt_embeddings, "sentences", lambda: ["It works.", "Sorry. It works."])
    plain, altered = learnt_embeddings.embedded.__wrapped__("builtin")
    assert (altered[0] == plain[1]).all() and (altered[0] != plain[0]).any()
