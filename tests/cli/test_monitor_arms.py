"""``adr-kte monitor --control``, and what the monitor says of a pair that it has rejected."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.logs import trial
from tests.cli.test_monitor import AGAIN, FIRST, FIXTURES, SPLIT, write
from torch_adrkte import InputError, Monitor, policies
from torch_adrkte.cli import catch_up
from torch_adrkte.monitor.summary import explain_fall

ARMS = ("a", "b", "c")
COLUMNS = (
    *(*AGAIN, "--outcome", "y", "--action", "arm", "--min-propensity", 0.1),
    *("--propensity", "p_a", "p_b", "p_c", "--control", "a"),
)
LISTED = (*FIRST, "--control", "a", "--labels", *ARMS)
LOG = trial(ARMS, 200, shift=2.5).assign(p_a=1 / 3, p_b=1 / 3, p_c=1 / 3)


def staged(n_rounds=260):
    """Arm c, which adds 3, is on offer from row 60 on. Arm b is retired at row 200."""
    rng, rows = np.random.default_rng(0), np.arange(n_rounds)
    offered = np.column_stack([rows >= 0, rows < 200, rows >= 60])
    table = offered / offered.sum(axis=1, keepdims=True)
    arm = np.array([rng.choice(ARMS, p=row) for row in table])
    frame = pd.DataFrame(table, columns=["p_a", "p_b", "p_c"])
    y = rng.normal(size=n_rounds) + 3 * (arm == "c")
    return frame.assign(arm=arm, y=y, user=rng.integers(400, size=n_rounds))


def alone(frame, arm, X=None, propensity=None, **options):
    monitor = Monitor((arm, "a"), min_propensity=0.1, alpha=0.025, labels=ARMS, **options)
    return monitor.update(frame.y, X, frame.arm, propensity or frame[["p_a", "p_b", "p_c"]])


def assert_is(pair, expected):
    assert pair["log_evalue"] == pytest.approx(expected.log_evalue, abs=1e-9)
    assert (pair["arms"], pair["n_rounds"]) == (list(expected.arms), expected.n_rounds)
    assert pair["stopping_round"] == expected.stopping_round
    assert pair["adjusted_pvalue"] == pytest.approx(min(1, 2 * expected.pvalue))


@pytest.mark.parametrize("witness", ["kernel", "omnibus"])
def test_each_arm_is_a_pairs_monitor_with_its_share_of_the_level(command, monkeypatch, witness):
    monkeypatch.setattr(catch_up, "SAVE_EVERY", 70)
    write(LOG[:0])
    assert command(*LISTED, "--json").json["pairs"] == []
    write(LOG[:1])
    assert command(*LISTED, "--witness", witness, "--json").json["n_new"] == 1
    write(LOG)
    reading = command(*AGAIN, "--json").json
    assert (reading["control"], reading["alpha"], reading["n_new"]) == ("a", 0.05, 199)
    assert [pair["rejected"] for pair in reading["pairs"]] == [False, True]
    assert reading["rejected"] and reading["reliable"]
    for arm, pair in zip("bc", reading["pairs"], strict=True):
        assert_is(pair, alone(LOG, arm, LOG[["x"]], policies.Chosen(LOG.p), witness=witness))
    assert reading["pairs"][0]["direction"] is None

    content, text = Path("state").read_bytes(), command(*AGAIN).text
    assert "1 of 2 differs from the control" in text and "Arm 'c' had a higher mean" in text
    assert Path("state").read_bytes() == content


def test_an_arm_is_followed_on_the_first_rows_that_it_shares_with_the_control(command):
    frame = staged()
    # Until it is drawn, the late arm is known only by its header.
    respelt = frame.replace({"arm": {"c": "C"}})
    write(respelt[:50])
    assert "not on offer yet" in command(*COLUMNS, "--unit", "user").text
    write(respelt)
    reading, firsts = command(*AGAIN, "--json").json, frame.drop_duplicates("user")
    assert (reading["n_units"], reading["n_passed_over"]) == (len(firsts), 260 - len(firsts))
    retired, late = reading["pairs"]
    assert_is(retired, alone(firsts.query("p_b > 0"), "b"))
    shared = firsts.query("p_c > 0")
    assert late["arms"] == ["C", "a"]
    assert_is(late | {"arms": ["c", "a"]}, alone(shared, "c"))
    assert late["stopping_place"] == f"line {shared.index[late['stopping_round'] - 1] + 2}"


def test_a_late_arm_gets_no_verdict_where_the_log_cannot_show_it(command):
    write(pd.concat([trial(("a", "b"), 60), LOG[:40]]))
    reading = command(*LISTED, "--min-propensity", 0.3, "--json")
    assert "at most 0.25" in reading.refusal
    write(pd.concat([trial(("a", "b"), 60).assign(p=1 / 3), LOG[:40]]))
    reading = command(*LISTED, "--min-propensity", 0.3, "--json").json
    assert [pair["reliable"] for pair in reading["pairs"]] == [True, False]
    assert not reading["reliable"] and "rounds from line 2 on" in reading["warnings"][0]
    assert "no verdict on 1 arm" in command(*AGAIN).text


def test_the_family_is_fixed_from_the_start(command):
    write(LOG[:20])
    assert "List every arm of the design in --labels" in command(*FIRST, "--control", "a").refusal
    assert "--control names 'z'" in command(*LISTED, "--control", "z").refusal
    assert "not allowed with" in command(*LISTED, "--arms", "b", "a").refusal
    command(*LISTED)
    for flag in (("--control", "b"), ("--alpha", 0.025), ("--witness", "omnibus")):
        assert "was started with" in command(*AGAIN, *flag).refusal
    assert "follows every arm against 'a'" in command(*AGAIN, "--arms", "b", "a").refusal
    assert "cannot change them" in command(*AGAIN, "--labels", *ARMS, "d").refusal
    with pytest.raises(InputError, match="several arms against a control"):
        Monitor.load("state")
    command(*FIRST, "--arms", "b", "a", "--state", "pair")
    assert "all of --alpha" in command(*AGAIN, "--control", "a", "--state", "pair").refusal


def test_a_bad_or_edited_row_leaves_every_pair_as_it_was(command):
    frame = staged(80)
    write(frame[:20])
    command(*COLUMNS)
    content, low = Path("state").read_bytes(), frame.copy()
    low.loc[70, ["p_a", "p_b", "p_c"]] = 0.5, 0.45, 0.05
    write(low)
    assert "Line 72, column 'p_c': --propensity gives arm 'c' probability 0.05" in (
        command(*AGAIN).refusal
    )
    frame.loc[5, ["p_b", "p_c"]] = 0.25
    write(frame)
    assert "have changed" in command(*AGAIN).refusal
    assert Path("state").read_bytes() == content


def test_with_two_arms_the_control_orients_the_pair(command):
    write(LOG.query("arm != 'c'")[:20].assign(p=0.5))
    reading = command(*FIRST, "--control", "b", "--json").json
    assert (reading["arms"], reading["alpha"]) == (["a", "b"], 0.05)
    assert "whole design" in reading["notes"][-1]
    assert json.loads(Path("state").read_bytes().partition(b"\n")[0])["version"] == 1
    assert "was started with 'b'" in command(*AGAIN, "--control", "a").refusal


def test_thirty_arms_print_briefly_and_their_labels_stay_text(command):
    labels = ("base", *(f"$\\x{i}$\x1b[2J" for i in range(30)))
    write(trial(labels, 12))
    run = command(*SPLIT, "equal", "--labels", *labels, "--control", "base", "--plot", "plot.svg")
    assert "--json gives the other 25 arms" in run.text and "e-value of 600" in run.text
    assert run.out.count("\n") < 25 and "\x1b" not in run.out
    assert "threshold" in Path("plot.svg").read_text()


def test_version_4_resumes_with_its_numbers(command):
    shutil.copy(FIXTURES / "state_v4.adrkte", "state")
    reading = command("monitor", FIXTURES / "log_v4.csv", "--state", "state", "--json").json
    recorded = json.loads((FIXTURES / "state_v4.json").read_text())
    assert (reading["n_new"], reading["n_units"]) == (recorded["n_new"], recorded["n_units"])
    for pair, then in zip(reading["pairs"], recorded["pairs"], strict=True):
        assert pair["stopping_round"] == then.pop("stopping_round")
        assert {key: pair[key] for key in then} == pytest.approx(then, rel=1e-8)


def test_an_older_state_is_described_from_the_file(command):
    shutil.copy(FIXTURES / "state_v2.adrkte", "state")
    reading = command("monitor", FIXTURES / "log_v2.csv", "--state", "state", "--json").json
    firsts = pd.read_csv(FIXTURES / "log_v2.csv").query("site == 'eu'").drop_duplicates("user")
    assert reading["stopping_place"] == f"line {firsts.index[41] + 2}"
    assert reading["direction"]["periods"][0]["rounds"] == [1, 42]


def test_a_rejection_is_explained_once_its_evidence_has_fallen(command):
    frame = trial(n_rounds=600).assign(t=lambda frame: 10 * frame.index)
    frame.y -= 2.5 * (frame.arm == "b") * (frame.index < 28)
    write(frame[:28])
    text = command(*SPLIT, "equal", "--time", "t").text
    assert "Arm 'b' had a lower mean of 'y' than arm 'a'" in text and "fallen" not in text
    write(frame)
    reading, text = command(*AGAIN, "--json").json, command(*AGAIN).text
    stop = reading["stopping_round"]
    assert reading["rejected"] and reading["fallen"] and reading["evalue"] < 20
    assert f"reached 20 at round {stop} (line {stop + 1}, {10 * stop - 10}), peaked at" in text
    assert "The rejection stands" in text and "has faded or changed" in text
    assert reading["direction"]["periods"][-1]["way"] == "unclear" and "no clear gap" in text
    assert "The rejection stands" in " ".join(repr(Monitor.load("state")).split())


def test_a_fall_is_put_down_to_fading_only_if_it_is_steep():
    result = alone(LOG, "c")
    dipped = replace(result, log_evalue=math.log(30), _log_peak=math.log(50))
    assert "can be chance" in explain_fall(dipped) and not explain_fall(result)
    assert "suggests" in explain_fall(replace(dipped, log_evalue=0.0))


def test_the_table_marks_arms_whose_difference_has_not_lasted(command):
    frame = trial(ARMS, 700)
    ends = frame.arm.map({"a": 0, "b": 32, "c": 200})
    write(frame.assign(y=frame.y + 3 * (frame.index < ends)))
    text = command(*SPLIT, "equal", "--control", "a").text
    assert "; gap has faded)" in text and "; evidence has fallen)" in text
    assert "Arm 'b'. The e-value reached 40 at round" in text


def test_a_pair_without_a_verdict_is_not_described(command):
    write(
        trial(n_rounds=200, shift=3.0).assign(p=lambda frame: np.where(frame.arm == "a", 0.9, 0.1))
    )
    reading = command(*FIRST, "--json").json
    assert (reading["rejected"], reading["reliable"], reading["direction"]) == (True, False, None)
    assert "Which way" not in command(*AGAIN).text
