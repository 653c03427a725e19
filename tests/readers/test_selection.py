"""--where, --from and --until."""

from datetime import date, datetime

import pandas as pd
import pytest

from tests.readers.sample import read, refusal

ROWS = "arm,p,y,land,v\na,0.5,1,DE,1\nb,0.5,2,fr,1.0\na,0.5,3,fr,2\nc,,,us,2\nb,0.5,5,,1\n"
UNITS = "id,t,arm,p,y,x\n1,5,a,,1,web\n1,1,a,0.5,2,app\n2,2,b,0.5,3,web\n2,6,b,,4,app\n"
DAYS = ("2024-01-01 23:59", "2024-01-02 00:00", "2024-01-02 23:59", "2024-01-03 00:00")


def timed(*cells):
    return "arm;p;y;t\n" + "".join(f"a;0.5;{y};{cell}\n" for y, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("land=fr", [2, 3]),
        (["land=de", "LAND=fr"], [1, 2, 3]),
        (["land=fr", "v=1"], [2]),
        ({"land": ["DE", "fr"], "v": 1.0}, [1, 2]),
        ("land=", [5]),
    ],
)
def test_where(tmp_path, where, kept):
    log = read(tmp_path, ROWS, where=where)
    assert (log.Y.tolist(), log.lines.tolist()) == (kept, [y + 1 for y in kept])
    assert (log.labels, log.n_dropped) == (("a", "b", "c"), 0)
    assert log.notes == (f"--where kept {len(kept)} of 5 rows.",)


def test_a_value_that_is_spelt_as_in_the_file_takes_no_lookalike(tmp_path):
    content = "arm,p,y,v\na,0.5,1,1.1\nb,0.5,2,1.10\n"
    assert read(tmp_path, content, where="v=1.10").Y.tolist() == [2]
    assert "could be" in refusal(tmp_path, content, where="v=1.100")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"where": "land=fra"}, "Did you mean 'fr'"),
        ({"where": "lnd=fr"}, "Did you mean 'land'"),
        ({"where": "land"}, "COLUMN=VALUE"),
        ({"where": "land!=fr"}, "COLUMN=VALUE"),
        ({"where": {"land": []}}, "no value"),
        ({"where": "Y=1"}, "would bias the test"),
        ({"where": "arm=a"}, "--arms or --control"),
        ({"where": "p=0.5"}, "which --propensity names"),
        ({"where": ["land=de", "v=2"]}, "No row is left"),
        ({"where": "land=us"}, "Line 5, column 'p'"),
        ({"until": 1}, "--time"),
        ({"until": 1, "time": "y"}, "would bias the test"),
        ({"until": "2024-01-01", "time": "v"}, "is not a number"),
        ({"since": 3, "time": "v"}, "No row is left"),
    ],
)
def test_a_bad_selection(tmp_path, flags, words):
    assert words in refusal(tmp_path, ROWS, **flags)


@pytest.mark.parametrize("content", ["", ROWS])
@pytest.mark.parametrize("flags", [{"where": "land=it"}, {"since": 3, "time": "v"}])
def test_a_growing_file_may_have_no_such_row_yet(tmp_path, content, flags):
    assert len(read(tmp_path, content, growing=True, **flags)) == 0


@pytest.mark.parametrize(
    ("cells", "since", "until", "kept"),
    [
        ((-1, 0, "1,5", 2), 0, "1,5", [1, 2]),
        ((1700000000000000000, 1700000000000000001), None, 1700000000000000000, [0]),
        (DAYS, "2024-01-02", "2024-01-02", [1, 2]),
        (DAYS, date(2024, 1, 2), datetime(2024, 1, 2), [1]),
        (DAYS, None, "2 Jan 2024", [0, 1, 2]),
        (("01/02/2024", "02/01/2024", "13/02/2024"), None, "01/02/2024", [1, 0]),
        (("01/02/2024", "02/01/2024", "02/13/2024"), None, "01/02/2024", [0]),
        (("2024-01-02 00:30+01:00", "2024-01-02 01:30+01:00"), "2024-01-02", None, [1]),
    ],
)
def test_a_window_of_time(tmp_path, cells, since, until, kept):
    assert read(tmp_path, timed(*cells), time="t", since=since, until=until).Y.tolist() == kept


def test_a_window_on_stored_times(tmp_path):
    times = pd.to_datetime(DAYS, utc=True)
    content = pd.DataFrame({"arm": 1, "p": 0.5, "y": [0, 1, 2, None], "t": times}).to_parquet()
    log = read(tmp_path, content, time="t", until="2024-01-02")
    assert log.Y.tolist() == [0, 1, 2] and "UTC" in log.notes[0]


@pytest.mark.parametrize(
    ("cells", "until", "words"),
    [
        (DAYS, "01/02/2024", "--until '01/02/2024' is not a date"),
        (DAYS, "2024-01-02 10:00Z", "has a time zone"),
        ((*DAYS, ""), "2024-01-02", "Line 6, column 't': the cell is blank"),
    ],
)
def test_a_bad_window(tmp_path, cells, until, words):
    assert words in refusal(tmp_path, timed(*cells), time="t", until=until)


@pytest.mark.parametrize(
    ("flags", "kept"),
    [({"where": "x=app"}, [2, 1]), ({"since": 2}, [3, 4]), ({"until": 5}, [2, 3, 1])],
)
def test_units_that_keep_their_arm_are_selected_by_their_first_row(tmp_path, flags, kept):
    log = read(tmp_path, UNITS, unit="id", time="t", **flags)
    assert log.Y.tolist() == kept
    assert ("first row" in log.notes[0]) == ("until" not in flags)


def test_units_that_are_drawn_anew_are_selected_by_row(tmp_path):
    content = UNITS.replace("6,b,", "6,a,0.5")
    assert read(tmp_path, content, unit="id", time="t", where="x=app").Y.tolist() == [2, 4]
