"""Public logs, as they are published, against pandas and json."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from torch_adrkte.readers import read_log

FOLDER = Path(os.environ.get("ADRKTE_TEST_DATA", ""))
pytestmark = pytest.mark.skipif(not FOLDER.parts, reason="ADRKTE_TEST_DATA is not set")


def test_oralytics():
    path = FOLDER / "oralytics" / "oralytics_pilot_data.csv"
    log = read_log(
        path,
        outcome="quality",
        action="action",
        propensity="prob",
        propensity_of="1",
        context=["state_b_bar", "user_id"],
        time="decision_time",
    )
    frame = pd.read_csv(path)
    frame = frame.sort_values("decision_time", kind="stable")
    assert (len(log), log.labels) == (707, (0, 1))
    np.testing.assert_array_equal(log.lines, frame.index + 2)
    np.testing.assert_array_equal(log.Y, frame.quality)
    np.testing.assert_array_equal(log.A, frame.action)
    np.testing.assert_allclose(log.probabilities[:, 1], frame.prob, rtol=1e-12)
    np.testing.assert_allclose(log.X.state_b_bar, frame.state_b_bar, rtol=1e-12)
    assert log.X.user_id.tolist() == frame.user_id.tolist()


@pytest.mark.parametrize(("name", "clicks"), [("bts_men.csv", 69), ("random_men.csv", 46)])
def test_open_bandit(name, clicks):
    path = FOLDER / "obd" / name
    log = read_log(
        path,
        outcome="click",
        action="item_id",
        propensity="propensity_score",
        context=["user_feature_0", "position"],
        time="timestamp",
    )
    frame = pd.read_csv(path).iloc[log.lines - 2]
    assert (len(log), log.kind, log.labels) == (10_000, "chosen", tuple(range(34)))
    assert log.Y.sum() == clicks
    np.testing.assert_array_equal(log.A, frame.item_id)
    np.testing.assert_allclose(log.probabilities, frame.propensity_score, rtol=1e-12)
    assert log.X.user_feature_0.tolist() == frame.user_feature_0.tolist()


def test_dsjson():
    path = FOLDER / "vw" / "dsjson_cb.json"
    log = read_log(path)
    events = [json.loads(line) for line in path.read_text().splitlines()]
    assert (len(log), log.labels) == (23, (1, 2, 3, 4))
    assert log.A.tolist() == [event["_label_Action"] for event in events]
    assert log.Y.tolist() == [event["_label_cost"] for event in events]
    for row, event in zip(log.probabilities, events, strict=True):
        assert row[np.subtract(event["a"], 1)].tolist() == event["p"]


def test_stata():
    path = FOLDER / "nsw" / "nsw_mixtape.dta"
    log = read_log(path, outcome="re78", action="treat", split={1: 185 / 445, 0: 260 / 445})
    assert (len(log), log.A.sum()) == (445, 185)
    assert log.Y[log.A == 1].mean() - log.Y[log.A == 0].mean() == pytest.approx(1794, abs=0.5)
