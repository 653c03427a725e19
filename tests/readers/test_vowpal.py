"""Vowpal Wabbit's two formats. Labels and features are those that its own parser, 9.11, gives."""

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


def labelled(*changes):
    usual = {"_label_cost": 1, "_label_probability": 0.5, "a": [1, 2], "p": [0.5, 0.5], "c": {}}
    return "".join(json.dumps(usual | each) + "\n" for each in changes)


def offering(*orders):
    """Events in which the first of these actions is drawn."""
    return labelled(*({"_labelIndex": 0, "c": {"_multi": list(order)}} for order in orders))


def test_the_cost_belongs_to_the_label_index(tmp_path):
    changes = [{"a": a, "_labelIndex": index} for a in ([1, 2], [2, 1]) for index in (0, 1)]
    log = read(tmp_path, labelled(*changes), **NO_FLAGS)
    assert log.A.tolist() == [1, 2, 1, 2] and len(log.notes) == 1
    log = read(tmp_path, labelled({"_labelIndex": 0, "_label_Action": 2}), **NO_FLAGS)
    assert log.A.tolist() == [1] and "given to _labelIndex" in log.notes[0]


def test_actions_counted_from_zero(tmp_path):
    changes = [
        {"a": [0, 1], "p": [0.2, 0.8], "_labelIndex": at, "_label_Action": at + 1}
        | {"_label_probability": p}
        for at, p in enumerate([0.2, 0.8])
    ]
    log = read(tmp_path, labelled(*changes), **NO_FLAGS)
    assert (log.A.tolist(), log.probabilities.tolist()) == ([0, 1], [[0.2, 0.8]] * 2)
    assert "in one way" in refusal(tmp_path, labelled({"_labelIndex": 0}, changes[0]), **NO_FLAGS)


@pytest.mark.parametrize(
    "action", [lambda x: {"_tag": x}, lambda x: {"i": {"constant": 1, "id": x}}], ids=["tag", "id"]
)
def test_named_actions_are_followed_when_they_swap_places(tmp_path, action):
    red, blue = action("red"), action("blue")
    swapped = {"_labelIndex": 0, "_label_probability": 0.2, "p": [0.2, 0.8]}
    content = offering([red, blue]) + labelled(swapped | {"c": {"_multi": [blue, red]}})
    log = read(tmp_path, content, **NO_FLAGS)
    assert (log.A.tolist(), log.probabilities[1].tolist()) == ([1, 2], [0.8, 0.2])
    assert "1 is 'red' and 2 is 'blue'" in log.notes[0]


def test_a_tag_is_one_arm_however_it_is_padded_or_composed(tmp_path):
    tags = [[{"_tag": tag}, {"_tag": "x"}] for tag in ("é", " é ", "e\u0301")]
    assert read(tmp_path, offering(*tags), **NO_FLAGS).labels == (1, 2)


@pytest.mark.parametrize(
    ("one", "other"), [({"x": "a"}, {"x": "b"}), ({"a": 1}, {"b": 1}), ({"x": 1}, {"x": 2})]
)
def test_nameless_actions_must_keep_their_places(tmp_path, one, other):
    assert len(read(tmp_path, offering([one, other], [one, other]), **NO_FLAGS)) == 2
    message = refusal(tmp_path, offering([one, other], [other, one]), **NO_FLAGS)
    assert message.startswith("Line 2") and "fixed arms" in message


def test_events_that_are_no_rounds_are_counted(tmp_path):
    content = labelled({}, {"_skipLearn": True, "_label_cost": None}, {"_skipLearn": False})
    log = read(tmp_path, content + '{"RewardValue": 1, "EventId": "x"}\n', **NO_FLAGS)
    assert log.lines.tolist() == [1, 3]
    assert [note.endswith("skipped: 1.") for note in log.notes] == [True, True, False]


def test_a_few_cut_lines_are_skipped_and_counted(tmp_path):
    whole, cut = labelled({}), labelled({})[:40] + "\n"
    log = read(tmp_path, whole + cut + whole, **NO_FLAGS)
    assert log.lines.tolist() == [1, 3] and "1, the first being line 2" in log.notes[0]
    assert "--drop-incomplete" in refusal(tmp_path, (whole + cut) * 2, **NO_FLAGS)
    assert len(read(tmp_path, (whole + cut) * 2, drop_incomplete=True, **NO_FLAGS)) == 2


def test_dsjson_features(tmp_path):
    shared = {"_text": "a b a", "_own": 3, "_ns": {"q": 1}, "u": {"_y": 1, "z": 2}, "v": [4, 5]}
    log = read(tmp_path, labelled({"c": shared}), **NO_FLAGS)
    features = {"c._text.a": 2, "c._text.b": 1, "c.u.z": 2, "c.v[0]": 4, "c.v[1]": 5}
    assert log.X.iloc[0].to_dict() == features


def test_text_features(tmp_path):
    log = read(tmp_path, "1:2:0.5 |a:2 x:3 :4 :5 y y |b :1 |b :2 | cost:7\n", **NO_FLAGS)
    features = {"a.x": 6, "a.0": 8, "a.1": 10, "a.y": 4, "b.0": 3, "c.cost": 7}
    assert (log.X.iloc[0].to_dict(), log.Y.tolist()) == (features, [2])
