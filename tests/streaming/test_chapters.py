"""A log that is analysed in chapters tells what it would have told whole."""

import re

import numpy as np
import pytest
from scipy.stats import kstest, norm

from tests.streaming.logs import N_ROWS, assert_same, bandit, is_in_chapters, save_parts
from torch_adrkte import ExperimentWarning, InputError
from torch_adrkte.simulate.company import KEYWORDS, company_log

pytestmark = pytest.mark.usefixtures("short_chapters")
SHOP = KEYWORDS | {"unit": "none", "action": "arm"}


def only(scorecard):
    (contrast,) = scorecard.to_dict()["contrasts"]
    return contrast


def assert_near(ours, theirs, share=0.25):
    """The estimates differ by a small share of the interval, whose widths are alike."""
    width = np.subtract(theirs["high"], theirs["low"])
    assert np.all(np.abs(np.subtract(ours["estimate"], theirs["estimate"])) < share * width)
    np.testing.assert_allclose(np.subtract(ours["high"], ours["low"]), width, rtol=share)


def test_the_test_the_means_and_the_bands_are_near_those_of_the_whole(score, whole):
    log, asked = bandit(shift=0.2, spread=1.2), {"by": "country", "quantiles": [0.1, 0.5, 0.9]}
    ours, theirs = only(card := score(log, **asked)), only(plain := whole(log, **asked))
    assert is_in_chapters(card) and card.reliable and not card.doubts
    assert ours["statistic"] == pytest.approx(theirs["statistic"], rel=0.15)
    assert ours["counts"] == theirs["counts"]
    for key in ("mean_test", "mean_over_all_rounds", "quantiles"):
        assert_near(ours[key], theirs[key])
    for segments in zip(ours["segments"], theirs["segments"], strict=True):
        assert len({(each["value"], each["n_rounds"]) for each in segments}) == 1
        assert_near(*segments)
    assert sum(each["n_rounds"] for each in ours["periods"]) == N_ROWS
    assert_same(*(each.to_dict()["diagnostics"]["arms"] for each in (card, plain)))


def test_contexts_narrow_the_interval_as_they_do_for_the_whole(score, whole):
    log = bandit(shift=0.1)
    ours, theirs = (only(run(log, context="x"))["mean_test"] for run in (score, whole))
    assert_near(ours, theirs)
    assert ours["high"] - ours["low"] < 0.8 * 2 * norm.ppf(0.975) * (2 * 6.25 / N_ROWS) ** 0.5


@pytest.mark.slow
def test_arms_that_come_and_go_and_metrics_of_every_kind(score, whole, tmp_path):
    log = company_log(10_000, 1, effect=4.0, rng=0)
    card = score(save_parts(log, tmp_path), **SHOP)
    ours, theirs = card.to_frame(), whole(log, **SHOP).to_frame()
    for key in ("metric", "n_rounds"):
        assert list(ours[key]) == list(theirs[key])
    assert list(ours["adjusted_pvalue"] < 0.05) == list(theirs["adjusted_pvalue"] < 0.05)
    assert (ours["adjusted_pvalue"] < 0.05).sum() == 3
    page = card.to_html()
    assert is_in_chapters(card) and "10,000 rounds" in page and "10,000 rounds" in repr(card)


def test_an_outcome_of_several_columns(score, whole):
    log = bandit(spread=1.2).assign(z=np.random.default_rng(1).normal(size=N_ROWS))
    ours, theirs = (only(run(log, metrics=None, outcome=["y", "z"])) for run in (score, whole))
    assert ours["statistic"] == pytest.approx(theirs["statistic"], rel=0.2)
    assert ours["changes"][0]["columns"] == theirs["changes"][0]["columns"] == ["y"]


def test_a_category_and_an_arm_that_appear_in_one_row_are_seen(score, tmp_path):
    log = bandit().assign(p=0.5, arm=np.random.default_rng(1).choice(["new", "old"], N_ROWS))
    log.loc[9001, "country"] = "is"
    asked = {"metrics": "country", "propensity": "p", "propensity_of": "chosen"}
    shares = only(score(save_parts(log, tmp_path), **asked))["shares"]
    assert [each["category"] for each in shares] == ["de", "fr", "is", "us"]
    log.loc[5003, "arm"] = "third"
    with pytest.warns(ExperimentWarning, match="third"):
        assert "3 arms" in repr(score(save_parts(log, tmp_path), **asked))


def test_blank_rows_are_refused_or_counted_even_if_they_fill_a_chapter(score, tmp_path):
    log = bandit(shift=0.2)
    log.loc[3900:6099, "y"] = np.nan
    with pytest.raises(InputError, match="the cell is blank"):
        score(save_parts(log, tmp_path))
    with pytest.warns(ExperimentWarning, match="2,200 of 12,000"):
        answer = score(tmp_path, drop_incomplete=True).to_dict()
    assert (answer["n_rounds"], answer["n_dropped"]) == (9800, 2200) and answer["pvalue"] < 0.01
    kept = score(tmp_path, keep_missing=True).to_dict()
    assert kept["n_rounds"] == N_ROWS and kept["contrasts"][0]["shares"]


@pytest.mark.parametrize(
    "asked",
    [{"where": {"country": ["de", "fr"]}}, {"where": {"country": "de"}}, {"since": "2026-03-03"}],
)
def test_selected_rows_are_analysed_as_a_log_of_their_own(score, tmp_path, asked):
    log = bandit(15_000, shift=0.2)
    kept = log["country"].isin(np.ravel(asked["where"]["country"])) if "where" in asked else None
    rows = log[log["time"] >= "2026-03-03" if kept is None else kept]
    card = score(save_parts(log, tmp_path), **asked)
    assert_same(card, score(log, **asked))
    assert only(card)["statistic"] == pytest.approx(only(score(rows))["statistic"], rel=0.05)
    assert f"kept {len(rows):,} of 15,000 rows" in " ".join(card.to_dict()["notes"])


def test_a_split_that_is_sorted_by_arm_is_not_cut_into_chapters(score, tmp_path):
    log = bandit().assign(arm=np.random.default_rng(1).choice(["new", "old"], N_ROWS))
    asked = {"propensity": None, "split": "equal", "time": None}
    assert is_in_chapters(score(log, **asked))
    for column in ("arm", "y"):
        card = score(save_parts(log.sort_values(column), tmp_path), **asked)
        assert not is_in_chapters(card) and card.reliable


def lost_rows(log):
    return log[(log["arm"] == "new") | (np.random.default_rng(1).random(len(log)) > 0.2)]


def swapped_for_a_while(log):
    p_new = log["p_new"].where(~log.index.isin(range(7000, 7600)), log["p_old"])
    return log.assign(p_new=p_new, p_old=1 - p_new)


def users_who_return_in_later_chapters(log):
    user = np.arange(len(log)) % 3000
    arm = np.random.default_rng(1).choice(["new", "old"], 3000)[user]
    return log.assign(user_id=user, arm=arm, p_new=0.5, p_old=0.5)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lost_rows, "'old'"),
        (swapped_for_a_while, "In the chapter from row"),
        (users_who_return_in_later_chapters, "'user_id'.*--unit"),
    ],
)
def test_the_checks_see_a_faulty_log(score, tmp_path, spoil, words):
    with pytest.warns(ExperimentWarning):
        card = score(save_parts(spoil(bandit()), tmp_path))
    assert is_in_chapters(card) and not card.reliable and re.search(words, card.doubts[0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effect on 'y' is not steady")
def test_level_power_and_coverage(score, monkeypatch):
    monkeypatch.setattr("torch_adrkte.streaming.chapters.CHAPTER_ROWS", 500)
    nulls = [only(score(bandit(2500, seed=seed))) for seed in range(60)]
    assert kstest([each["statistic"] for each in nulls], "norm").pvalue > 0.01
    assert kstest([each["mean_test"]["pvalue"] for each in nulls], "uniform").pvalue > 0.01
    changed = [score(bandit(2500, spread=1.4, seed=seed)).pvalue for seed in range(10)]
    assert np.mean(np.less(changed, 0.05)) >= 0.9


@pytest.mark.parametrize("withheld", [slice(4010), slice(8000, None), slice(0)])
def test_an_arm_that_whole_chapters_lack_is_noticed(score, withheld):
    """With only the drawn arm's probability, those chapters look sound by themselves."""
    n_offered = np.full(N_ROWS, 3)
    n_offered[withheld] = 2
    log = bandit().assign(arm=np.random.default_rng(1).integers(n_offered), p=1 / n_offered)
    asked = {"propensity": "p", "propensity_of": "chosen"}
    if n_offered.min() == 3:
        assert score(log, **asked).reliable
        return
    with pytest.warns(ExperimentWarning):
        card = score(log, **asked)
    assert not card.reliable
    assert re.match(r"Arm 2 was never drawn .*\(4,000 rounds\).*--from", card.doubts[0])
    assert score(log, **asked, arms=[0, 1]).reliable


def test_no_count_of_a_chapter_or_the_sample_passes_for_the_whole_logs(score):
    log = bandit().assign(shop=[f"s{each % 500}" for each in range(N_ROWS)])
    log = log.assign(z=log["y"].mask(log.index.isin([100, 7000])), seen=log["time"])
    answer = score(log, metrics=["y", "z"], keep_missing=True, by=["shop", "seen"]).to_dict()
    (blanks,) = (note for note in answer["notes"] if "no value of 'z'" in note)
    assert re.match(r"In the chapter from .* 1 of 2,000\..* 1 later chapter", blanks)
    (joined,) = (note for note in answer["notes"] if "(other)" in note)
    assert not re.search(r"\d", joined)
    assert answer["contrasts"][0]["segments"][-1]["value"].endswith(str(log["seen"].max()))


@pytest.mark.filterwarnings("ignore:Incomplete rows")
def test_rounds_that_are_too_few_in_their_chapter_are_counted(score):
    log = bandit()
    card = score(log.assign(y=log["y"].mask(log.index > 10_004)), drop_incomplete=True)
    assert "on 10,000 of the 10,005 rows in which both" in " ".join(card.to_dict()["notes"])
    with pytest.raises(InputError, match="share 60 rounds, but no chapter has the 20"):
        score(log.assign(y=log["y"].mask(log.index % 200 > 0)), drop_incomplete=True)
