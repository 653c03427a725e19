"""Public logs, as they were published. They are in the folder that ADRKTE_TEST_DATA names."""

import os
from pathlib import Path

import pandas as pd
import pytest

DATA = Path(os.environ.get("ADRKTE_TEST_DATA", "")).resolve()
pytestmark = pytest.mark.skipif(
    not os.environ.get("ADRKTE_TEST_DATA"), reason="ADRKTE_TEST_DATA is not set"
)
ORALYTICS = "--outcome quality --action action --propensity prob --time decision_time"
OPEN_BANDIT = "--outcome click --action item_id --propensity propensity_score --time timestamp"


def test_oralytics_runs_once_its_probability_is_explained(command):
    argv = ["test", DATA / "oralytics/oralytics_pilot_data.csv", *ORALYTICS.split(), "--json"]
    assert "--propensity-of" in command(*argv).refusal
    found = command(*argv, "--propensity-of", "1", "--context", "state_tod", "state_bias").json
    assert (found["n_rounds"], found["contrasts"][0]["counts"]) == (707, [279, 428])
    assert found["doubts"] == []
    assert "do not agree" in command(*argv, "--propensity-of", "0").json["doubts"][0]


@pytest.mark.parametrize(("name", "has_scarce_items"), [("bts_men", True), ("random_men", False)])
def test_open_bandit_runs(command, name, has_scarce_items):
    argv = ["test", DATA / f"obd/{name}.csv", *OPEN_BANDIT.split(), "--control", "13", "--json"]
    found = command(*argv, "--context", "position", "user_feature_0").json
    supported = {each["arms"][0]: each["supported"] for each in found["contrasts"]}
    assert (found["n_rounds"], len(supported), supported[23]) == (10_000, 33, True)
    assert all(supported.values()) != has_scarce_items


def test_oralytics_draws_anew_for_the_same_people(command):
    argv = ["test", DATA / "oralytics/oralytics_pilot_data.csv", *ORALYTICS.split(), "--json"]
    found = command(*argv, "--propensity-of", "1", "--unit", "user_id").json
    assert (found["reliable"], found["n_units"]) == (True, 9)
    assert "drawn anew in each row" in " ".join(found["notes"])


def test_hillstrom_gives_the_raw_gaps(command):
    flags = "--outcome spend --action segment --split equal --json --control"
    found = command("test", DATA / "hillstrom/hillstrom.csv", *flags.split(), "No E-Mail").json
    gaps = [pair["mean_test"]["estimate"] for pair in found["contrasts"]]
    assert found["reliable"] and gaps == pytest.approx([0.77, 0.42], abs=0.005)


def test_the_work_programme_gives_the_raw_gap_though_sorted_by_arm(command):
    pd.read_stata(DATA / "nsw/nsw_mixtape.dta").to_csv("nsw.csv", index=False)
    flags = "--outcome re78 --action treat --split 1=0.416 0=0.584 --json"
    found = command("test", "nsw.csv", *flags.split()).json
    assert found["reliable"]
    assert found["contrasts"][0]["mean_test"]["estimate"] == pytest.approx(1794, abs=0.5)


def test_the_dsjson_sample_is_too_short(command):
    assert "23 rounds are too few" in command("test", DATA / "vw/dsjson_cb.json").refusal


def test_oralytics_evidence_is_all_in_the_first_week(command):
    argv = ["monitor", DATA / "oralytics/oralytics_pilot_data.csv", "--state", "state"]
    flags = [*ORALYTICS.split(), "--propensity-of", 1, "--min-propensity", 0.2, "--context"]
    contexts = [f"state_{name}" for name in ("tod", "b_bar", "a_bar", "app_engage", "bias")]
    text = command(*argv, *flags, *contexts).text
    assert "reached 20 at round 94 (line 189, 2023-03-16 23:00:00), peaked at 34.5" in text
    assert "has fallen to 2.05. The rejection stands" in text and "has faded or changed" in text
    periods = command(*argv, "--json").json["direction"]["periods"]
    assert [period["way"] for period in periods] == ["higher", "unclear"]
