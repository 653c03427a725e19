"""Ordinary experiments, from the file to the verdict."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.logs import trial

EQUAL = "--outcome y --action arm --split equal"


@pytest.fixture
def test(command):
    def run(frame, flags):
        frame.to_csv("log.csv", index=False)
        return command("test", "log.csv", *flags.split())

    return run


def returning(name="user_id", n_users=150):
    """No effect. Users keep their arm, and differ from each other."""
    rng = np.random.default_rng(0)
    users = trial(n_rounds=n_users).assign(**{name: lambda frame: "u" + frame.index.astype(str)})
    rows = users.iloc[rng.integers(n_users, size=10 * n_users)]
    return rows.assign(y=rows["y"] + 0.3 * rng.normal(size=len(rows)))


def assert_unreliable(test, frame, flags, words):
    run = test(frame, f"{flags} --report r.html")
    headline = run.text.partition("Do not rely on this result: ")[2].partition("Taken at")[0]
    assert words in headline, run.text
    assert "Do not rely on this result" in Path("r.html").read_text(encoding="utf-8")
    assert test(frame, f"{flags} --json").json["reliable"] is False
    return run.text


@pytest.mark.parametrize("name", ["user_id", "k"])
def test_users_who_keep_their_arm(test, name):
    frame = returning(name)
    assert "--unit none" in assert_unreliable(test, frame, EQUAL, f"once for each '{name}'")
    found = test(frame, f"{EQUAL} --unit {name} --json").json
    assert (found["reliable"], found["n_rounds"], found["n_units"]) == (True, 1500, 150)
    assert found["contrasts"][0]["pvalue"] > 0.05
    means = frame.groupby(["arm", name])["y"].mean().groupby("arm").mean()
    assert found["contrasts"][0]["mean_test"]["means"] == pytest.approx(means[["b", "a"]].tolist())
    by_row = test(frame, f"{EQUAL} --unit {name} --weighting row --json").json["contrasts"][0]
    assert by_row["mean_test"]["means"][0] == pytest.approx(frame["y"][frame["arm"] == "b"].mean())


@pytest.mark.parametrize("kind", ["strays", "after flags", "decimal ids"])
def test_units_are_found_in_untidy_files(test, kind):
    frame, name = returning().reset_index(drop=True), "user_id"
    if kind == "strays":
        frame.loc[::25, "arm"] = frame["arm"].map({"a": "b", "b": "a"})
        assert "keep one of its stages" in test(frame, f"{EQUAL} --unit user_id").refusal
    elif kind == "after flags":
        flags = {f"is_{letter}": frame.index % 2 for letter in "abcdefghij"}
        frame = frame.assign(**flags)
        frame[name := "k"] = frame.pop("user_id")
    else:
        frame[name := "visitor"] = frame.pop("user_id").str[1:] + ".1700000002"
    assert_unreliable(test, frame, EQUAL, f"once for each '{name}'")


def test_each_user_s_totals(test):
    rng = np.random.default_rng(0)
    frame = trial(n_rounds=300).assign(uid=range(300), n=rng.integers(1, 40, 300))
    frame["y"] = rng.binomial(frame["n"], rng.beta(1, 3, 300))
    assert_unreliable(test, frame, f"{EQUAL} --out-of n", "once for each 'uid'")
    found = test(frame, f"{EQUAL} --out-of n --unit uid --json").json
    rates = (frame["y"] / frame["n"]).groupby(frame["arm"]).mean()
    assert (found["reliable"], found["n_units"]) == (True, 300)
    assert found["contrasts"][0]["mean_test"]["means"] == pytest.approx([rates["b"], rates["a"]])


def test_a_named_unit_is_believed_over_a_column_with_no_telling_name(test):
    frame = returning()
    frame["k"] = frame["arm"] + (frame.index % 25).astype(str)
    found = test(frame, f"{EQUAL} --unit user_id --json").json
    assert found["reliable"] and "'k'" in " ".join(found["notes"])


def test_with_units_it_is_each_one_s_share_of_blanks_that_counts(test):
    rng, flags = np.random.default_rng(0), f"{EQUAL} --unit user_id --drop-incomplete"
    users = trial(n_rounds=800).rename_axis("user_id").reset_index()
    busier = users.loc[users.index.repeat(np.where(users["arm"] == "b", 8, 2))]
    busier.loc[rng.random(len(busier)) < 0.1, "y"] = np.nan
    assert test(busier, f"{flags} --json").json["reliable"]
    slower = users.loc[np.arange(4000) % 100]
    slower.loc[rng.random(4000) < np.where(slower["arm"] == "b", 0.3, 0.15), "y"] = np.nan
    assert_unreliable(test, slower, flags, "fall mostly on arm 'b'")


def test_visits_are_not_the_units_if_users_are(test):
    frame = returning()
    frame["visit"] = frame["user_id"] + np.resize(["a", "b", "c"], 1500)
    assert_unreliable(test, frame, f"{EQUAL} --unit visit", "once for each 'user_id'")


def test_columns_that_follow_from_the_arm_are_no_units(test):
    frame = trial()
    frame["variant"] = frame["arm"].str.upper()
    frame["creative_id"] = frame["arm"] + (frame.index % 30).astype(str)
    found = test(frame, f"{EQUAL} --json").json
    assert found["reliable"] and "'creative_id'" in " ".join(found["notes"])
    frame = frame.rename(columns={"creative_id": "k"})
    assert not test(frame, f"{EQUAL} --json").json["reliable"]
    assert test(frame, f"{EQUAL} --unit none --json").json["reliable"]


def test_the_monitor_warns_of_units_too(command):
    returning().to_csv("log.csv", index=False)
    argv = "monitor", "log.csv", *EQUAL.split(), "--arms", "b", "a", "--json", "--state"
    found = command(*argv, "rows.state")
    assert '"reliable": false' in found.out and "'user_id'" in found.out
    assert '"reliable": true' in command(*argv, "units.state", "--unit", "user_id").out


def test_lost_rows(test):
    frame = trial(n_rounds=20_000).assign(day=lambda frame: frame.index // 400)
    kept = frame[(frame["arm"] == "a") | (frame.index % 10 > 0)]
    assert_unreliable(test, kept, f"{EQUAL} --time day", "missing from arm 'b'")


def test_a_pause_in_a_fixed_design(test):
    frame = trial(n_rounds=3000).assign(day=lambda frame: frame.index // 100)
    frame.loc[frame["day"].between(10, 12), "arm"] = "a"
    flags = f"{EQUAL} --time day"
    assert "--until" in assert_unreliable(test, frame, flags, "where 'day' is from 10 to 12")
    assert test(frame, f"{flags} --from 13 --json").json["reliable"]


def test_an_arm_that_a_segment_never_gets(test):
    frame = trial("abc", 3000).assign(plan=np.resize(["vip"] + 11 * ["std"], 3000))
    is_vip = frame["plan"] == "vip"
    frame.loc[is_vip, "arm"] = np.random.default_rng(1).choice(["a", "b"], is_vip.sum())
    frame = frame.assign(p=np.where(is_vip, 1 / 2, 1 / 3), y=frame["y"] + 4 * is_vip)
    flags = "--outcome y --action arm --propensity p --propensity-of chosen --arms c a"
    words = "arm 'c' was never drawn where 'plan' is 'vip'"
    assert "--where" in assert_unreliable(test, frame, f"{flags} --context plan", words)
    found = test(frame, f"{flags} --where plan=std --json").json
    assert found["reliable"] and found["contrasts"][0]["pvalue"] > 0.05


def test_timeouts(test):
    frame = trial(n_rounds=1200)
    frame.loc[(frame["arm"] == "b") & (frame["y"] > 1), "y"] = np.nan
    assert "--keep-missing" in test(frame, EQUAL).refusal
    flags = f"{EQUAL} --drop-incomplete"
    assert "--keep-missing" in assert_unreliable(test, frame, flags, "fall mostly on arm 'b'")
    found = test(frame, f"{EQUAL} --keep-missing --json --report r.html").json
    (pair,), lost = found["contrasts"], frame["y"][frame["arm"] == "b"].isna().mean()
    assert found["reliable"] and pair["pvalue"] < 1e-6 and pair["mean_test"] is None
    assert pair["shares"][-1]["category"] == "(missing)"
    assert pair["shares"][-1]["shares"] == pytest.approx([lost, 0])


def test_an_arm_that_is_all_blanks(test):
    frame = trial()
    frame.loc[frame["arm"] == "b", "y"] = np.nan
    assert "Every row of arm 'b' has a blank" in test(frame, f"{EQUAL} --drop-incomplete").refusal


def test_blanks_on_both_arms_are_no_fault(test):
    frame = trial()
    frame.loc[::7, "y"] = np.nan
    assert test(frame, f"{EQUAL} --drop-incomplete --json").json["reliable"]


def test_a_file_without_probabilities(test):
    frame = trial(shift=0.8)[["arm", "y"]].sort_values("arm")
    refusal = test(frame, "--outcome y --action arm").refusal
    assert "--split equal" in refusal and "bandit" in refusal
    found, means = test(frame, f"{EQUAL} --json").json, frame.groupby("arm")["y"].mean()
    assert found["reliable"] and found["contrasts"][0]["pvalue"] < 1e-6
    assert found["contrasts"][0]["mean_test"]["estimate"] == pytest.approx(means["b"] - means["a"])


def test_a_ramp_from_zero(test):
    frame = trial(n_rounds=800)
    frame.loc[:199, ["arm", "p"]] = "a", 1.0
    flags = "--outcome y --action arm --propensity p --propensity-of chosen"
    assert "on the 600 of 800 rows" in test(frame, flags).text
    found = test(frame, f"{flags} --json").json
    assert (found["reliable"], found["contrasts"][0]["n_rounds"]) == (True, 600)


def test_each_stage_of_a_design_has_its_own_split(test):
    frame = pd.concat([trial("ab").assign(day=1), trial("abc").assign(day=2)])
    assert_unreliable(test, frame, f"{EQUAL} --time day", "arm 'c' was never drawn")
    for flags in ("equal --until 1", "a=0.5 b=0.5 --until 1", "equal --from 2"):
        found = test(frame, f"--outcome y --action arm --time day --json --split {flags}").json
        assert found["reliable"]


def test_outcomes_that_look_like_numbers(test):
    frame = trial()
    scale = frame.assign(y=np.resize(["1", "2", "2", "3+"], 600))
    assert len(test(scale, f"{EQUAL} --json").json["contrasts"][0]["shares"]) == 3
    timed = frame.assign(y=[f"{row % 60} ms" for row in range(600)])
    assert "without their unit" in test(timed, EQUAL).refusal


def test_daily_totals(test):
    frame = pd.DataFrame({"arm": [*"abab"], "y": [50, 90, 60, 70], "n": [1000, 990, 980, 1010]})
    found = test(frame, f"{EQUAL} --out-of n --json").json
    assert found["n_rounds"] == 3980
    assert found["contrasts"][0]["mean_test"]["means"] == pytest.approx([160 / 2000, 110 / 1980])
    frame.loc[1, "y"] = None
    assert "for every arm" in test(frame, f"{EQUAL} --out-of n --keep-missing").refusal


def test_categories_with_gaps_in_their_contexts(test):
    frame = trial(shift=1.0)
    frame["y"] = np.array(["none", "<b>basic</b>", "pro"])[np.digitize(frame["y"], [0, 1])]
    shares = test(frame, f"{EQUAL} --json").json["contrasts"][0]["shares"]
    table = pd.crosstab(frame["y"], frame["arm"], normalize="columns")
    assert [each["category"] for each in shares] == table.index.tolist()
    assert np.array([each["shares"] for each in shares]) == pytest.approx(table[["b", "a"]].values)
    frame.loc[::9, "x"] = np.nan
    text = test(frame, f"{EQUAL} --context x --report r.html").text
    assert "600 rounds" in text and "'pro'" in text and "median" in text
    page = Path("r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;basic" in page and "<b>basic" not in page
