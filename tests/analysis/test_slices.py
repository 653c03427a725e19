"""For whom and when."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import scorecard as benchmark
from tests.cli.logs import trial
from torch_adrkte import ExperimentWarning, analyze

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")
EVEN = {"propensity": None, "propensity_of": None, "split": "equal"}


def sides(n_rounds=600, **options):
    return trial(n_rounds=n_rounds, **options).assign(side=np.resize(["left", "right"], n_rounds))


@pytest.mark.parametrize("design", [{}, EVEN])
def test_a_segment_is_what_where_would_select(score, design):
    log = sides(shift=0.5)
    for each in score(log, by="side", **design).to_frame("segments").itertuples():
        (alone,) = score(log, where={"side": each.value}, **design).to_frame().itertuples()
        assert (each.estimate, each.pvalue) == pytest.approx((alone.estimate, alone.mean_pvalue))
        assert each.low < alone.low and each.adjusted_pvalue > each.pvalue


def test_effects_that_cancel_show_in_the_segments(score):
    log = sides(1200)
    log["y"] += (log.arm == "b") * np.where(log.side == "left", 0.35, -0.35)
    card = score(log, by="side")
    assert not card.to_frame().differs[0] and card.pvalue < 0.01
    assert "unevenly by 'side'" in repr(card)
    assert list(np.sign(card.to_frame("segments").estimate)) == [1, -1]


def test_numbers_rare_values_and_blanks_make_segments_that_hold_every_row(score):
    log = trial().assign(
        age=lambda log: (40 + 10 * log.x).round().where(log.index >= 9),
        city=[f"c{row % 40 if row % 2 else row % 4}" for row in range(600)],
        stars=np.resize([10, 2, 1], 600),
    )
    card = score(log, by=["age", "city", "stars"])
    found = dict(list(card.to_frame("segments").groupby("by")))
    assert all(each.n_rounds.sum() == 600 for each in found.values())
    assert [len(found[name]) for name in ("age", "city")] == [5, 12]
    assert list(found["stars"].value) == ["1", "2", "10"]
    assert list(found["age"].iloc[-1][["value", "reason"]]) == ["(missing)", "too few rounds"]
    low, high = map(float, found["age"].value.iloc[0].split(" to "))
    assert found["age"].n_rounds.iloc[0] == log.age.between(low, high).sum()
    assert "quartiles" in repr(card) and "(other)" in repr(card)


def test_a_segment_that_the_arm_moves_people_into_is_not_estimated(score):
    with pytest.warns(ExperimentWarning, match="known before the draw"):
        card = score(trial(shift=2).assign(high=lambda log: log.y > 1), by="high")
    assert card.to_frame("segments").estimate.isna().all()


def test_a_unit_stays_in_the_segment_of_its_first_row(score):
    first = sides(200).assign(user=range(200))
    log = pd.concat([first, first.assign(side="later")])
    assert list(score(log, by="side", unit="user").to_frame("segments").n_rounds) == [200, 200]


def daily(name, seed):
    outcomes, locks_in, _ = benchmark.DRIFT_DESIGNS[name]
    log = benchmark.daily_log(outcomes, np.random.default_rng(seed), locks_in)
    return analyze(log, **benchmark.DAILY, method="online_kte")


def test_an_effect_that_fades_warns_and_is_not_told_by_its_weighted_mean():
    card = daily("fades from +0.5 to -0.2, policy locks in", seed=0)
    (pair,), periods = card.to_frame().itertuples(), card.to_frame("periods")
    assert pair.average == "plain" and pair.estimate < 0
    assert card.to_dict()["contrasts"][0]["mean_test"]["estimate"] > 0
    assert "not steady" in card.doubts[0] and card.reliable
    assert periods.estimate[0] > 0.3 and periods.estimate[2:].mean() < 0
    assert (periods.start[0], periods.n_rounds.sum()) == (pd.Timestamp("2026-03-02"), 10_000)
    text = " ".join(repr(card).split())
    assert "raises" not in text and "unevenly over time" in text[:150]
    assert text.index("means over all rounds") < text.index("means, weighted towards")


@pytest.mark.parametrize("name", [name for name in benchmark.DRIFT_DESIGNS if "steady" in name])
def test_a_steady_effect_seldom_warns(name):
    assert sum(daily(name, seed).to_frame().average[0] == "plain" for seed in range(3)) <= 1


def test_a_fixed_design_has_periods_only_if_it_has_times(score):
    log = trial().assign(t=range(600)).sort_values("y")
    assert score(log, **EVEN).to_frame("periods").empty
    periods = score(log, **EVEN, time="t").to_frame("periods")
    assert (periods.start.iloc[0], periods.end.iloc[-1], periods.n_rounds.sum()) == (0, 599, 600)


def test_the_benchmark_runs(capsys):
    benchmark.main(["family", "--runs", "1"])
    assert "no effect" in capsys.readouterr().out


def test_dates_are_cut_in_order_and_codes_are_not_numbers(score):
    days = pd.date_range("2026-03-01", periods=20, tz="Asia/Tokyo").repeat(30)
    log = trial().assign(day=days, code=[f"{row % 15:03}" for row in range(600)])
    found = score(log, by=["day", "code"]).to_frame("segments")
    assert found.value[0] == "2026-03-01 to 2026-03-05" and list(found.n_rounds[:4]) == [150] * 4
    assert found.value[4] == "000"


def test_a_segment_that_lacks_an_arm_is_a_warning(score):
    log = trial("abc", 1500).assign(side=np.resize(["left", *["right"] * 9], 1500))
    log.loc[log.side == "left", "arm"] = np.resize([*"ab"], 150)
    log.loc[log.side == "left", "p"] = 0.5
    assert any("not on offer" in each for each in score(log, by="side", arms=("c", "a")).doubts)


def test_a_slight_drift_keeps_the_direction_and_the_judgement(score):
    log = trial(n_rounds=2000)
    log["y"] += (log.arm == "b") * np.linspace(1, 2, 2000)
    top = " ".join(repr(score(log, lower_is_better="y")).split())[:300]
    assert "raises the mean" in top and "which is worse" in top and "changes over time" in top


def test_every_pair_is_broken_down(score):
    found = score(sides(1300, labels=range(13)), by="side", control=0).to_frame("segments")
    assert found.estimate.notna().sum() == 24
