"""No probability reaches the wrong arm."""

import numpy as np
import pytest

from tests.readers.sample import read, refusal

TWO_ARMS = "arm,p,y\nnew,0.75,1\nold,0.875,2\n"


def table(names, arms, **flags):
    cells = {2: "0.25,0.75", 3: "0.25,0.125,0.625"}[len(names)]
    content = f"arm,y,{','.join(names)}\n" + "".join(f"{arm},1,{cells}\n" for arm in arms)
    return {"content": content, "propensity": names, "propensity_of": None} | flags


def test_one_column_of_two_arms_is_asked_about(tmp_path):
    assert "--propensity-of" in refusal(tmp_path, TWO_ARMS, propensity_of=None)


def test_one_arms_column_becomes_both(tmp_path):
    log = read(tmp_path, TWO_ARMS, propensity_of="NEW")
    assert (log.kind, log.labels) == ("all_arms", ("new", "old"))
    assert log.probabilities.tolist() == [[0.75, 0.25], [0.875, 0.125]]
    assert "Did you mean 'new'" in refusal(tmp_path, TWO_ARMS, propensity_of="neww")


def test_one_column_of_many_arms_is_the_chosen_arms(tmp_path):
    content = TWO_ARMS + "third,0.5,3\n"
    log = read(tmp_path, content, propensity_of=None)
    assert log.kind == "chosen" and "--propensity-of chosen" in log.notes[0]
    assert "two arms" in refusal(tmp_path, content, propensity_of="new")


@pytest.mark.parametrize(
    ("names", "arms", "labels"),
    [
        (["p_b", "p_a"], "ab", ("b", "a")),
        (["p1", "p0"], [0, 1], (1, 0)),
        (["probTest", "probTreat"], ["treat", "test"], ("test", "treat")),
        (["P(arm 2)", "P(arm 10)"], ["arm_10", "arm_2"], ("arm_2", "arm_10")),
        (["old", "new"], ["new", "old"], ("old", "new")),
        (["p_c", "p_a", "p_b"], "ab", ("c", "a", "b")),
        (["p_-1", "p_1"], [1, -1], (-1, 1)),
    ],
)
def test_columns_are_matched_by_name(tmp_path, names, arms, labels):
    log = read(tmp_path, **table(names, arms))
    assert (log.kind, log.labels) == ("all_arms", labels)
    assert log.probabilities[0, 0] == 0.25


@pytest.mark.parametrize(
    ("names", "arms"),
    [(["p1", "p2"], [0, 1]), (["first", "second"], ["a", "b"]), (["p10", "p11"], [0, 1])],
)
def test_other_columns_need_labels(tmp_path, names, arms):
    assert "--labels" in refusal(tmp_path, **table(names, arms))
    assert read(tmp_path, **table(names, arms, labels=arms[::-1])).labels == tuple(arms[::-1])


def test_labels_may_not_contradict_names(tmp_path):
    assert "same order" in refusal(tmp_path, **table(["p_a", "p_b"], "ab", labels=["b", "a"]))


def test_places_in_a_list_are_not_taken_for_arms_counted_from_one(tmp_path):
    content = "".join(f'{{"arm": {a}, "p": [0.5, 0.25, 0.25], "y": 1}}\n' for a in (1, 2))
    assert "--labels" in refusal(tmp_path, content, propensity_of=None)
    assert read(tmp_path, content, propensity_of=None, labels=[1, 2, 3]).labels == (1, 2, 3)


def test_rounding_is_mended_aloud_but_a_missing_arm_is_not(tmp_path):
    content = "arm,y,a,b,c\na,1,0.33,0.33,0.33\n"
    log = read(tmp_path, content, propensity=["a", "b", "c"], propensity_of=None)
    np.testing.assert_allclose(log.probabilities, 1 / 3)
    assert "rescaled" in log.notes[-1]
    assert "sum to 0.66" in refusal(tmp_path, content, propensity=["a", "b"], propensity_of=None)


@pytest.mark.parametrize(("p", "meaning"), [(50, "chosen"), (-0.1, "a"), (0, "chosen"), (1, "a")])
def test_an_impossible_probability_is_named(tmp_path, p, meaning):
    content = f"arm,p,y\na,0.5,1\nb,{p},1\n"
    assert "Line 3, column 'p'" in refusal(tmp_path, content, propensity_of=meaning)


@pytest.mark.parametrize(("ramp", "whose"), [(1, "that was drawn"), (0, "arm 'new'")])
def test_one_column_needs_no_flag_where_its_possible_readings_agree(tmp_path, ramp, whose):
    content = f"arm,p,y\nold,{ramp},1\nnew,0.5,2\nold,0.5,3\n"
    log = read(tmp_path, content, propensity_of=None)
    assert (log.kind, log.probabilities.tolist()) == ("chosen", [1, 0.5, 0.5])
    assert whose in log.notes[0]
    assert "Say which" in refusal(tmp_path, "arm,p,y\nold,1,1\nnew,0.1,2\n", propensity_of=None)
