"""Batches, readings, bounded state, and streams that change."""

import json
import math

import numpy as np
import pytest
import torch

from tests.monitor.streams import assert_same_path, coin, each_witness, part, path_of, stream
from torch_adrkte import InputError, Monitor, PropensityWarning, kernels
from torch_adrkte.monitor.ledger import TRACE_POINTS


@each_witness
def test_the_cuts_between_batches_do_not_matter(witness):
    columns = stream(13_000, effect=0.5)
    cuts = np.sort(np.random.default_rng(0).integers(13_000, size=40))
    in_batches = path_of(columns, [0, 1, 4, 4, *cuts[cuts > 4]], witness=witness)
    assert_same_path(path_of(columns, witness=witness), in_batches)


@each_witness
def test_single_rounds_are_batches_of_one(witness):
    columns, monitor = stream(70), Monitor(min_propensity=0.1, witness=witness)
    singles = [monitor.update(*row).log_evalue for row in zip(*columns, strict=True)]
    assert_same_path(path_of(columns, witness=witness), singles)


def test_a_new_monitor_has_no_evidence():
    monitor = Monitor(min_propensity=0.1)
    assert (monitor.evalue, monitor.pvalue, monitor.n_rounds) == (1, 1, 0)
    assert (monitor.rejected, monitor.stopping_round) == (False, None)
    assert monitor.witness([1.0, 2.0]).tolist() == [0, 0]
    assert monitor.trace.rounds.tolist() == [0]


def test_readings_follow_from_the_path_and_a_rejection_stays():
    monitor = Monitor(min_propensity=0.1, alpha=0.01)
    first = monitor.update(*stream(90, "II"))
    second = monitor.update(*stream(400, "I"))
    evalues = np.concatenate([first.evalues, second.evalues])
    assert monitor.evalue == pytest.approx(evalues[-1]) and monitor.evalue < evalues.max() / 2
    assert monitor.pvalue == pytest.approx(1 / evalues.max())
    assert monitor.rejected and monitor.stopping_round == 1 + np.argmax(evalues >= 100)
    assert first.n_rounds == 90 and sum(second.counts) == 490
    assert json.loads(json.dumps(second.to_dict()))["stopping_round"] == monitor.stopping_round
    assert f"round {monitor.stopping_round}" in str(monitor)


@each_witness
def test_the_witness_is_high_where_the_first_arm_has_its_mass(witness):
    for arms, sign in (((1, 0), 1), ((0, 1), -1)):
        Y, X, A, p = stream(200, "II")
        monitor = Monitor(arms, min_propensity=0.1, witness=witness)
        monitor.update(Y, X, A, p if arms[0] == 1 else 1 - p)
        low, high = sign * monitor.witness([0.7, 2.7])
        assert low < 0 < high


def test_overwhelming_evidence_keeps_its_logarithm_and_state_stays_bounded(tmp_path):
    generator, A, p = coin(60_000)
    columns = (A + 0.1 * generator.normal(size=len(A)), None, A, p)
    monitor, sizes, paths = Monitor(min_propensity=0.5), [], []
    for start in range(0, 60_000, 10_240):
        paths.append(monitor.update(*part(columns, slice(start, start + 10_240))).log_evalues)
        monitor.save(tmp_path / "state")
        sizes.append((tmp_path / "state").stat().st_size)
    assert monitor.evalue == math.inf and 1e4 < monitor.log_evalue < math.inf
    assert monitor.result.to_dict()["evalue"] is None and "10^" in str(monitor)
    assert max(sizes[1:5]) < 1.2 * min(sizes[1:5]) and max(sizes) < 200_000

    trace, path = monitor.trace, np.concatenate([[0], *paths])
    assert TRACE_POINTS // 2 < len(trace.rounds) <= TRACE_POINTS + 2 and trace.rounds[-1] == 60_000
    np.testing.assert_array_equal(trace.log_evalues, path[trace.rounds])
    np.testing.assert_array_equal(trace.log_peaks, np.maximum.accumulate(path)[trace.rounds])


@each_witness
def test_constant_outcomes_cost_nothing_and_later_clicks_count(witness):
    generator, A, p = coin(20_000)
    clicks = (generator.random(len(A)) < 0.02 * A) & (np.arange(len(A)) >= 12_000)
    path = path_of((clicks, None, A, p), witness=witness)
    assert not path[:12_000].any() and path[-1] > 5


@each_witness
def test_an_effect_is_found_after_the_outcomes_have_moved_far_away(witness):
    generator, A, p = coin(23_000)
    Y = generator.normal(size=len(A)) + (1000 + A) * (np.arange(len(A)) >= 17_000)
    path = path_of((Y, None, A, p), witness=witness)
    assert path[16_999] < 1 and path[-1] > 50


@each_witness
def test_a_low_floor_costs_nothing_where_the_probabilities_are_known(witness):
    columns = stream(100)
    assert_same_path(
        path_of(columns, witness=witness), path_of(columns, min_propensity=1e-6, witness=witness)
    )


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
@each_witness
def test_units_do_not_matter(scale, offset, witness):
    Y, X, A, p = stream(100)
    moved = path_of((Y * scale + offset, X * scale + offset, A, p), witness=witness)
    np.testing.assert_allclose(moved, path_of((Y, X, A, p), witness=witness), atol=1e-3)


@each_witness
def test_extreme_values_neither_spoil_nor_block_the_stream(witness):
    Y, X, A, p = stream(400, "II")
    Y[[2, 30, 31]], X[[1, 50], 0] = (1.7e308, -1.7e308, 1e300), (1.7e308, -1.7e308)
    X[150:] += 1e9
    path = path_of((Y, X, A, p), witness=witness)
    assert np.isfinite(path).all() and path[-1] > 10


def test_a_batch_that_fails_midway_leaves_no_mark():
    def kernel(x, y):
        if (y > 100).any():
            raise RuntimeError("out of range")
        return torch.exp(-((x[:, None] - y) ** 2))

    columns, options = stream(120), {"outcome_kernel": kernels.Custom(kernel)}
    monitor = Monitor(min_propensity=0.1, **options)
    monitor.update(*part(columns, slice(30)))
    Y, X, A, p = part(columns, slice(30, None))
    with pytest.raises(RuntimeError):
        monitor.update(np.append(Y[:-1], 200), X, A, p)
    with pytest.raises(InputError, match="row 89"):
        monitor.update(Y, X, A, np.append(p[:-1], 0.95))
    assert monitor.n_rounds == 30
    assert_same_path(monitor.update(Y, X, A, p).log_evalues, path_of(columns, **options)[30:])


def test_the_users_arrays_are_neither_changed_nor_kept():
    columns, monitor = stream(90), Monitor(min_propensity=0.1)
    paths = []
    for start in range(0, 90, 3):
        rows = slice(start, start + 3)
        reused = [column.copy() for column in part(columns, rows)]
        paths.extend(monitor.update(*reused).log_evalues)
        for array, original in zip(reused, part(columns, rows), strict=True):
            np.testing.assert_array_equal(array, original)
            array[:] = 0
    assert_same_path(paths, path_of(columns))


def test_probabilities_of_the_wrong_arm_are_noticed():
    Y, X, A, p = stream(200, "I")
    with pytest.warns(PropensityWarning, match="whose probability"):
        Monitor(min_propensity=0.1).update(Y, X, A, 1 - p)
