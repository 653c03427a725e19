"""Numbers, labels, contexts, times and gaps."""

import numpy as np
import pytest

from tests.readers.sample import read, refusal


def arms(*labels):
    return "arm,p,y\n" + "".join(f"{label},0.5,1\n" for label in labels)


def column(*cells):
    return "arm;p;y;x\n" + "".join(f"a;0.5;{i};{cell}\n" for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("rows", "flags", "expected"),
    [
        ("a;0,5;1.234", {}, 1234),
        ("a;0,5;1,234", {}, 1.234),
        ("a;0.5;1,234", {}, 1234),
        ("a;0.5;-1.234", {}, -1.234),
        ("a;50%;1.234", {"decimal": ","}, 1234),
        ("a;50%;(1,234)", {"decimal": "."}, -1234),
        ("a;50%;0,234", {}, 0.234),
        ("a;0.5;TRUE", {}, 1),
        ("a;0.5;no", {}, 0),
    ],
)
def test_number(tmp_path, rows, flags, expected):
    assert read(tmp_path, f"arm;p;y\n{rows}\n", **flags).Y.tolist() == [expected]


def test_a_comma_separated_file_favours_the_decimal_point(tmp_path):
    assert read(tmp_path, "arm,p,y\na,50%,1.234\n").Y.tolist() == [1.234]


@pytest.mark.parametrize("rows", ["a;50%;1,234", "a;50%;1.234", "a;0,5;1.234\nb;0.5;1"])
def test_an_unsettled_decimal_mark_is_asked_for(tmp_path, rows):
    message = refusal(tmp_path, f"arm;p;y\n{rows}\n")
    assert "Line 2, column 'y'" in message and "--decimal" in message


@pytest.mark.parametrize(
    "cell", ["about 3", "1,23,4", "1.2.3", "--1", "1_000", "0x10", "inf", "1e999"]
)
def test_a_bad_number_is_named(tmp_path, cell):
    message = refusal(tmp_path, f"arm;p;y\na;0.5;1\nb;0.5;{cell}\n", drop_incomplete=True)
    assert f"Line 3, column 'y': '{cell}'" in message


def test_two_currencies_are_refused(tmp_path):
    assert "Line 3" in refusal(tmp_path, "arm,p,y\na,0.5,$1\nb,0.5,€1\n")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["None", "NA", "null"], ["None", "NA", "null"]),
        (["10", "9", "10.0"], [10, 9, 10]),
        (["0.5", "1"], [0.5, 1.0]),
        (["01", "1"], ["01", "1"]),
        (["5", "10", "None"], ["5", "10", "None"]),
        (["9007199254740993", "9007199254740992"], [9007199254740993, 9007199254740992]),
    ],
)
def test_labels(tmp_path, cells, expected):
    log = read(tmp_path, arms(*cells))
    assert log.A.tolist() == expected
    assert log.labels == tuple(sorted(set(expected)))


@pytest.mark.parametrize("pair", [("Control", "control"), ("1.1", "1.10"), ("old", "old.")])
def test_lookalike_labels_are_asked_about(tmp_path, pair):
    assert "--labels" in refusal(tmp_path, arms(*pair))
    assert read(tmp_path, arms(*pair), labels=pair).A.tolist() == list(pair)
    assert len(set(read(tmp_path, arms(*pair), labels=[pair[0], "z"]).A)) == 1


def test_na_among_numbered_arms_is_a_gap_unless_listed(tmp_path):
    assert "Line 4, column 'arm'" in refusal(tmp_path, arms(0, 1, "NA"))
    assert read(tmp_path, arms(0, 1, "NA"), labels=[0, 1, "NA"]).A.tolist() == ["0", "1", "NA"]


def test_typed_labels_are_resolved(tmp_path):
    assert read(tmp_path, arms(0, 1)).find_label("1.0") == 1
    log = read(tmp_path, arms("Control", "new"))
    assert log.find_label(" control") == "Control"
    with pytest.raises(ValueError, match=r"--control names 'contrl'.*Did you mean 'Control'"):
        log.find_label("contrl", "--control")


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!"])
def test_gaps_are_refused_or_dropped_aloud(tmp_path, cell):
    content = f"arm,p,y\na,0.5,1\nb,0.5,{cell}\nb,0.25,3\n"
    message = refusal(tmp_path, content)
    assert "Line 3, column 'y'" in message and "--keep-missing" in message
    assert "--until" in message and "drop" not in message and "delete" not in message
    log = read(tmp_path, content, drop_incomplete=True)
    assert (log.n_dropped, log.lines.tolist(), log.Y.tolist()) == (1, [2, 4], [1, 3])
    assert log.probabilities.tolist() == [0.5, 0.25]
    assert "1 of 3" in log.notes[0] and "bias" in log.notes[0]


def test_contexts_are_numbers_or_categories(tmp_path):
    assert read(tmp_path, column("None", "mild"), context="x").X.x.tolist() == ["None", "mild"]
    log = read(tmp_path, column("1", "2", "3+"), context="x")
    assert log.X.x.tolist() == ["1", "2", "3+"]
    assert "line 4" in log.notes[0]
    assert "Line 4, column 'x'" in refusal(tmp_path, column("1.5", "2.5", "c. 3"), context="x")


@pytest.mark.parametrize("cells", [("1", "NA"), ("1", ""), ("a", ""), ("a", "#N/A")])
def test_a_gap_in_a_context_stays_unless_dropped(tmp_path, cells):
    log = read(tmp_path, column(*cells), context="x")
    assert log.X.x.isna().tolist() == [False, True] and log.n_dropped == 0
    assert log.X.x.dtype == ("category" if cells[0] == "a" else "float64")
    assert read(tmp_path, column(*cells), context="x", drop_incomplete=True).lines.tolist() == [2]
    assert "Line 3, column 'x'" in refusal(tmp_path, column(*cells), context="x", growing=True)


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        ([2, 1, 2, 1] * 10, [*range(1, 40, 2), *range(0, 40, 2)]),
        ([10, 9], [1, 0]),
        ([1700000000000000001, 1700000000000000000], [1, 0]),
        (["45300,75", "45300,5"], [1, 0]),
        (["2024-10-27 02:10:00+01:00", "2024-10-27 02:40:00+02:00"], [1, 0]),
        (["01.02.2024", "02.01.2024"], [1, 0]),
        (["2024-01-02 00:00:01.5", "2024-01-02", "1 Jan 2024"], [2, 1, 0]),
    ],
)
def test_time_order(tmp_path, cells, order):
    log = read(tmp_path, column(*cells), time="x")
    assert log.Y.tolist() == order
    np.testing.assert_array_equal(log.lines, np.add(order, 2))


def test_day_or_month_first_is_asked(tmp_path):
    content = column("01/02/2024", "02/01/2024")
    assert "--date-order" in refusal(tmp_path, content, time="x")
    assert read(tmp_path, content, time="x", date_order="dmy").Y.tolist() == [1, 0]
    assert read(tmp_path, content, time="x", date_order="mdy").Y.tolist() == [0, 1]


@pytest.mark.parametrize(
    "cells",
    [
        ("13/01/2024", "01/13/2024"),
        ("2024-01-01", "now"),
        ("2024-01-01", "2024-02-30"),
        ("2024-01-01", "0001-01-01"),
        ("2024-01-01 10:00", "2024-01-01 10:00Z"),
        ("2024-01-01 10:00Z", "2024-01-01 10:00"),
    ],
)
def test_a_bad_date_is_named(tmp_path, cells):
    assert "Line 3, column 'x'" in refusal(tmp_path, column(*cells), time="x")


def test_an_unused_time_column_is_pointed_out(tmp_path):
    assert "--time" in read(tmp_path, "arm,p,y,decision_time\na,0.5,1,3\n").notes[0]
