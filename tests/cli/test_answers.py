"""The command gives the library's numbers, and says what they mean."""

import re

import numpy as np
import pytest

from tests.cli.logs import trial
from torch_adrkte import adr_kte, compare_arms, mean_test, online_kte, policies, simulate


@pytest.mark.parametrize("test", [online_kte, adr_kte])
def test_json_holds_the_library_s_numbers(analyse, test):
    log = trial(shift=0.3, chances=[0.3, 0.7])
    found = analyse(log, "--context", "x", "--json", "--method", test.__name__).json
    rounds = (log.y, log[["x"]], log.arm, policies.Chosen(log.p))
    expected, means = test(*rounds), mean_test(*rounds)
    (contrast,) = found["contrasts"]
    assert (found["n_rounds"], found["method"], contrast["arms"]) == (
        600,
        test.__name__,
        ["b", "a"],
    )
    assert contrast["statistic"] == pytest.approx(expected.statistic)
    assert contrast["pvalue"] == contrast["adjusted_pvalue"] == pytest.approx(expected.pvalue)
    shown = [contrast["mean_test"][key] for key in ("low", "high", "pvalue")]
    assert shown == pytest.approx([*means.confidence_interval(), means.pvalue])


@pytest.mark.parametrize(
    ("flags", "pairs"),
    [
        ((), [["b", "a"], ["c", "a"], ["c", "b"]]),
        (("--control", "B"), [["a", "b"], ["c", "b"]]),
        (("--arms", "a", "c"), [["a", "c"]]),
    ],
)
def test_flags_choose_the_pairs(analyse, flags, pairs):
    found = analyse(trial("abc"), "--json", *flags).json
    assert [contrast["arms"] for contrast in found["contrasts"]] == pairs


def test_a_control_comes_second_of_two_arms(analyse):
    assert analyse(trial((0, 1)), "--json", "--control", "1").json["contrasts"][0]["arms"] == [0, 1]


@pytest.mark.parametrize("adjustment", ["holm", "bh"])
def test_many_pairs_are_adjusted_and_their_intervals_widened(analyse, adjustment):
    log = trial("abc", shift=0.4)
    contrasts = analyse(log, "--json", "--adjustment", adjustment).json["contrasts"]
    rounds = (log.y, None, log.arm, policies.Chosen(log.p))
    comparison = compare_arms(*rounds, method="omnibus_kte", adjustment=adjustment)
    expected = [pair.adjusted_pvalue for pair in comparison]
    assert [each["adjusted_pvalue"] for each in contrasts] == pytest.approx(expected)
    means, shown = mean_test(*rounds, arms=("c", "a")), contrasts[1]["mean_test"]
    assert shown["low"] == pytest.approx(means.confidence_interval(1 - 0.05 / 3).low)
    assert shown["adjusted_pvalue"] == pytest.approx(3 * means.pvalue)


def test_a_difference_in_shape_is_placed_in_both_tails(analyse):
    text = analyse(trial(split=2)).text
    assert "Arms 'b' and 'a' differ in the distribution of 'y' (p < 0.0001)" in text
    assert re.search(r"Outcomes of -[\d.]+ or less are more common under arm 'b'", text)
    assert re.search(r"Outcomes above [\d.]+ are more common under arm 'b'", text)
    assert "No evidence that the means differ" in text


def test_the_shares_quoted_are_the_log_s(analyse):
    log = trial(n_rounds=3000, shift=-1)
    log["y"] = (log.y > 1).astype(int)
    sentence = r"Outcomes of 1 are more common under arm 'a': ([\d.]+)% against ([\d.]+)%"
    shares = [*map(float, re.search(sentence, analyse(log).text).groups())]
    assert shares == pytest.approx((100 * log.groupby("arm").y.mean()).tolist(), abs=1.5)


def test_no_evidence_is_not_no_effect(analyse):
    text = analyse(trial()).text
    assert "No evidence that arms 'b' and 'a' differ" in text
    assert "does not show that the arms are alike" in text and "leaves room" in text
    assert "no effect" not in text.lower()


def test_a_constant_outcome_gives_strict_json_and_one_note(analyse):
    found = analyse(trial().assign(y=7), "--json").json
    assert found["contrasts"][0]["pvalue"] == 1
    assert found["notes"] == [
        "The outcome is constant, so the log holds no evidence of a difference."
    ]


def test_several_outcomes_have_no_means_or_quantiles(analyse):
    log = trial(split=2).assign(z=np.arange(600) % 7)
    (contrast,) = analyse(log, "--outcome", "z", "--json").json["contrasts"]
    assert contrast["pvalue"] < 1e-4 and contrast["mean_test"] is contrast["quantiles"] is None
    text = analyse(log, "--outcome", "z").text
    assert "joint distribution of 'y' and 'z'" in text and "no test of means" in text
    line = int(re.search(r"set arm 'b' apart are at line (\d+)", text)[1])
    assert log.arm[line - 2] == "b" and abs(log.y[line - 2]) > 2


def test_a_matrix_is_recycled_by_the_split_test(command):
    log = simulate.run(simulate.Synthetic(scenario="III"), simulate.EpsilonGreedy(), 200, rng=0)
    np.savez("log.npz", Y=log.Y, X=log.X, A=log.A, pi_matrix=log.pi_matrix())
    (contrast,) = command("test", "log.npz", "--method", "adr_kte", "--json").json["contrasts"]
    expected = adr_kte(log.Y, log.X, log.A, log.pi_matrix())
    assert contrast["statistic"] == pytest.approx(expected.statistic)


def test_the_printout_stays_short_with_34_arms(analyse):
    chances = np.array([1] * 22 + [30] * 12) / 382
    run = analyse(trial(range(34), 3000, shift=2, chances=chances))
    lines = run.out.splitlines()
    assert run.status == 0 and len(lines) < 55 and max(map(len, lines)) <= 100
    assert "11 of the 66 pairs tested differ" in run.text and "Arm 33 differs from arms" in run.text
    assert "495 of 561 pairs could not be tested" in run.text
    assert re.search(r"Arm 0 was drawn in only \d+ rounds", run.text)


def test_untested_pairs_stay_in_the_json(analyse):
    contrasts = analyse(trial(range(10), 100), "--json").json["contrasts"]
    assert len(contrasts) == 45
    assert all(each["pvalue"] == 1 and "drawn in only" in each["reason"] for each in contrasts)
    assert "No pair of arms could be tested" in analyse(trial(range(10), 100)).text


def test_wrong_probabilities_overrule_the_verdict(analyse):
    log = trial(shift=2).assign(p=0.1)
    assert analyse(log).out.split("\n\n")[1].startswith("Do not rely on this result")
    run = analyse(log, "--json")
    assert "do not agree" in run.json["doubts"][0] and "do not agree" in run.err


def test_poor_overlap_and_dropped_rows_are_doubts(analyse):
    log = trial(chances=[0.99, 0.01])
    log.loc[5, "y"] = np.nan
    found = analyse(log, "--drop-incomplete", "--json").json
    assert (found["n_rounds"], found["n_dropped"]) == (599, 1)
    dropped, overlap = found["doubts"]
    assert "may bias" in dropped and "Arm 'b'" in overlap


@pytest.mark.parametrize(("n_clicks", "n_doubts"), [(3, 1), (30, 0)])
def test_a_handful_of_clicks_is_a_doubt(analyse, n_clicks, n_doubts):
    log = trial().assign(y=np.arange(600) % (600 // n_clicks) == 7)
    doubts = analyse(log, "--json").json["doubts"]
    assert sum(f"is 0 in all but {n_clicks} rounds" in doubt for doubt in doubts) == n_doubts


def test_labels_cannot_steer_the_terminal(analyse):
    labels = ("\x1b[2Jred", "two\nlines", "\u202eback\x07")
    run = analyse(trial(labels, shift=2))
    assert run.status == 0 and run.out.replace("\n", "").isprintable()
    assert all(shown in run.out for shown in (r"\x1b[2Jred", r"\u202eback\x07"))


def test_the_demo_finds_what_means_miss_and_its_command_repeats_it(command, tmp_path):
    demo = command("demo", "--save", "log.csv")
    assert demo.status == 0 and "A test of means alone finds no evidence" in demo.text
    assert "differ in the distribution" in (tmp_path / "adr-kte-demo.html").read_text("utf-8")
    again = command(*demo.out.splitlines()[-1].split()[1:])
    assert again.out.partition("\n\n")[2] in demo.out and "more common" in again.out


def test_info_names_the_back_ends(command):
    assert re.search(r"back end tiled +available", command("info").out)
    assert set(command("info", "--json").json["backends"]) == {"dense", "tiled", "keops"}


def test_the_plain_demo_is_a_shops_scorecard(command):
    text = command("demo", "--rounds", 1000).text
    assert "5 arms, 3 metrics" in text and "--metrics revenue latency_ms exit_page" in text
    assert "which is better" in text and "which is worse" in text
