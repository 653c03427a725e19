"""Public logs, read from the folder that ADRKTE_TEST_DATA names."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from torch_adrkte import SupportError, adr_kte, compare_arms, diagnose, online_kte, policies

DATA = Path(os.environ.get("ADRKTE_TEST_DATA", "")).resolve()
pytestmark = [
    pytest.mark.skipif(not os.environ.get("ADRKTE_TEST_DATA"), reason="ADRKTE_TEST_DATA is unset"),
    pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning"),
]


@pytest.fixture(scope="module")
def oralytics():
    frame = pd.read_csv(DATA / "oralytics" / "oralytics_pilot_data.csv")
    return frame.sort_values("decision_time", kind="stable")


def open_bandit(name):
    frame = pd.read_csv(DATA / "obd" / name).sort_values("timestamp", kind="stable")
    contexts = frame.filter(regex="user_feature|position")
    return frame.click, contexts, frame.item_id, policies.Chosen(frame.propensity_score)


@pytest.mark.parametrize("test", [adr_kte, online_kte])
def test_oralytics_shows_a_planted_effect_and_rarely_one_under_redrawn_actions(oralytics, test):
    Y, X, p = oralytics.quality, oralytics.filter(like="state_"), oralytics.prob
    assert not test(Y, X, oralytics.action, p).diagnostics.doubts
    assert test(Y + 60 * oralytics.action, X, oralytics.action, p).pvalue < 0.001
    draws = np.random.default_rng(0).random((100, len(p))) < p.to_numpy()
    assert np.mean([test(Y, X, A, p).pvalue < 0.05 for A in draws]) <= 0.11


def test_oralytics_mistakes_are_caught(oralytics):
    A, p = oralytics.action, oralytics.prob
    assert diagnose(A, p.where(A == 1, 1 - p)).agreement_pvalue < 1e-3
    assert diagnose(A, 1 - p).agreement_pvalue < 1e-3


def test_thompson_log_answers_for_common_items_and_explains_scarce_ones():
    log = open_bandit("bts_men.csv")
    result = online_kte(*log, arms=(13, 23))
    assert 0 < result.pvalue < 1
    assert result.diagnostics.agreement_pvalue > 1e-3
    with pytest.raises(SupportError, match="arm 5 was drawn in only 24 rounds"):
        online_kte(*log, arms=(13, 5))
    comparison = compare_arms(*log, control=13)
    assert comparison[23, 13].statistic == pytest.approx(result.statistic)
    assert {pair.arms[0] for pair in comparison if not pair.supported} == {5, 12, 25}


def test_uniform_log_supports_every_item():
    comparison = compare_arms(*open_bandit("random_men.csv"), control=0)
    assert [pair.supported for pair in comparison] == [True] * 33
    assert not comparison.diagnostics.doubts
