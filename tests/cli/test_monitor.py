import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from tests.cli.logs import trial
from torch_adrkte import Monitor, policies
from torch_adrkte.cli import catch_up, main
from torch_adrkte.files import locked
from torch_adrkte.monitor.fingerprint import Fingerprint

FIXTURES = Path(__file__).parents[1] / "monitor"
AGAIN = ("monitor", "log.csv", "--state", "state")
FIRST = (
    *(*AGAIN, "--outcome", "y", "--action", "arm", "--context", "x", "--propensity", "p"),
    *("--propensity-of", "chosen", "--min-propensity", "0.1"),
)
LOG = trial(n_rounds=300, split=2.0, chances=(0.3, 0.7))

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="starts processes by forking")


def write(frame):
    frame.to_csv("log.csv", index=False)


def unbroken(frame, arms=("b", "a"), labels=("a", "b"), witness="kernel"):
    monitor = Monitor(arms, min_propensity=0.1, labels=labels, witness=witness)
    return monitor.update(frame.y, frame[["x"]], frame.arm, policies.Chosen(frame.p))


def test_each_run_takes_only_the_new_rows(command):
    write(LOG[:0])
    assert command(*FIRST, "--json").json["n_rounds"] == 0
    write(LOG[:1])
    assert "two arms yet" in command(*FIRST).text
    write(LOG[:40])
    assert command(*FIRST, "--json").json["n_new"] == 40
    write(LOG[:201])
    Path("log.csv").write_bytes(Path("log.csv").read_bytes()[:-6])
    assert command(*FIRST, "--json").json["n_new"] == 160
    write(LOG)
    reading, expected = command(*AGAIN, "--json").json, unbroken(LOG)
    assert (reading["n_new"], reading["n_rounds"], reading["arms"]) == (100, 300, ["b", "a"])
    assert reading["evalue"] == pytest.approx(expected.evalue, rel=1e-9)
    assert reading["rejected"] and reading["stopping_round"] == expected.stopping_round

    content = Path("state").read_bytes()
    assert "New rounds in this run: 0" in command(*AGAIN).text
    assert Path("state").read_bytes() == content
    assert Monitor.load("state").log_evalue == reading["log_evalue"]


def test_the_witness_is_remembered(command):
    write(LOG[:100])
    command(*FIRST, "--witness", "omnibus")
    write(LOG)
    assert "was started with 'omnibus'" in command(*AGAIN, "--witness", "kernel").refusal
    evalue = command(*AGAIN, "--json").json["evalue"]
    assert evalue == pytest.approx(unbroken(LOG, witness="omnibus").evalue, rel=1e-9)
    assert evalue != pytest.approx(unbroken(LOG).evalue)


def test_a_third_arm_that_turns_up_late_changes_nothing_before_it(command):
    frame = trial(("a", "c", "b"), 200, shift=2.0)
    frame = frame[(frame.arm != "c") | (frame.index > 30)]
    write(frame[:15])
    command(*FIRST, "--arms", "b", "a")
    write(frame)
    assert command(*AGAIN, "--json").json["evalue"] == pytest.approx(
        unbroken(frame, labels=None).evalue, rel=1e-9
    )
    assert "Name two with --arms" in command(*FIRST, "--state", "other").refusal


@pytest.mark.parametrize(("column", "value"), [("y", 0.0), ("x", 0.0), ("p", 0.5), ("arm", "c")])
def test_an_edited_row_is_noticed(command, column, value):
    write(LOG[:100])
    command(*FIRST)
    content, edited = Path("state").read_bytes(), LOG.copy()
    edited.loc[57, column] = value
    write(edited)
    assert "changed since the state saw them, somewhere from line 2 to line 101" in (
        command(*AGAIN).refusal
    )
    assert Path("state").read_bytes() == content


def test_lost_rows_are_noticed_but_another_spelling_is_no_change(command):
    write(LOG[:100])
    command(*FIRST)
    write(LOG[:99])
    assert "has seen 100" in command(*AGAIN).refusal
    write(LOG.drop(index=5))
    assert "have changed" in command(*AGAIN).refusal
    LOG[["y", "x", "p", "arm"]].to_parquet("log.parquet")
    assert command("monitor", "log.parquet", "--state", "state", "--json").json["n_new"] == 200


def test_a_row_under_the_floor_is_named_and_nothing_is_taken(command):
    write(LOG[:100])
    command(*FIRST)
    content = Path("state").read_bytes()
    write(LOG.assign(p=np.where(LOG.index == 250, 0.95, LOG.p)))
    refusal = command(*AGAIN).refusal
    assert "Line 252, column 'p': --propensity gives arm 'a' probability 0.05," in refusal
    assert "--min-propensity" in refusal
    assert Path("state").read_bytes() == content


def test_bad_flags_and_states_are_refused(command):
    write(LOG[:50])
    assert "give --min-propensity" in command(*AGAIN).refusal
    assert "at most 0.5" in command(*FIRST, "--min-propensity", "0.7").refusal
    assert "same file" in command(*FIRST, "--state", "log.csv").refusal
    assert ".png" in command(*FIRST, "--plot", "plot.txt").refusal
    command(*FIRST)
    for flag in (("--alpha", "0.2"), ("--min-propensity", "0.2"), ("--arms", "a", "b")):
        assert "was started with" in command(*AGAIN, *flag).refusal
    assert "was started with 'kernel'" in command(*AGAIN, "--witness", "omnibus").refusal
    assert "other columns" in command(*AGAIN, "--outcome", "x", "--context", "y").refusal
    Path("state").write_bytes(Path("state").read_bytes()[:-1])
    assert "truncated" in command(*AGAIN).refusal
    Monitor(min_propensity=0.1).save("state")
    assert "saved from Python" in command(*AGAIN).refusal


def test_the_plot_and_warnings(command):
    write(LOG.assign(p=1 - LOG.p))
    assert "cannot be trusted" in command(*FIRST, "--plot", "evidence.png").text
    assert Path("evidence.png").read_bytes().startswith(b"\x89PNG")
    again = command(*AGAIN, "--json")
    assert "cannot be trusted" in again.err and len(again.json["warnings"]) == 1


def test_a_version_1_state_still_knows_its_rows_and_flags(command):
    shutil.copy(FIXTURES / "state_v1.adrkte", "state")
    reading = command("monitor", FIXTURES / "log_v1.csv", "--state", "state", "--json").json
    assert (reading["n_new"], reading["n_rounds"]) == (36, 100)


SPLIT = (*AGAIN, "--outcome", "y", "--action", "arm", "--split")
VISITS = LOG.assign(
    user=np.random.default_rng(0).integers(200, size=300),
    site=np.where(LOG.index % 4, "eu", "us"),
    t=LOG.index,
)


def test_a_split_needs_no_floor_and_is_remembered(command):
    write(LOG[:0])
    assert command(*SPLIT, "a=0.3", "b=0.7", "--json").json["reliable"]
    write(LOG[:1])
    command(*SPLIT, "a=0.3", "b=0.7", "--context", "x")
    write(LOG)
    reading = command(*AGAIN, "--json").json
    assert (reading["n_new"], reading["min_propensity"], reading["reliable"]) == (299, 0.3, True)
    assert reading["evalue"] == pytest.approx(unbroken(LOG).evalue, rel=1e-9)


def test_an_equal_split_cannot_gain_an_arm(command):
    frame = trial(("a", "c", "b"), 60)
    frame = frame[(frame.arm != "c") | (frame.index > 10)]
    write(frame[:6])
    command(*SPLIT, "equal", "--arms", "b", "a")
    command(*SPLIT, "equal", "--arms", "b", "a", "--labels", "a", "b", "c", "--state", "listed")
    write(frame)
    assert "list every arm of the design in --labels" in command(*AGAIN).refusal
    assert command(*AGAIN, "--state", "listed", "--json").json["min_propensity"] == 1 / 3


def test_a_file_sorted_by_arm_gets_no_verdict(command):
    write(trial(n_rounds=200).sort_values("arm"))
    text = command(*SPLIT, "equal").text
    assert "no verdict: the rows look sorted" in text and "adr-kte test --split" in text
    assert "distributions differ" not in text
    assert command(*AGAIN, "--json").json["reliable"] is False


def test_units_are_remembered_between_runs_and_saves(command, monkeypatch):
    monkeypatch.setattr(catch_up, "SAVE_EVERY", 70)
    frame = pd.concat([VISITS, VISITS[:5]]).astype({"user": str})
    frame.loc[250, "user"] = "guest"
    write(frame[:100])
    assert "first rows only" in command(*FIRST, "--unit", "user").text
    write(frame[:300])
    firsts, reading = frame.drop_duplicates("user"), command(*AGAIN, "--json").json
    assert reading["n_new"] == len(firsts) - frame.user[:100].nunique()
    assert reading["evalue"] == pytest.approx(unbroken(firsts).evalue, rel=1e-9)
    write(frame)
    assert command(*AGAIN, "--json").json["n_new"] == 0
    result = Monitor.load("state").result
    assert (result.n_units, result.n_passed_over) == (len(firsts), 305 - len(firsts))
    assert b"guest" not in Path("state").read_bytes()
    write(frame.replace({"user": {"guest": "ghost"}}))
    assert "have changed" in command(*AGAIN).refusal


def test_a_units_bad_first_row_is_named_by_its_line(command):
    write(VISITS[:100])
    command(*FIRST, "--unit", "user")
    row = VISITS.drop_duplicates("user").index[-1]
    write(VISITS.assign(p=np.where(VISITS.index == row, 0.05, VISITS.p)))
    assert f"Line {row + 2}, column 'p': --propensity gives" in command(*AGAIN).refusal


def test_a_selection_holds_as_the_file_grows(command):
    flags = (*FIRST, "--where", "site=eu", "--time", "t", "--from", 20, "--until", 279)
    for length in (10, 100):
        write(VISITS[:length])
        assert command(*flags).status == 0
    write(VISITS)
    kept, reading = VISITS[20:280].query("site == 'eu'"), command(*AGAIN, "--json").json
    assert reading["n_rounds"] == len(kept)
    assert reading["evalue"] == pytest.approx(unbroken(kept).evalue, rel=1e-9)
    assert "started with 'site=eu'" in command(*AGAIN, "--where", "site=eu", "site=uk").refusal


@pytest.mark.parametrize(
    "flag", [("--where", "site=us"), ("--from", 0), ("--until", 500), ("--unit", "t")]
)
def test_a_new_flag_is_refused_though_it_keeps_the_rows_seen(command, flag):
    write(VISITS[:30].assign(site="us"))
    command(*FIRST, "--time", "t")
    assert f"{flag[0]} is '{flag[1]}', but the state was started without it" in (
        command(*AGAIN, *flag).refusal
    )
    assert command(*AGAIN, "--unit", "none").status == 0


def test_combinations_of_several_action_columns_are_arms(command):
    frame = trial(("00", "01", "10", "11"), 200, shift=2.0)
    frame = frame.assign(email=frame.arm.str[0], ad=frame.arm.str[1])
    write(frame[:40])
    arms = ("--arms", "email=1,ad=1", "email=0,ad=0")
    command(*SPLIT, "equal", "--action", "email", "ad", "--context", "x", *arms)
    write(frame)
    monitor = Monitor(("11", "00"), min_propensity=0.25, labels=sorted(set(frame.arm)))
    expected = monitor.update(frame.y, frame[["x"]], frame.arm, policies.Fixed("equal"))
    assert command(*AGAIN, "--json").json["evalue"] == pytest.approx(expected.evalue, rel=1e-9)


@pytest.mark.parametrize("flag", [("--count", "t"), ("--out-of", "t"), ("--keep-missing",)])
def test_flags_for_finished_logs_are_refused(command, flag):
    write(VISITS)
    refusal = command(*FIRST, *flag).refusal
    assert flag[0] in refusal and "growing" in refusal and not Path("state").exists()


def test_the_fingerprint_tells_gaps_from_values_but_not_from_other_gaps():
    def digests(age, city):
        X = pd.DataFrame({"age": age, "city": pd.Categorical(city)})
        ones = np.ones(len(X))
        return Fingerprint(ones, X, ones, ones).record(2)

    seen = digests([1.0, np.nan], [None, None])
    assert seen == digests([1.0, -np.nan, 5.0], [None, None, "Oslo"])
    assert digests([1.0, 0.0], [None, None]) != seen != digests([1.0, np.nan], [None, "nan"])


@pytest.mark.parametrize("version", [2, 3])
def test_later_versions_still_know_their_rows_flags_and_units(command, version):
    shutil.copy(FIXTURES / f"state_v{version}.adrkte", "state")
    reading = command("monitor", FIXTURES / "log_v2.csv", "--state", "state", "--json").json
    users = pd.read_csv(FIXTURES / "log_v2.csv").query("site == 'eu'").user
    assert (reading["n_units"], reading["n_passed_over"]) == (
        users.nunique(),
        users.duplicated().sum(),
    )


def test_a_state_in_use_is_left_alone(command):
    write(LOG[:50])
    with locked(Path("state"), 0, "busy"):
        assert "Another run" in command(*FIRST, "--wait", "0").refusal
    assert not Path("state").exists()


def start():
    def run():
        torch.set_num_threads(1)
        sys.exit(main(FIRST))

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    return process


@needs_fork
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_killed_and_simultaneous_runs_end_as_one_unbroken_run(command, monkeypatch):
    frame = trial(n_rounds=1500, split=1.0)
    write(frame)
    monkeypatch.setattr(catch_up, "SAVE_EVERY", 20)
    seen = [0]
    for pause in np.random.default_rng(0).uniform(0, 0.03, 4):
        process = start()
        while process.is_alive() and (
            not Path("state").exists() or Monitor.load("state").n_rounds == seen[-1]
        ):
            time.sleep(0.005)
        time.sleep(pause)
        process.kill()
        process.join()
        seen.append(Monitor.load("state").n_rounds)
    assert 0 < seen[1] < 1500

    Path(".state.0123.partial").touch()
    for process in [start(), start()]:
        process.join()
        assert process.exitcode == 0
    assert Monitor.load("state").n_rounds == 1500
    assert Monitor.load("state").evalue == pytest.approx(unbroken(frame).evalue, rel=1e-9)
    assert not list(Path().glob(".*.partial"))


@pytest.mark.slow
def test_the_flags_are_known_without_torch():
    code = "import sys, torch_adrkte.cli.monitor_command; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
