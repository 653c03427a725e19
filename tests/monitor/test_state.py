"""Saving and resuming."""

import hashlib
import json
import multiprocessing
import os
import time
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from tests.monitor.streams import assert_same_path, each_witness, part, path_of, stream
from torch_adrkte import InputError, Monitor, kernels

HERE = Path(__file__).parent


@pytest.fixture
def saved(tmp_path):
    monitor = Monitor(min_propensity=0.1)
    monitor.update(*stream(30))
    monitor.save(tmp_path / "state")
    return tmp_path / "state"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "outcome_kernel": kernels.Matern(nu=2.5, median_factor=2) + kernels.Laplacian(0.7),
            "context_kernel": kernels.Gaussian([1, 2, 3, 4, 5]),
        },
    ],
)
@each_witness
def test_resuming_changes_nothing(tmp_path, options, witness):
    columns, edges = stream(2700, effect=0.6), [0, 0, 3, 4, 50, 2600, 2700]
    monitor, path = Monitor(min_propensity=0.1, witness=witness, **options), []
    for ends in pairwise(edges):
        path.extend(monitor.update(*part(columns, slice(*ends))).log_evalues)
        monitor.save(tmp_path / "state")
        before, monitor = monitor, Monitor.load(tmp_path / "state")
        assert monitor.result.to_dict() == before.result.to_dict()
        np.testing.assert_array_equal(monitor.trace, before.trace)
    np.testing.assert_array_equal(path, path_of(columns, edges[1:-1], witness=witness, **options))
    assert os.listdir(tmp_path) == ["state"]


def test_version_1_is_still_read():
    """The file has seen 64 rows of the log. Up to its next refit it alone decides the e-values."""
    expected = json.loads((HERE / "state_v1.json").read_text())
    monitor = Monitor.load(HERE / "state_v1.adrkte")
    assert (monitor.n_rounds, monitor.stopping_round) == (64, expected["stopping_round"])
    assert monitor.pvalue == pytest.approx(expected["pvalue"])
    assert monitor.witness([0.0, 2.0]).tolist() == pytest.approx(expected["witness"])
    rounds = pd.read_csv(HERE / "log_v1.csv")[64:]
    result = monitor.update(rounds.y, rounds[["city", "age"]], rounds.arm, rounds.p)
    assert_same_path(result.log_evalues[:8], expected["log_evalues"])
    assert result.log_evalue > result.log_evalues[7]


def test_version_2_is_still_read():
    """The file has seen 105 rows of the log. Of the next ten, six are of units that it knows."""
    expected = json.loads((HERE / "state_v2.json").read_text())
    path, monitor = expected.pop("log_evalues"), Monitor.load(HERE / "state_v2.adrkte")
    assert {key: getattr(monitor.result, key) for key in expected} == pytest.approx(expected)
    rows = pd.read_csv(HERE / "log_v2.csv")[105:].query("site == 'eu'")[:10]
    result = monitor.update(rows.y, rows[["age"]], rows.arm, 0.6, unit=rows.user)
    assert_same_path(result.log_evalues, path)
    assert result.n_passed_over == expected["n_passed_over"] + 6


def test_version_3_is_still_read():
    """The file has seen 105 rows of version 2's log, with two outcome columns."""
    expected = json.loads((HERE / "state_v3.json").read_text())
    monitor = Monitor.load(HERE / "state_v3.adrkte")
    assert (monitor.n_rounds, monitor.pvalue) == (65, pytest.approx(expected["pvalue"]))
    points = [[-3.0, 20.0], [0.0, 45.0], [2.0, 45.0], [4.0, 70.0]]
    assert monitor.witness(points).tolist() == pytest.approx(expected["witness"])
    rows = pd.read_csv(HERE / "log_v2.csv")[105:].query("site == 'eu'")
    result = monitor.update(rows[["y", "age"]], None, rows.arm, 0.6, unit=rows.user)
    assert_same_path(result.log_evalues[:10], expected["log_evalues"])
    assert result.log_evalue > result.log_evalues[9]


@pytest.mark.parametrize("unit", [None, "ann"])
def test_a_monitor_with_the_omnibus_witness_writes_version_3(tmp_path, unit):
    monitor, path = Monitor(min_propensity=0.1, witness="omnibus"), tmp_path / "state"
    monitor.update(0.0, None, 1, 0.5, unit=unit)
    monitor.save(path)
    assert json.loads(path.read_bytes().partition(b"\n")[0])["version"] == 3
    path.write_bytes(path.read_bytes().replace(b'"version": 3', b'"version": 2', 1))
    with pytest.raises(InputError, match="not laid out"):
        Monitor.load(path)


def test_only_a_monitor_with_units_writes_version_2(saved):
    assert json.loads(saved.read_bytes().partition(b"\n")[0])["version"] == 1
    monitor = Monitor(min_propensity=0.1)
    monitor.update(0.0, None, 1, 0.5, unit="ann")
    monitor.save(saved)
    assert json.loads(saved.read_bytes().partition(b"\n")[0])["version"] == 2
    saved.write_bytes(saved.read_bytes().replace(b'"version": 2', b'"version": 1', 1))
    with pytest.raises(InputError, match="not laid out"):
        Monitor.load(saved)


def test_code_must_be_passed_again_and_only_then(tmp_path, saved):
    columns, monitor = stream(60), Monitor(min_propensity=0.1, outcome_encoder=torch.tanh)
    monitor.update(*part(columns, slice(30)))
    monitor.save(tmp_path / "encoded")
    with pytest.raises(InputError, match=r"outcome_encoder=\.\.\."):
        Monitor.load(tmp_path / "encoded")
    with pytest.raises(InputError, match="Leave out outcome_encoder"):
        Monitor.load(saved, outcome_encoder=torch.tanh)
    resumed = Monitor.load(tmp_path / "encoded", outcome_encoder=torch.tanh)
    rest = part(columns, slice(30, None))
    assert_same_path(resumed.update(*rest).log_evalues, monitor.update(*rest).log_evalues)


def test_every_truncation_and_changed_byte_is_refused(saved):
    content = saved.read_bytes()
    for length in [*range(0, 160, 7), *range(160, len(content), 997), len(content) - 1]:
        saved.write_bytes(content[:length])
        with pytest.raises(InputError, match="truncated"):
            Monitor.load(saved)
    for place in [*range(150), *range(150, len(content), 499)]:
        saved.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        with pytest.raises(InputError):
            Monitor.load(saved)


def test_newer_foreign_and_missing_files_are_refused(saved):
    saved.write_bytes(saved.read_bytes().replace(b'"version": 1', b'"version": 5', 1))
    with pytest.raises(InputError, match=r"version 5, newer.*Upgrade"):
        Monitor.load(saved)
    header = {"format": "torch_adrkte.monitor", "version": 1, "bytes": 4}
    header["sha256"] = hashlib.sha256(b"text").hexdigest()
    saved.write_text(json.dumps(header) + "\ntext")
    with pytest.raises(InputError, match="not laid out"):
        Monitor.load(saved)
    saved.write_text("y,arm\n1,0\n")
    with pytest.raises(InputError, match="not a monitor's state"):
        Monitor.load(saved)
    with pytest.raises(InputError, match="Cannot open"):
        Monitor.load(saved.with_name("absent"))


def test_a_failed_save_keeps_the_old_file(saved, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    content = saved.read_bytes()
    with pytest.raises(InputError, match="without pickle"):
        Monitor((Fraction(1), Fraction(2)), min_propensity=0.1).save(saved)
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        Monitor(min_propensity=0.1).save(saved)
    assert saved.read_bytes() == content and os.listdir(saved.parent) == ["state"]


def follow(path, columns, started):
    torch.set_num_threads(1)
    monitor = Monitor.load(path) if path.exists() else Monitor(min_propensity=0.1)
    for start in range(monitor.n_rounds, len(columns[0]), 10):
        monitor.update(*part(columns, slice(start, start + 10)))
        monitor.save(path)
        started.write_text("")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork to start processes quickly")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_process_killed_at_random_moments_ends_with_the_same_evalue(tmp_path):
    columns, path, started = stream(1200, effect=0.7), tmp_path / "state", tmp_path / "started"
    n_killed = 0
    for pause in [*np.random.default_rng(0).uniform(0, 0.03, 10), None]:
        started.unlink(missing_ok=True)
        worker = multiprocessing.get_context("fork").Process(
            target=follow, args=(path, columns, started)
        )
        worker.start()
        if pause is not None:
            while worker.is_alive() and not started.exists():
                time.sleep(0.002)
            time.sleep(pause)
            worker.kill()
        worker.join()
        assert worker.exitcode in (0, -9)
        n_killed += worker.exitcode == -9
    resumed = Monitor.load(path)
    assert n_killed >= 3 and resumed.n_rounds == 1200
    assert resumed.log_evalue == pytest.approx(path_of(columns)[-1], rel=1e-10)
