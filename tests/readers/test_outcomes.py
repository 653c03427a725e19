"""Outcomes that are categories or are missing, and what is recorded of dropped rows."""

import numpy as np
import pytest

from tests.readers.sample import read, refusal
from tests.readers.test_formats import archive
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers import read_log

PLANS = ["pro", "none", "NA", "pro", "none", "pro"]
GAPS = "arm,p,q,y,x\na,.2,.8,1,1\nb,.3,.7,,1\nb,.4,.6,2,1\na,.1,.9,,1\n,.5,.5,,1\na,,,3,\n"


def outcomes(*cells):
    return "arm,p,y,z\n" + "".join(f"a,0.5,{cell},{z}\n" for z, cell in enumerate(cells))


@pytest.mark.parametrize("cells", [PLANS, ["yes", "no", "maybe", "yes"], [*PLANS, "free", "360"]])
def test_labels_are_categories(tmp_path, cells):
    log = read(tmp_path, outcomes(*cells))
    assert (log.Y.dtype, log.Y.tolist(), log.outcome_names) == (object, cells, ("y",))
    assert "categories" in log.notes[0]


@pytest.mark.parametrize(
    "cells",
    [
        [0, 1, 0, 1, "error"],
        [1.5, 2.5, *["timeout"] * 5],
        [f"reply {n}" for n in range(20)] + ["reply 0"],
        [f"{n % 101} ms" for n in range(500)],
    ],
)
def test_stray_words_and_free_text_are_not(tmp_path, cells):
    message = refusal(tmp_path, outcomes(*cells), drop_incomplete=True, keep_missing=True)
    assert "is not a number" in message and "delete" not in message


def test_a_row_that_is_dropped_makes_no_category(tmp_path):
    content = outcomes("yes", "no", "yes", "no") + "Total,,half,\n"
    assert read(tmp_path, content, drop_incomplete=True).Y.tolist() == [1, 0, 1, 0]


def test_categories_among_several_outcomes_become_indicators(tmp_path):
    log = read(tmp_path, outcomes("b", "a", "b", ""), outcome=["z", "y"], keep_missing=True)
    assert log.outcome_names == ("z", "y=(missing)", "y=a", "y=b")
    assert log.Y.tolist() == [[0, 0, 0, 1], [1, 0, 1, 0], [2, 0, 0, 1], [3, 1, 0, 0]]


def test_a_growing_file_has_no_categories(tmp_path):
    assert "is a category" in refusal(tmp_path, outcomes(*PLANS), growing=True)
    message = refusal(tmp_path, outcomes(1, ""), growing=True)
    assert "--until" in message and "--keep-missing" not in message


def test_a_missing_outcome_can_be_kept(tmp_path):
    assert "Line 8, column 'y'" in refusal(tmp_path, outcomes(*PLANS, ""))
    assert read(tmp_path, outcomes(*PLANS, ""), keep_missing=True).Y[-1] == "(missing)"
    log = read(tmp_path, outcomes(1, "", "NA"), keep_missing=True)
    np.testing.assert_array_equal(log.Y, [1, np.nan, np.nan])
    assert "2 of 3" in log.notes[0]
    log = read(tmp_path, GAPS, keep_missing=True, drop_incomplete=True)
    np.testing.assert_array_equal(log.Y, [1, np.nan, 2, np.nan])


def test_an_array_keeps_nan_but_not_infinity(tmp_path):
    flags = {"split": "equal", "keep_missing": True}
    Y = np.array([[0, 1], [np.nan, 1], [0, 1]])
    np.testing.assert_array_equal(read_log(archive(tmp_path, Y=Y), **flags).Y, Y)
    with pytest.raises(InputError, match="Index 1, array 'Y': a value is infinite"):
        read_log(archive(tmp_path, Y=np.nan_to_num(Y, nan=np.inf)), **flags)


@pytest.mark.parametrize(
    ("flags", "arms", "probabilities"),
    [
        ({}, "ba", [0.3, 0.1]),
        ({"propensity_of": "b"}, "ba", [[0.7, 0.3], [0.9, 0.1]]),
        ({"propensity": ["p", "q"], "labels": [*"ba"]}, "ba", [[0.3, 0.7], [0.1, 0.9]]),
        ({"propensity": None, "split": {"a": 0.2, "b": 0.8}}, "baa", [[0.2, 0.8]] * 3),
    ],
)
def test_the_draws_of_dropped_rows_are_kept(tmp_path, flags, arms, probabilities):
    flags = {"propensity_of": None} | flags if flags else {}
    dropped = read(tmp_path, GAPS, context="x", drop_incomplete=True, **flags)._dropped
    assert (dropped.A.tolist(), dropped.column) == ([*arms], "y")
    np.testing.assert_allclose(dropped.probabilities, probabilities)


def test_a_dropped_row_counts_for_all_its_rounds(tmp_path):
    content = "arm,p,n,y\na,0.5,2,1\nb,0.5,2,1\nb,0.5,3,\na,0.5,,1\n"
    assert read(tmp_path, content, count="n", drop_incomplete=True)._dropped.A.tolist() == [*"bbb"]
    assert read(tmp_path, outcomes(1, 2), drop_incomplete=True)._dropped is None
