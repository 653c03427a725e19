"""Parquet, JSON, xlsx and npz."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.readers.sample import FLAGS, HEADER, ROWS, assert_sample, read, refusal
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers import read_log

RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
JSON_LINES = "".join(json.dumps(record, default=str) + "\n" for record in RECORDS)
NESTED = [
    {"arm": "a", "p": {"b": 0.75, "a": 0.25}, "y": [1.0, 2.0], "user": {"age": 30}},
    {"arm": "b", "p": {"a": 0.5, "b": 0.5}, "y": [3.0, 4.0], "user": {"age": 40}},
]


def workbook(folder, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


def archive(folder, **arrays):
    np.savez(folder / "log.npz", **{"Y": [1.0, 2.0, 3.0], "A": [0, 1, 1]} | arrays)
    return folder / "log.npz"


@pytest.mark.parametrize(
    "content",
    [
        JSON_LINES,
        "// export\n\n" + JSON_LINES,
        JSON_LINES.encode("utf-16"),
        json.dumps(RECORDS, default=str, indent=2),
        pd.DataFrame(RECORDS).to_parquet(),
        pd.DataFrame(RECORDS).astype({"arm": "category", "y": "float32"}).to_parquet(),
    ],
    ids=["lines", "comment", "utf-16", "array", "parquet", "parquet with categories"],
)
def test_sample(tmp_path, content):
    assert_sample(read(tmp_path, content, **FLAGS))


@pytest.mark.parametrize(
    "content", ["\n".join(map(json.dumps, NESTED)), pd.DataFrame(NESTED).to_parquet()], ids=len
)
def test_lists_and_objects_are_columns(tmp_path, content):
    log = read(tmp_path, content, propensity_of=None, context="user.age")
    assert log.Y.tolist() == [[1, 2], [3, 4]]
    assert log.outcome_names == ("y[0]", "y[1]")
    assert log.probabilities[:, log.labels.index("a")].tolist() == [0.25, 0.5]
    assert log.X["user.age"].tolist() == [30, 40]


def test_a_null_is_a_gap(tmp_path):
    records = [{"arm": 1, "p": 0.5, "y": 1.0}, {"arm": None, "p": 0.5, "y": 2.0}]
    assert "Row 2, column 'arm'" in refusal(tmp_path, pd.DataFrame(records).to_parquet())
    assert "Line 2, column 'arm'" in refusal(tmp_path, "\n".join(map(json.dumps, records)))
    assert "Record 2, column 'arm'" in refusal(tmp_path, json.dumps(records))


def test_workbook_sheet_is_found_below_a_title(tmp_path):
    path = workbook(tmp_path, About=[["Notes"]], Data=[["Trial"], [], HEADER, *ROWS])
    log = read_log(path, **FLAGS)
    assert_sample(log)
    assert log.where(0) == "row 4"


def test_two_matching_sheets_are_asked_about(tmp_path):
    path = workbook(tmp_path, Pilot=[HEADER, ROWS[0]], Main=[HEADER, *ROWS])
    with pytest.raises(InputError, match="--sheet"):
        read_log(path, **FLAGS)
    assert_sample(read_log(path, sheet="main", **FLAGS))


def test_a_stored_number_is_never_in_the_thousands(tmp_path):
    path = workbook(tmp_path, Data=[["arm", "p", "y"], [0.5, "0,5", 1.234], [1, 0.5, "1,234"]])
    log = read_log(path, outcome="y", action="arm", propensity="p")
    assert (log.Y.tolist(), log.labels) == ([1.234, 1.234], (0.5, 1))


def test_npz_holds_images_and_a_matrix(tmp_path):
    images = np.arange(48, dtype=np.uint8).reshape(3, 4, 4)
    matrix = np.full((3, 3), 0.25)
    log = read_log(archive(tmp_path, Y=images, X=np.eye(3), pi_matrix=matrix))
    assert (log.kind, log.labels, log.Y.dtype) == ("matrix", (0, 1), np.uint8)
    np.testing.assert_array_equal(log.Y, images)
    np.testing.assert_array_equal(log.X, np.eye(3))
    np.testing.assert_array_equal(log.probabilities, matrix)
    assert read_log(tmp_path / "log.npz", propensity_of="0").labels == (1, 0)


def test_pi_matrix_follows_pythons_order_of_labels(tmp_path):
    for pi_matrix in ([0.25] * 3, [[0.75, 0.25]] * 3):
        log = read_log(archive(tmp_path, A=["9", "10", "9"], pi_matrix=pi_matrix))
        assert log.probabilities[0, log.labels.index(9)] == 0.25


def test_npz_can_list_an_arm_that_was_never_drawn(tmp_path):
    path = archive(
        tmp_path, Y=[1, 2], A=[0, 1], pi_matrix=[[0.5, 0.25, 0.25]] * 2, labels=[2, 1, 0]
    )
    assert read_log(path).labels == (2, 1, 0)


@pytest.mark.parametrize(
    ("arrays", "flags", "words"),
    [
        ({"Y": np.array([{}, {}, {}])}, {}, "never unpickled"),
        ({"Y": [1.0, 2.0]}, {}, "has 2 rows"),
        ({"Y": [[0, 1], [np.nan, 1], [0, 1]]}, {}, "Index 1, array 'Y'"),
        ({"A": np.eye(3)}, {}, "--action needs"),
        ({"t": [3, 2, 1]}, {"time": "t"}, "cannot be sorted"),
        ({"p": [0.25] * 3}, {"propensity": "p"}, "--propensity-of"),
    ],
)
def test_bad_npz(tmp_path, arrays, flags, words):
    with pytest.raises(InputError, match=words):
        read_log(archive(tmp_path, pi_matrix=np.full((3, 3), 0.5), **arrays), **flags)
