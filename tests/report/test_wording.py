import math
from dataclasses import replace

import pytest

from tests.cli.logs import trial
from torch_adrkte import analyze
from torch_adrkte.report.amounts import ordinal
from torch_adrkte.report.numerals import against, number, percent, points, pvalue, signed
from torch_adrkte.report.places import describe
from torch_adrkte.report.verdict import verdict
from torch_adrkte.text import listing


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(0.123456), "0.123"),
        (number(1234567.8), "1,234,568"),
        (number(1e9 + 0.00526, scale=0.001), "1,000,000,000.00526"),
        (number(-0.0001, scale=1), "0.00"),
        (number(1.2345e-12), "1.23e-12"),
        (number(-math.inf), "unbounded"),
        (percent(0.314), "31%"),
        (percent(0.0042), "0.42%"),
        (percent(0.9958), "99.58%"),
        (against(0.1812, 0.1779), "18.12% against 17.79%"),
        (against(0.31, 0.11), "31% against 11%"),
        (against(0.0, 0.004), "0.00% against 0.40%"),
        (signed("0.00"), "0.00"),
        (signed("0.5"), "+0.5"),
        (ordinal(0.01), "1st percentile"),
        (ordinal(0.12), "12th percentile"),
        (ordinal(0.999), "99.9th percentile"),
        (points(0.0999, math.floor), "9.9"),
        (points(0.2001, math.ceil), "21"),
        (points(1.0, math.ceil), "100"),
        (pvalue(0.0504), "0.0504"),
        (pvalue(0.0), "< 0.0001"),
        (listing(["a"]), "a"),
        (listing([*"abcde"], limit=3), "a, b and 3 more"),
    ],
)
def test_spelling(text, expected):
    assert text == expected


@pytest.fixture(scope="module")
def overview():
    columns = {"metrics": "y", "action": "arm", "propensity": "p"}
    return analyze(trial(shift=1), **columns, method="online_kte")._overview


@pytest.fixture
def shifted(overview):
    return overview.metrics[0]


def test_means_and_bands_that_disagree_with_the_kernel_test_are_a_second_look(overview, shifted):
    (close_up,) = shifted.leading
    pair = replace(close_up.pair, pvalue=0.2, adjusted_pvalue=0.2)
    close_up = replace(close_up, pair=pair)
    comparison = replace(shifted.comparison, contrasts=(pair,))
    findings = replace(shifted, comparison=comparison, leading=(close_up,))
    tone, headline, _, _, detail, _ = verdict(replace(overview, metrics=(findings,)))
    assert tone == "open" and headline.startswith("The kernel test finds no evidence")
    assert "the means differ" in detail and "false alarm" in detail
    assert describe(findings, close_up)[0].startswith("A second look")


def test_a_difference_that_the_bands_cannot_place_gets_a_hint(shifted):
    (close_up,) = shifted.leading
    close_up = replace(close_up, effects=replace(close_up.effects, regions=()))
    hint = describe(shifted, close_up)[0]
    high, low = (float(part.split()[0]) for part in hint.split("near ")[1:])
    assert "too wide to say where" in hint and low < 0.5 < high
