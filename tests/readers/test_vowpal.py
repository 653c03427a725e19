"""Vowpal Wabbit's two formats."""

import json

import pytest

from tests.readers.sample import read, refusal

NO_FLAGS = dict.fromkeys(["outcome", "action", "propensity", "propensity_of"])


def events(**changes):
    first = {
        "_label_cost": -1.0,
        "_label_probability": 0.7,
        "_label_Action": 3,
        "Timestamp": "2024-05-01T10:00:01.1230000Z",
        "a": [3, 1, 2],
        "p": [0.7, 0.2, 0.1],
        "c": {"user": {"plan": "free", "visits": 2}, "_multi": [{"_tag": t} for t in "xyz"]},
    }
    second = first | {
        "_label_cost": 0.0,
        "_label_Action": 2,
        "Timestamp": "2024-05-01T10:00:00.0000000Z",
        "a": [2, 3, 1],
        "c": {"user": {"plan": "paid"}},
    }
    return f"{json.dumps(first)}\n{json.dumps(second | changes)}\n"


def test_dsjson_puts_probabilities_in_the_arms_order(tmp_path):
    log = read(tmp_path, events(), **NO_FLAGS)
    assert (log.kind, log.labels, log.lines.tolist()) == ("all_arms", (1, 2, 3), [2, 1])
    assert log.probabilities.tolist() == [[0.1, 0.7, 0.2], [0.2, 0.1, 0.7]]
    assert (log.A.tolist(), log.Y.tolist()) == ([2, 3], [0, -1])
    assert log.X.to_dict("list") == {"c.user.plan": ["paid", "free"], "c.user.visits": [0, 2]}


def test_an_arm_that_was_not_offered_has_probability_zero(tmp_path):
    log = read(tmp_path, events(a=[2, 1], p=[0.7, 0.3]), **NO_FLAGS)
    assert log.probabilities[0].tolist() == [0.3, 0.7, 0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pdrop": 0.5}, "pdrop"),
        ({"_label_probability": 0.1}, "disagree"),
        ({"p": [1.0]}, "list 'p'"),
        ({"c": {"_multi": [{"_tag": "y"}]}}, "fixed arms"),
    ],
)
def test_bad_event(tmp_path, changes, words):
    message = refusal(tmp_path, events(**changes), **NO_FLAGS)
    assert message.startswith("Line 2") and words in message


def test_text(tmp_path):
    log = read(tmp_path, "2:1.125:0.25 'id|user age:31 new\n\n1:0:0.75 |user age:4\n", **NO_FLAGS)
    assert (log.kind, log.A.tolist(), log.Y.tolist()) == ("chosen", [2, 1], [1.125, 0])
    assert (log.probabilities.tolist(), log.lines.tolist()) == ([0.25, 0.75], [1, 3])
    assert log.X.to_dict("list") == {"user.age": [31, 4], "user.new": [1, 0]}


@pytest.mark.parametrize("content", ["shared | a\n0:1:0.5 | b\n| c\n", "0:1:0.5 | b\n| c\n"])
def test_multiline_examples_are_refused(tmp_path, content):
    assert "cb_adf" in refusal(tmp_path, content, **NO_FLAGS)
