"""Folders and patterns, whether their rows are few enough to hold or not."""

import numpy as np
import pandas as pd
import pytest

from tests.streaming.logs import assert_same, bandit, is_in_chapters, save, save_parts
from torch_adrkte import InputError, MemoryBudgetError
from torch_adrkte.readers import read_log

LOG = bandit(spread=1.2)


@pytest.fixture(params=["whole", "chapters"])
def route(request):
    if request.param == "chapters":
        request.getfixturevalue("short_chapters")
    return request.param


def notes_of(scorecard):
    return " ".join(scorecard.to_dict()["notes"])


@pytest.mark.parametrize("suffix", ["parquet", "csv", "csv.gz"])
def test_partitions_give_the_answer_of_one_file(score, route, tmp_path, suffix):
    asked = {"context": ["x", "country"], "by": "country"}
    from_parts = score(save_parts(LOG, tmp_path / "log", 12, suffix), **asked)
    assert_same(from_parts, score(save(LOG, tmp_path / f"one.{suffix}"), **asked))
    assert is_in_chapters(from_parts) == (route == "chapters")
    assert from_parts.pvalue < 1e-3 and from_parts.to_dict()["n_rounds"] == len(LOG)
    assert f"from 'part-0.{suffix}' to 'part-11.{suffix}'" in notes_of(from_parts)


def test_a_pattern_takes_only_its_files(score, route, tmp_path):
    save_parts(LOG, tmp_path)
    save(bandit(500), tmp_path / "other.parquet")
    assert_same(score(tmp_path / "part-*.parquet"), score(LOG))
    with pytest.raises(InputError, match="No file matches"):
        score(tmp_path / "*.csv")


def test_hive_folders_give_columns_and_their_files_need_no_order(score, route, tmp_path):
    log = LOG.assign(day=LOG["time"].dt.strftime("%Y-%m-%d"))
    for day, rows in log.groupby("day"):
        (folder := tmp_path / f"day={day}").mkdir()
        for place in range(2):
            save(rows.drop(columns="day")[place::2], folder / f"{place}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert_same(score(tmp_path, by="day"), score(log, by="day"))
    one_day = {"where": {"day": "2026-03-04"}}
    assert_same(score(tmp_path, **one_day), score(log, **one_day))


def test_the_first_partition_out_of_order_is_named(score, route, tmp_path):
    for name, start in {"a": 0, "b": 6000, "c": 3000, "d": 1000}.items():
        save(LOG[start : start + 3000], tmp_path / f"{name}.parquet")
    with pytest.raises(InputError, match=r"'c.parquet' is not in time order.*'b.parquet'"):
        score(tmp_path)


def test_a_bad_cell_is_named_with_its_file_and_line(score, route, tmp_path):
    log = LOG.astype({"y": object})
    log.loc[7001, "y"] = "1.2.3"
    for place in range(4):
        save(log[place * 3000 : (place + 1) * 3000], tmp_path / f"{place}.csv")
    with pytest.raises(InputError, match=r"(?i)line 1003 of '2.csv'.*'1.2.3'"):
        score(tmp_path)


def test_a_file_that_lacks_a_column_or_is_damaged_is_named(score, route, tmp_path):
    save_parts(LOG, tmp_path)
    last = tmp_path / "part-6.parquet"
    save(pd.read_parquet(last).drop(columns="y"), last)
    with pytest.raises(InputError, match=r"In 'part-6.parquet'.*'y', which is not a column"):
        score(tmp_path)
    last.write_bytes(last.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"In 'part-6.parquet'"):
        score(tmp_path)


def test_types_may_differ_between_files_and_files_may_be_empty(score, route, tmp_path):
    log = LOG.assign(y=np.where(LOG.index < 3000, LOG["y"].round() + 0.0, LOG["y"]))
    save(log[:3000].astype({"y": int}), tmp_path / "0.parquet")
    save(log[:0], tmp_path / "1.parquet")
    save(log[3000:7000].astype({"arm": "category"}), tmp_path / "2.parquet")
    save(log[7000:].astype({"y": str}), tmp_path / "3.parquet")
    (tmp_path / "4.parquet").touch()
    assert_same(score(tmp_path), score(log))


def test_a_long_file_is_read_by_its_row_groups(score, short_chapters, tmp_path, monkeypatch):
    monkeypatch.setattr("torch_adrkte.readers.listing.LEAF_ROWS", 1500)
    monkeypatch.setattr("torch_adrkte.readers.partitions.MAX_ROWS", 5000)
    LOG.to_parquet(path := tmp_path / "log.parquet", row_group_size=700)
    assert_same(score(path), score(LOG))
    log = LOG.copy()
    log.loc[9000, "y"] = np.nan
    log.to_parquet(path, row_group_size=700)
    with pytest.raises(InputError, match=r"(?i)row 9001 of 'log.parquet'"):
        score(path)


@pytest.mark.parametrize(
    ("others", "words"),
    [(["b.csv"], "several formats"), (["_delta_log/0.json"], "Delta table")],
)
def test_a_folder_that_can_be_read_in_two_ways_is_refused(score, tmp_path, others, words):
    save(LOG[:500], tmp_path / "a.parquet")
    for path in map(tmp_path.joinpath, others):
        path.parent.mkdir(exist_ok=True)
        path.write_text("arm\n")
    with pytest.raises(InputError, match=words):
        score(tmp_path)


@pytest.mark.parametrize("folder", ["", "day=1"])
def test_a_folder_with_no_rows_is_refused(score, tmp_path, folder):
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder / "a.parquet").touch()
    with pytest.raises(InputError, match="no rows"):
        score(tmp_path)


def test_files_that_are_passed_over_are_named(score, tmp_path):
    save_parts(LOG[:1000], tmp_path)
    (tmp_path / "README.md").write_text("About this log")
    assert "Passed over 1 other file: 'README.md'" in notes_of(score(tmp_path))


def test_units_are_held_whole_or_refused_before_they_are_read(score, short_chapters, tmp_path):
    log = LOG.assign(user=LOG.index // 2)
    save_parts(log, tmp_path)
    assert_same(held := score(tmp_path, unit="user"), score(log, unit="user"))
    assert not is_in_chapters(held)
    # Its rows are damaged, but its footer still counts them.
    data = bytearray((last := tmp_path / "part-6.parquet").read_bytes())
    data[4:5000] = bytes(4996)
    last.write_bytes(data)
    for source in (tmp_path, log):
        with pytest.raises(MemoryBudgetError, match=r"12,000 rows.*--unit.*--memory-budget"):
            score(source, unit="user", memory_budget=10**6)


def test_read_log_takes_a_folder(tmp_path):
    columns = {"outcome": "y", "action": "arm", "propensity": ["p_new", "p_old"]}
    log = read_log(save_parts(LOG, tmp_path, 3, "csv"), **columns)
    np.testing.assert_array_equal(log.Y.ravel(), LOG["y"])
    assert log.where(0) == "line 2 of 'part-0.csv'"


def test_hive_folders_within_a_day_may_overlap_in_time(score, route, tmp_path):
    log = LOG.assign(year=2026, day=LOG["time"].dt.date)
    log.to_parquet(tmp_path, partition_cols=["year", "day", "country"])
    assert_same(score(tmp_path), score(LOG))
    if route == "chapters":
        # A day is held to be sorted, and not the year.
        with pytest.raises(MemoryBudgetError, match=r"1,440 rows.*'year=2026.day=2026-03-02'"):
            score(tmp_path, memory_budget=10**5)


def test_files_of_one_hive_folder_are_not_taken_by_name_in_silence(score, tmp_path):
    save_parts(LOG[:600], tmp_path / "day=1", 3)
    assert "The 3 files in 'day=1' may be in another order" in notes_of(score(tmp_path, time=None))
    assert "another order" not in notes_of(score(tmp_path))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_a_late_file_settles_whether_the_day_comes_first(score, short_chapters, tmp_path, spelling):
    log = LOG.assign(time=LOG["time"] + pd.Timedelta(days=4))
    save_parts(log.assign(time=log["time"].dt.strftime(spelling)), tmp_path, 4, "csv")
    assert_same(score(tmp_path), score(log))
    (tmp_path / "part-3.csv").write_text((tmp_path / "part-0.csv").read_text() * 3)
    with pytest.raises(InputError, match="could have the day or the month first"):
        score(tmp_path)
