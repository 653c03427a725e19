"""Fixed splits, several action columns, and rows that stand for many rounds."""

import numpy as np
import pandas as pd
import pytest

from tests.readers.sample import read, refusal
from torch_adrkte.cli.flags import load_log
from torch_adrkte.cli.program import build_parser
from torch_adrkte.exceptions import InputError

NO_COLUMN = {"propensity": None, "propensity_of": None}
PLAIN = "arm,y\nold,1\nold,2\nNew,3\n"
FACTORS = "email,ad,p,y\n1,0,0.25,1\n1.0,1,0.25,2\n0,0,0.25,3\n1,1,0.25,4\n"
TOTALS = "day,arm,p,n,y\n2,a,0.5,40,10\n2,b,0.5,30,30\n1,a,0.5,20,0\n1,b,0.5,10,3\n"
BANDIT = TOTALS.replace("2,a,0.5", "2,a,0.6").replace("2,b,0.5", "2,b,0.4")


@pytest.mark.parametrize(
    ("split", "new"),
    [
        ("equal", 0.5),
        (["EQUAL"], 0.5),
        ({"old": 0.9, "new": 0.1}, 0.1),
        (["old=90%", "new=0,1"], 0.1),
        (["new=1/3", "old=2/3"], 1 / 3),
    ],
)
def test_a_split_stands_for_the_probabilities(tmp_path, split, new):
    log = read(tmp_path, PLAIN, split=split, **NO_COLUMN)
    assert (log.kind, log.labels, log.Y.tolist()) == ("fixed", ("New", "old"), [1, 2, 3])
    np.testing.assert_allclose(log.probabilities, [[new, 1 - new]] * 3)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({}, "A bandit's log cannot use --split"),
        ({"split": "equal", "propensity": "y"}, "--split and --propensity both"),
        ({"split": "equal", "propensity_of": "old"}, "--split and --propensity-of both"),
        ({"split": 0.5}, "--split has '0.5'"),
        ({"split": ["old=0.5", "neww=0.5"]}, "Did you mean 'New'"),
        ({"split": ["old=0.5", "old=0.5"]}, "twice"),
        ({"split": ["old=0.5", "OLD=0.5"]}, "twice"),
        ({"split": ["old=0.5", "new=0.4"]}, "--split has probabilities that sum to 0.9"),
        ({"split": ["old=90", "new=10"]}, "strictly between 0 and 1"),
        ({"split": ["old=1/0", "new=half"]}, "'1/0'"),
        (
            {"split": ["old=0.5", "new=0.5"], "labels": ["old", "new", "c"]},
            "no probability for 'c'",
        ),
    ],
)
def test_a_bad_split(tmp_path, flags, words):
    assert words in refusal(tmp_path, PLAIN, **NO_COLUMN | flags)


def test_equal_counts_the_arms_of_dropped_rows_but_not_of_unselected_ones(tmp_path):
    content, flags = "arm,y,x\na,1,in\nb,1,in\nc,1,out\nd,,in\n", {"split": "equal"} | NO_COLUMN
    log = read(tmp_path, content, where="x=in", drop_incomplete=True, **flags)
    assert log.labels == tuple("abd") and (log.probabilities == 1 / 3).all()
    log = read(tmp_path, content, where="x=in", keep_missing=True, labels=[*"dba"], **flags)
    assert log.labels == tuple("dba") and (log.probabilities == 1 / 3).all()


@pytest.mark.parametrize("content", ["", "arm,y\n", "arm,y\nb,1\n"])
def test_a_split_names_the_arms_of_a_growing_file(tmp_path, content):
    log = read(tmp_path, content, split={"a": 0.25, "b": 0.75}, growing=True, **NO_COLUMN)
    assert log.labels == ("a", "b") and (log.probabilities == [0.25, 0.75]).all()


def test_an_arm_is_a_combination_of_factors(tmp_path):
    log = read(tmp_path, FACTORS, action=["email", "ad"])
    assert log.A.tolist() == ["email=1,ad=0", "email=1,ad=1", "email=0,ad=0", "email=1,ad=1"]
    split = ["email=0,ad=0=0.5", "email=1,ad=0=0.3", "email=1,ad=1=0.2"]
    log = read(tmp_path, FACTORS, action=["email", "ad"], split=split, **NO_COLUMN)
    np.testing.assert_allclose(log.probabilities[0], [0.5, 0.3, 0.2])


def test_combinations_do_not_collide(tmp_path):
    frame = pd.DataFrame({"a": ["x,b=y", "x"], "b": ["z", "y,b=z"], "p": 0.5, "y": 1})
    log = read(tmp_path, frame.to_csv(index=False), action=["a", "b"])
    assert log.A.tolist() == ['a="x,b=y",b=z', 'a=x,b="y,b=z"']


@pytest.mark.parametrize(
    ("rows", "words"), [("x,,0.5,1", "column 'b'"), ("X,2,0.5,1", "looks like")]
)
def test_a_bad_factor(tmp_path, rows, words):
    assert words in refusal(tmp_path, f"a,b,p,y\nx,1,0.5,1\n{rows}\n", action=["a", "b"])


@pytest.mark.parametrize(
    "line",
    [
        "log --action email ad --outcome y --split equal --where p=0.25",
        "--outcome y --split equal --action email ad log",
        "--outcome y --split equal --action email ad --json log",
    ],
)
def test_the_command_takes_several_action_columns(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log").write_text(FACTORS)
    assert len(load_log(build_parser().parse_args(["test", *line.split()])).labels) == 3


def test_the_command_still_needs_a_file():
    with pytest.raises(InputError, match="required: FILE"):
        build_parser().parse_args(["test", "--action", "arm"])


def test_successes_become_rounds_of_0_and_1(tmp_path):
    log = read(tmp_path, TOTALS, out_of="n", context="day")
    rounds = pd.DataFrame({"line": log.lines, "arm": log.A, "y": log.Y, "day": log.X.day})
    totals = rounds.groupby(["line", "arm", "day"]).y.agg(["size", "sum"]).reset_index()
    assert totals.to_numpy().tolist() == [
        *([2, "a", 2, 40, 10], [3, "b", 2, 30, 30]),
        *([4, "a", 1, 20, 0], [5, "b", 1, 10, 3]),
    ]
    assert set(log.Y) == {0, 1} and (np.diff(log.lines) != 0).mean() > 0.5
    assert (log.kind, log.probabilities.tolist()) == ("fixed", [[0.5, 0.5]] * 100)
    assert "4 rows stand for 100 rounds" in log.notes[-1] and log._candidates == {}


def test_a_count_repeats_its_row(tmp_path):
    log = read(tmp_path, "arm,p,n,y\na,0.75,3,1.5\nb,0.25,2,7\nb,0,0,\n", count="n")
    assert sorted(zip(log.A, log.Y, strict=True)) == [("a", 1.5)] * 3 + [("b", 7)] * 2
    assert (log.kind, log.probabilities[0].tolist(), log.n_dropped) == ("fixed", [0.75, 0.25], 0)


def test_a_bandit_s_totals_are_shuffled_only_within_a_time(tmp_path):
    assert "--time" in refusal(tmp_path, BANDIT, out_of="n")
    log = read(tmp_path, BANDIT, out_of="n", time="day")
    assert (log.kind, log.times.tolist()) == ("chosen", [1] * 30 + [2] * 70)
    assert log.probabilities.tolist() == [{2: 0.6, 3: 0.4}.get(line, 0.5) for line in log.lines]
    assert (log.A[31:] != log.A[30:-1]).sum() > 20


@pytest.mark.parametrize(
    ("row", "flags", "words"),
    [
        ("2.5,1", {"count": "n"}, "column 'n': '2.5' is not a count"),
        ("-1,1", {"count": "n"}, "is not a count"),
        (",1", {"count": "n"}, "column 'n': the cell is blank"),
        ("2,0.5", {"out_of": "n"}, "column 'y': '0.5' is not a count"),
        ("2,3", {"out_of": "n"}, "is more than the '2'"),
        ("0,3", {"out_of": "n"}, "is more than the '0'"),
        ("1e300,1", {"count": "n"}, "20,000,000 rounds"),
        ("2,1", {"count": "n", "out_of": "day"}, "both say"),
        ("2,1", {"count": "n", "growing": True}, "still growing"),
        ("2,1", {"out_of": "n", "outcome": ["y", "day"]}, "one --outcome"),
        ("2,1", {"out_of": "y"}, "again by --out-of"),
    ],
)
def test_a_bad_count(tmp_path, row, flags, words):
    assert words in refusal(tmp_path, f"{TOTALS}3,a,0.5,{row}\n", **flags)
