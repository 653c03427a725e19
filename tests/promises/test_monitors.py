"""A monitor that a release saved resumes where it stopped."""

import pickle
import shutil

import pandas as pd
import pytest

from tests.promises.monitors import feed, resume_by_command, resume_in_python
from tests.promises.readings import assert_reads_as
from tests.promises.records import files_of, for_each
from torch_adrkte import Monitor
from torch_adrkte.cli import main

# Only a refit reads the stored window and scores. Its e-values are not promised: a release that
# learns in another way must check that last stage by other means.
each_stage = pytest.mark.parametrize("stage", ["saved", "before_refit", "after_refits"])


@each_stage
@for_each("monitors", "command")
def test_the_command_resumes_on_the_grown_log(version, name, released, stage):
    today = resume_by_command(files_of("monitors", version), name, released[stage]["n_rounds"])
    assert_reads_as(today, released[stage])


@each_stage
@for_each("monitors", "python")
def test_python_resumes_on_the_grown_frame(version, name, released, stage):
    today = resume_in_python(files_of("monitors", version), name, released[stage]["n_rounds"])
    assert_reads_as(today, released[stage])


@for_each("monitors", "command")
def test_the_state_still_knows_the_rows_that_it_saw(version, name, released, tmp_path, capsys):
    folder, log, state = files_of("monitors", version), tmp_path / "log.csv", tmp_path / "state"
    shutil.copyfile(folder / f"{name}.adrkte", state)
    edited = pd.read_csv(folder / f"{name}.csv")
    edited.loc[5, "y"] += 1
    edited.to_csv(log, index=False)
    assert main(["monitor", str(log), "--state", str(state)]) == 2
    assert "rows have changed" in capsys.readouterr().err


def test_a_state_knows_rows_that_its_release_rescaled(tmp_path, capsys):
    """Release 0.1.0 saved this state after 30 rounds, having rescaled rows of 0.333 and of 0.33."""
    folder, state = files_of("monitors", "0.1.0"), tmp_path / "state"
    shutil.copyfile(folder / "rounded.adrkte", state)
    assert main(["monitor", str(folder / "rounded.csv"), "--state", str(state)]) == 0
    assert "New rounds in this run: 10" in capsys.readouterr().out


def test_a_pickled_monitor_goes_on_as_its_saved_state_does():
    """Release 0.1.0 loaded frame.adrkte, asked for its witness's values, and pickled it."""
    folder = files_of("monitors", "0.1.0")
    pickled = pickle.loads((folder / "frame.pickle").read_bytes())
    saved = Monitor.load(folder / "frame.adrkte")
    for monitor in (pickled, saved):
        feed(monitor, folder / "frame.csv", 120)
    assert pickled.n_rounds == 120 and pickled.log_evalue == pytest.approx(saved.log_evalue)
