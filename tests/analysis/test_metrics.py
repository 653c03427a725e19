"""Many metrics under one adjustment, and what is said of each."""

import re

import numpy as np
import pytest

from tests.cli.logs import trial
from tests.report.test_page import Page
from torch_adrkte import InputError, mean_test
from torch_adrkte.analysis.close_ups import lift_of
from torch_adrkte.inference.comparison import adjust

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")


def words(card):
    return " ".join(repr(card).split())


@pytest.mark.parametrize("adjustment", ["holm", "bh"])
def test_each_metric_is_tested_alone_under_one_adjustment(score, adjustment):
    log = trial("abc", 300, shift=0.5)
    both = score(log, metrics=["y", "x"], control="a", adjustment=adjustment).to_frame()
    alone = [p for name in "yx" for p in score(log, metrics=name, control="a").to_frame().pvalue]
    assert list(both.metric) == [*"yyxx"] and list(both.pvalue) == alone
    assert list(both.adjusted_pvalue) == pytest.approx(adjust(alone, adjustment))


def test_weighted_holm_passes_on_the_share_of_what_it_rejects():
    found = adjust([0.01, 0.004, 0.5], "holm", weights=[6, 1, 1])
    assert found == pytest.approx([0.01 * 8 / 6, 0.01 * 8 / 6, 0.5])


def test_a_blank_drops_its_row_for_that_metric_alone(score):
    log = trial(n_rounds=200).assign(x=lambda log: log.x.where(log.index >= 20))
    found = score(log, metrics=["x", "y"], drop_incomplete=True).to_dict()
    assert [each["n_rounds"] for each in found["contrasts"]] == [180, 200]
    assert (found["n_rounds"], found["n_dropped"]) == (200, 20)


def test_the_shops_findings_are_the_true_ones(shop):
    found = shop.to_frame().query("differs")
    true = [("revenue", "checkout"), ("latency_ms", "ranker"), ("exit_page", "banner")]
    assert list(zip(found.metric, found.arm, strict=True)) == true
    assert shop.reliable and not shop.doubts and shop.pvalue == found.adjusted_pvalue.min()
    assert [each["kind"] for each in shop.to_dict()["metrics"]] == [
        "amount",
        "long tail",
        "categories",
    ]
    top = words(shop).partition("Metric 'revenue'")[0]
    assert re.search(
        r"'checkout' raises the mean of 'revenue' by [\d.]+ \(\+.*which is better", top
    )
    assert re.search(r"'ranker' raises the .* of 'latency_ms' .*which is worse", top)
    assert "raises the share of 'cart'" in top and "unevenly by 'device'" in top


def test_each_kind_of_metric_gets_its_views(shop, tmp_path):
    shop.to_html(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    expected = {"Amounts above 0", "The upper tail", "Each arm's shares", "The effect over time"}
    assert expected <= set(page.pictures) and "This is descriptive" in page.text
    assert any("Mar" in text for text in page.pictures["The effect over time"])
    assert "median 0 0" not in page.text


def test_every_arm_has_its_mean_and_lift(score):
    log = trial("abc", shift=1).assign(y=lambda log: log.y + 10)
    arms = score(log, propensity=None, propensity_of=None, split="equal", control="b").to_frame(
        "arms"
    )
    raw = log.groupby("arm").y.agg(["mean", "sem"]).loc[arms.arm]
    assert list(arms.arm) == [*"bac"] and list(arms["mean"]) == pytest.approx(list(raw["mean"]))
    assert list(arms.mean_high - arms["mean"]) == pytest.approx(list(2.241 * raw["sem"]), rel=0.02)
    assert list(arms.lift[1:]) == pytest.approx(list(raw["mean"][1:] / raw["mean"]["b"] - 1))
    assert score(log.assign(y=log.y - 10), control="b").to_frame("arms").lift.isna().all()


def test_a_lifts_interval_covers_and_agrees_with_the_differences():
    held = []
    for rng in map(np.random.default_rng, range(200)):
        A = rng.integers(2, size=120)
        means = mean_test(rng.exponential(1 + A / 2), None, A, 0.5)
        lift = lift_of(means, 0.9)
        assert (lift.low > 0) == (means.confidence_interval(0.9).low > 0)
        held.append(lift.low < 0.5 < lift.high)
    assert 0.85 < np.mean(held) < 0.96


@pytest.mark.parametrize(
    ("shift", "options", "said"),
    [
        (1, {}, "raises"),
        (-1, {}, "lowers"),
        (1, {"lower_is_better": "y"}, "which is worse"),
        (-1, {"lower_is_better": "Y"}, "which is better"),
    ],
)
def test_a_change_is_good_or_bad_only_if_the_user_said_which_is_which(score, shift, options, said):
    text = words(score(trial(n_rounds=200, shift=shift), **options))
    assert said in text and bool(re.search("better|worse", text)) == bool(options)


def test_a_change_of_spread_alone_is_told_by_its_percentiles(score):
    text = words(score(trial(n_rounds=1500, split=2), higher_is_better="y"))
    assert re.search(r"spreads out 'y' against arm 'a': it moves its \w+ percentile by -", text)
    assert "better" not in text


def test_a_rate_is_never_negative(score):
    # Arm b has no success, and the regression on x overshoots.
    for rng in map(np.random.default_rng, range(20)):
        log = trial(n_rounds=200).assign(x=rng.normal(size=200))
        card = score(log.assign(y=(log.x > 1) & (log.arm == "a")), context="x")
        if (
            card.to_frame()["mean"][0]
            == 0
            > card.to_frame().estimate[0] + card.to_frame().against_mean[0]
        ):
            break
    arms = card.to_frame("arms")
    assert card.to_frame()["mean"][0] == 0 <= arms.mean_low.min() and arms.lift_low.min() == -1
    assert not re.search(r"-[\d.]+% under", words(card)) and "That limit is shown" in words(card)


def test_quantiles_past_the_logs_support_are_called_so(score):
    card = score(trial(n_rounds=3000, shift=1), quantiles=[0.5, 0.99, 0.9999])
    found = card.to_frame("quantiles")
    assert list(found.level) == [0.5, 0.99, 0.9999]
    assert list(np.isfinite(found.high - found.low)) == [True, True, False]
    assert "too few rounds for the 99.99th" in words(card)
    assert any("99.99% quantile" in note for note in card.to_dict()["notes"])


def test_a_share_of_some_outcomes_is_never_judged(score):
    log = trial(n_rounds=1000)
    log.loc[(log.arm == "b") & (log.x > 0.8), "y"] = np.nan
    text = words(score(log, keep_missing=True, higher_is_better="y"))
    assert "raises the share of '(missing)'" in text and not re.search("better|worse", text)


def test_a_tail_and_a_mean_that_part_ways_are_both_told_and_not_judged(score):
    log, z = trial(n_rounds=20_000), np.random.default_rng(1).normal(size=20_000)
    log["y"] = np.exp(np.where(log.arm == "b", 2.5 + 1.1 * z, 3.1 + 0.6 * z))
    text = words(score(log, higher_is_better="y"))
    assert re.search("lowers the mean .* but raises the 99", text[:300])
    assert not re.search("better|worse", text)


def test_harm_is_not_crowded_out(score):
    log = trial("abcdefg", 2100)
    log["y"] += log.arm.map({"a": 0, "g": -0.6}).fillna(2)
    assert re.search(
        "'g' lowers .* worse", words(score(log, control="a", higher_is_better="y"))[:500]
    )


def test_an_arm_is_the_control_only_if_named(score):
    log = trial(("new", "old"), 100)
    assert re.search(r"new .* baseline", repr(score(log)))
    assert re.search(r"old .* control", repr(score(log, control="old")))


def test_a_metric_with_too_few_rows_is_named(score):
    log = trial("abc")
    options = {"metrics": ["y", "x"], "drop_incomplete": True}
    card = score(log.assign(x=log.x[:36]), **options)
    assert "Only 36 rows have a value of 'x'" in card.doubts[-1] and "or 'x'" not in words(card)
    with pytest.raises(InputError, match="rows that have 'x'"):
        score(log.assign(x=log.x[:16]), **options)


def test_a_refund_leaves_revenue_its_lift(score):
    log = trial().assign(y=lambda log: log.y.clip(0).where(log.index > 0, -5))
    (metric,) = score(log).to_dict()["metrics"]
    assert metric["kind"] == "amount" and metric["arms"][1]["lift"] is not None
