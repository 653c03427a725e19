"""Python, the command and the monitor read one log alike, however it is spelt, or all refuse it."""

import contextlib
import enum
import io
import json
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from torch_adrkte import InputError, Monitor, learnt_kte, omnibus_kte, online_kte, policies
from torch_adrkte.cli import main
from torch_adrkte.data import experiment

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

N_ROUNDS, BAD_ROW, FLOOR = 60, 41, 0.1
LABELS = [
    ("old", "new", "third"),
    ("Control", "dose high", "dose"),
    ("B", "A", "C"),
    ("größe", "neu", "alt"),
    (2, 10, 1),
    (1, -1, 0),
    (0.5, 0.25, 1.5),
]
HEADERS = {
    "bare": str,
    "snake": lambda arm: f"p_{arm}".replace(" ", "_"),
    "camel": lambda arm: f"p{str(arm)[0].upper()}{str(arm)[1:]}",
    "joined": lambda arm: f"prob{arm}".lower(),
    "upper": lambda arm: f"P({arm})".upper(),
    "suffix": lambda arm: f"{arm} probability",
}
FAULTS = {
    "over 1": lambda p, drawn: p * 100,
    "negative": lambda p, drawn: p - 0.5,
    "missing": lambda p, drawn: np.where(np.arange(len(p)) == drawn, np.nan, p),
    "short sum": lambda p, drawn: p * 0.9,
    "impossible": lambda p, drawn: (np.arange(len(p)) != drawn) / (len(p) - 1),
}


def draw(n_arms, n_rounds=N_ROUNDS):
    """Unequal probabilities, so that any swap of columns changes the answer."""
    rng = np.random.default_rng(n_arms)
    table = 0.15 + (1 - 0.15 * n_arms) * rng.dirichlet(np.arange(1, n_arms + 1), n_rounds)
    actions = (rng.random((n_rounds, 1)) > table.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return (rng.normal(size=n_rounds) + 2 * (actions == 0)).round(4), actions, table


def command(frame, *flags, subcommand="test"):
    """The JSON that the command prints for a file of this frame, or else its error."""
    out, err = io.StringIO(), io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "log.csv"), index=False)
        if subcommand == "monitor":
            flags += ("--state", Path(folder, "state"), "--min-propensity", FLOOR)
        argv = [subcommand, path, "--outcome", "y", "--action", "arm", "--json", *flags]
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main(list(map(str, argv)))
    return json.loads(out.getvalue()) if status == 0 else err.getvalue()


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    labels=st.sampled_from(LABELS),
    order=st.permutations(range(2)) | st.permutations(range(3)),
    header=st.sampled_from(sorted(HEADERS)),
    decimals=st.sampled_from([2, 3, 8]),
    fault=st.none() | st.none() | st.sampled_from(sorted(FAULTS)),
)
@example(labels=LABELS[0], order=[0, 1], header="camel", decimals=8, fault=None)
@example(labels=LABELS[0], order=[2, 0, 1], header="joined", decimals=2, fault=None)
@example(labels=LABELS[4], order=[1, 0, 2], header="snake", decimals=3, fault=None)
@example(labels=LABELS[1], order=[1, 0, 2], header="upper", decimals=2, fault="impossible")
def test_the_doors_agree_or_all_refuse(labels, order, header, decimals, fault):
    Y, actions, table = draw(len(order))
    table = table.round(decimals)
    if fault:
        table[BAD_ROW] = FAULTS[fault](table[BAD_ROW], actions[BAD_ROW])
    columns = pd.DataFrame({HEADERS[header](labels[arm]): table[:, arm] for arm in order})
    A, pair = [labels[arm] for arm in actions], labels[:2]
    file = columns.assign(y=Y, arm=A), "--propensity", *columns, "--arms", *pair

    def in_python():
        return omnibus_kte(Y, None, A, columns, arms=pair).statistic

    def in_a_monitor():
        return Monitor(pair, min_propensity=FLOOR).update(Y, None, A, columns).log_evalue

    tested, monitored = command(*file), command(*file, subcommand="monitor")
    if fault:
        for door, argument in ((in_python, "pi_matrix"), (in_a_monitor, "propensity")):
            with pytest.raises(InputError) as refusal:
                door()
            assert (refusal.value.argument, refusal.value.row) == (argument, BAD_ROW)
        assert f"error: Line {BAD_ROW + 2}" in tested and tested == monitored
        return

    # The same log with nothing left to spelling: arms by number, and columns in their order.
    statistic = omnibus_kte(Y, None, actions, table, arms=(0, 1)).statistic
    plain = Monitor((0, 1), min_propensity=FLOOR, labels=range(len(order)))
    log_evalue = plain.update(Y, None, actions, table).log_evalue
    assert [in_python(), tested["contrasts"][0]["statistic"]] == pytest.approx([statistic] * 2)
    assert [in_a_monitor(), monitored["log_evalue"]] == pytest.approx([log_evalue] * 2)


def test_rows_of_0_33_are_rescaled_aloud_and_rows_of_0_333_left():
    Y, A, _ = draw(3)
    exact = online_kte(Y, None, A, np.full((N_ROUNDS, 3), 1 / 3), arms=(1, 0))
    rounded = np.full((N_ROUNDS, 3), 0.33)
    result = online_kte(Y, None, A, rounded, arms=(1, 0))
    assert result.statistic == pytest.approx(exact.statistic) and (rounded == 0.33).all()
    monitored = Monitor(min_propensity=1 / 3).update(Y, None, A, rounded)
    assert result.notes == monitored.notes and "to 1: 60, the first at row 0" in result.notes[0]

    finer = np.full((N_ROUNDS, 3), 0.333)
    result = online_kte(Y, None, A, finer, arms=(1, 0))
    assert not result.notes and result.diagnostics.arms[0].min_probability == 0.333
    assert Monitor(min_propensity=1 / 3).update(Y, None, A, finer).n_rounds == N_ROUNDS


def test_columns_that_name_no_arm_are_taken_in_sorted_order_only_aloud():
    Y, actions, table = draw(2)
    A, columns = np.array(["a", "b"])[actions], pd.DataFrame(table, columns=["left", "right"])
    results = (
        online_kte(Y, None, A, columns),
        Monitor(("a", "b"), min_propensity=FLOOR).update(Y, None, A, columns),
    )
    assert all("taken as those of 'a' and 'b'" in result.notes[0] for result in results)
    assert "--labels" in command(columns.assign(y=Y, arm=A), "--propensity", *columns)


@pytest.mark.parametrize(
    ("headers", "labels", "message"),
    [
        (["p_old", "p_treated"], None, "column named 'p_old'.* arm 'new'"),
        (["pOld", "pNew"], ["new", "old"], "same order"),
        (["pold"], None, "column named 'pold'.* arm 'new'"),
        (["old_probability"], None, "column named 'old_probability'.* arm 'new'"),
        (["pOld"], None, "column named 'pOld'.* arm 'new'"),
    ],
)
def test_headers_that_contradict_the_order_are_refused(headers, labels, message):
    Y, actions, table = draw(2)
    A, columns = np.array(["old", "new"])[actions], pd.DataFrame(table).iloc[:, : len(headers)]
    columns = columns.set_axis(headers, axis=1)
    probabilities = columns if labels is None else policies.Logged(columns, labels=labels)
    with pytest.raises(InputError, match=message):
        Monitor(("new", "old"), min_propensity=FLOOR).update(Y, None, A, probabilities)
    if len(headers) == 2:
        with pytest.raises(InputError, match=message):
            online_kte(Y, None, A, probabilities)


@pytest.mark.parametrize("name", ["pi(A|X)", "P(A=1)", "pNotA", "p_B", pd.NA])
def test_a_monitor_s_lone_column_may_mention_the_other_arm(name):
    Y, actions, table = draw(2)
    A, p = np.array(["A", "B"])[actions], table[:, 1]
    named, bare = (
        Monitor(("B", "A"), min_propensity=FLOOR).update(Y, None, A, each)
        for each in (pd.Series(p, name=name), p)
    )
    assert named.log_evalue == bare.log_evalue


@pytest.mark.parametrize("headers", [["p0", "p1", "p2"], ["column_0", "column_1", "column_2"]])
def test_headers_that_may_only_count_invent_no_arm(headers):
    """The arms are 1 to 3, and the log has not shown arm 3 yet."""
    Y, actions, _ = draw(2)
    columns = pd.DataFrame(np.tile([0.6, 0.3, 0.1], (N_ROUNDS, 1)), columns=headers)
    with pytest.raises(InputError, match="3 columns of probabilities for 2 arms"):
        online_kte(Y, None, actions + 1, columns)
    with pytest.raises(InputError, match=r"Monitor\(labels="):
        Monitor((2, 1), min_propensity=0.05).update(Y[0], None, 1, columns.iloc[0])
    listed = Monitor((2, 1), min_propensity=0.05, labels=[1, 2, 3])
    plain = Monitor((1, 0), min_propensity=0.05, labels=[0, 1, 2])
    expected = plain.update(Y, None, actions, columns.to_numpy()).log_evalue
    assert listed.update(Y, None, actions + 1, columns).log_evalue == expected


def test_numbered_headers_may_not_contradict_labels_unless_a_library_made_them_up():
    Y, A, table = draw(2)
    columns = pd.DataFrame(table[:, ::-1], columns=["p0", "p1"])
    with pytest.raises(InputError, match="same order"):
        online_kte(Y, None, A, policies.Logged(columns, labels=[1, 0]))
    assert "same order" in command(
        columns.assign(y=Y, arm=A), "--propensity", *columns, "--labels", 1, 0
    )
    made_up = policies.Logged(columns.set_axis(["column_0", "column_1"], axis=1), labels=[1, 0])
    assert online_kte(Y, None, A, made_up).statistic == pytest.approx(
        online_kte(Y, None, A, table).statistic
    )


def test_rows_that_name_their_entries_are_matched_by_name():
    Y, actions, table = draw(2)
    rows = [pd.Series({"old": old, "new": new}) for old, new in table]
    named = online_kte(Y, None, np.array(["old", "new"])[actions], rows, arms=("new", "old"))
    assert named.statistic == pytest.approx(online_kte(Y, None, actions, table).statistic)


def test_a_monitor_takes_labels_that_have_no_order():
    arm = enum.Enum("Arm", "new old")
    monitor = Monitor((arm.new, arm.old), min_propensity=FLOOR)
    assert monitor.update(1.0, None, arm.old, 0.5).counts == (0, 1)


@pytest.fixture
def passes():
    """Counts how often a log's arms, its variables and its agreement are checked."""
    with contextlib.ExitStack() as stack:
        spies = [
            stack.enter_context(patch.object(experiment, name, wraps=getattr(experiment, name)))
            for name in ("read_draws", "read_variable", "run_checks")
        ]
        yield lambda: [spy.call_count for spy in spies]


@pytest.mark.parametrize("flags", [(), ("--control", "0"), ("--method", "adr_kte")])
def test_the_command_validates_five_arms_once(passes, flags):
    Y, A, table = draw(5, 400)
    frame = pd.DataFrame(table).add_prefix("p")
    found = command(
        frame.assign(y=Y, arm=A, x=table[:, 0]), "--propensity", *frame, "--context", "x", *flags
    )
    assert all(pair["mean_test"] for pair in found["contrasts"]) and len(found["contrasts"]) >= 4
    assert passes() == [1, 2, 1]


def test_the_learnt_kernel_validates_once(passes):
    Y, A, table = draw(2)
    learnt_kte(Y, None, A, table, max_steps=1)
    assert passes() == [1, 1, 1]
