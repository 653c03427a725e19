"""Dates and numbers that could be read in two ways are asked about, and others are just read."""

import numpy as np
import pytest

from tests.readers.sample import read, refusal


def timed(times):
    return "t;arm;p;y\n" + "".join(f"{t};{'ab'[y % 2]};0.5;{y}\n" for y, t in enumerate(times))


@pytest.mark.parametrize(
    ("times", "order"),
    [
        (["24-03-20 08:00", "24-03-31 09:30", "24-04-01 08:00"], "ymd"),
        (["24/03/20", "24/03/31", "24/04/01"], "ymd"),
        (["24.03.20", "24.03.31", "24.04.01"], "ymd"),
        (["24-Mar-20", "24-Mar-31", "24-Apr-01"], "ymd"),
        (["20032024", "31032024", "01042024"], "dmy"),
        (["20032024", "31032024", "1042024"], "dmy"),
        (["12302023", "12312023", "01012024"], "mdy"),
        (["200324", "310324", "010424"], "dmy"),
        (["200320240805", "310320240805", "010420240805"], "dmy"),
        (["20.03", "31.03", "01.04"], "dmy"),
        (["20.3", "31.3", "1.4"], "dmy"),
        (["11.2023", "12.2023", "01.2024"], "dmy"),
    ],
    ids=lambda value: value if isinstance(value, str) else value[-1],
)
def test_the_order_of_a_dates_parts_is_asked_for(tmp_path, times, order):
    assert "--date-order" in refusal(tmp_path, timed(times), time="t")
    log = read(tmp_path, timed(times[::-1]), time="t", date_order=order)
    assert log.Y.tolist() == [2, 1, 0] and log.times.dtype.kind == "M"


@pytest.mark.parametrize(
    "times",
    [
        ["20240320", "20240401"],
        ["240320", "240401"],
        ["20.03.24", "21.03.24"],
        ["3/20/24", "4/1/24"],
        ["20-Mar-24", "01-Apr-24"],
        ["01-Jan-24", "01-Feb-24"],
        ["20-Mar-24 08:00", "20-Mar-24 09:00"],
        ["1.5", "2.3"],
        ["1.50", "10.75"],
    ],
    ids=lambda times: times[0],
)
def test_no_question_where_there_is_no_doubt(tmp_path, times):
    assert read(tmp_path, timed(times), time="t").Y.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("2024-03-20 03:05:00 EST", "08:05"),
        ("2024-03-20 04:05 EDT", "08:05"),
        ("2024-03-20 17:35:00 ACST", "08:05"),
        ("20240320T080500Z", "08:05"),
        ("20240320T090500+0100", "08:05"),
        ("2024-03-20 08:05AM", "08:05"),
        ("3/20/2024 12:05am", "00:05"),
        ("20 Mar 2024 8:05 p.m.", "20:05"),
        ("Wed Mar 20 09:05:00 CET 2024", "08:05"),
        ("2024-03-20T09:05:00+01:00[Europe/Paris]", "08:05"),
        ("2024-03-20 10:05 GMT+2", "08:05"),
    ],
)
def test_spellings(tmp_path, cell, time):
    assert read(tmp_path, timed([cell]), time="t").times[0] == np.datetime64(f"2024-03-20T{time}")


def test_letters_order_the_hour_that_comes_twice(tmp_path):
    times = ["2024-11-03 01:05 EST", "2024-11-03 01:50 EDT"]
    assert read(tmp_path, timed(times), time="t").Y.tolist() == [1, 0]
    times = ["2024-11-03 01:05 IST", "2024-11-03 01:50 EDT"]
    assert "several meanings" in refusal(tmp_path, timed(times), time="t")


@pytest.mark.parametrize("hour", ["2024-10-27 02", "2024-11-03 01"])
def test_local_times_across_a_clock_change(tmp_path, hour):
    times = [f"{hour}:{minute}" for minute in ("10", "50", "05", "40")]
    message = refusal(tmp_path, timed(times), time="t")
    assert message.startswith("Line 4") and "summer time" in message
    in_july = [f"2024-07-10{time[10:]}" for time in times]
    assert read(tmp_path, timed(in_july), time="t").Y.tolist() == [2, 0, 3, 1]


def test_times_without_a_day_or_a_year_are_not_sorted_across_its_end(tmp_path):
    assert read(tmp_path, timed(["08:05AM", "01:05PM"]), time="t").Y.tolist() == [0, 1]
    assert "next day" in refusal(tmp_path, timed(["23:59", "00:01"]), time="t")
    content = timed(["30.12", "31.12", "01.01"])
    assert "New Year" in refusal(tmp_path, content, time="t", date_order="dmy")


def test_a_far_year_is_not_wrapped(tmp_path):
    message = refusal(tmp_path, timed(["2024-01-01", "9999-12-31"]), time="t")
    assert message.startswith("Line 3") and "not a plausible time" in message


def test_thousands_among_whole_numbers(tmp_path):
    content = "arm;p;y\na;0.5;239\nb;0.5;3.253\n"
    log = read(tmp_path, content)
    assert log.Y.tolist() == [239, 3.253] and "could be in the thousands" in log.notes[0]
    assert not read(tmp_path, content, decimal=".").notes
    content += "a;0.5;4.460\n"
    assert "Line 4, column 'y'" in refusal(tmp_path, content)
    assert read(tmp_path, content, decimal=",").Y.tolist() == [239, 3253, 4460]
