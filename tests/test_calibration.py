"""A quick, seeded run of benchmarks/calibration.py."""

from functools import partial

import numpy as np
import pytest

from benchmarks import designs, peers
from benchmarks.calibration import FAMILY, PUBLISHED, main, measure, misses_gate
from benchmarks.faulty import SOUND, SPOILT, is_flagged
from benchmarks.grid import EXTENDED, FIELD, GRID, PANELS
from benchmarks.panel import Panel

CASES = {case.name: case for case in GRID + EXTENDED}


@pytest.mark.parametrize("test", ["default", "online", "omnibus"])
def test_the_level_holds_over_the_grids_nulls(test):
    cells = {case: measure(case, test, 30) for case in GRID if case.null}
    assert not [case.name for case, cell in cells.items() if misses_gate(case, cell)]
    # 330 runs: two and a half standard errors over 0.05.
    assert np.mean([cell.rate for cell in cells.values()]) < 0.08


@pytest.mark.parametrize(("test", "power"), [("default", 0.42), ("online", 0.58), ("omnibus", 0.7)])
def test_mean_power(test, power):
    # 160 runs: the allowance is two and a half standard errors.
    assert np.mean([measure(case, test, 40).rate for case in GRID if not case.null]) > power - 0.1


def test_the_omnibus_test_beats_one_kernel_on_the_panel():
    online, omnibus = (
        np.mean([measure(case, test, 12).rate for case in PANELS[200]])
        for test in ("online", "omnibus")
    )
    # 108 runs: the allowance is two and a half standard errors.
    assert omnibus > max(0.7 - 0.11, online + 0.05)


@pytest.mark.parametrize("name", [name for name in peers.TESTS if "omnibus" not in name])
def test_each_peer_sees_a_large_shift_and_seldom_a_null(name):
    test, null = peers.TESTS[name], Panel("column", is_null=True)
    test = partial(test, rng=0) if name == "MMD" else test
    log = null.run(200, rng=0)
    assert test(log._replace(Y=log.Y + log.A[:, None])) <= 0.05
    assert sum(test(null.run(60, rng=seed)) <= 0.05 for seed in range(20)) <= 4


def test_level_and_power_on_ordinary_experiments():
    rates = {case: measure(case, "online", 15 if case.null else 6).rate for case in FIELD}
    # 180 and 72 runs, with two and a half standard errors of room.
    assert np.mean([rate for case, rate in rates.items() if case.null]) < 0.091
    assert np.mean([rate for case, rate in rates.items() if not case.null]) > 0.43


def test_intervals_cover_on_an_ordinary_experiment():
    (case,) = (case for case in FIELD if case.name == "churn-fixed-shift")
    held = [designs.covers(case, by, seed) for by in ("unit", "row") for seed in range(15)]
    assert np.mean(held, axis=0).min() > 0.8


@pytest.mark.parametrize("name", [*SOUND, *SPOILT])
def test_the_checks_tell_sound_logs_from_spoilt(name):
    assert is_flagged(*(SOUND | SPOILT)[name], seed=0) == (name in SPOILT)


def test_the_gate_catches_the_published_test():
    case = CASES["commit"]
    assert misses_gate(case, measure(case, PUBLISHED, 100))


def test_family_wise_error_with_chosen_probabilities_only():
    case = CASES["five-arms-chosen"]
    assert not misses_gate(case, measure(case, FAMILY, 50))


def test_the_command_writes_its_table(tmp_path):
    runs = ["--null-runs", "3", "--effect-runs", "3", "--jobs", "1", "--output", str(tmp_path)]
    assert main(["--parts", "grid", "--cases", "binary", "shift", *runs]) == 0
    assert "mean power" in (tmp_path / "grid.md").read_text(encoding="utf-8")
