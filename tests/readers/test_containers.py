"""Compressed files, Feather, Stata, pandas' JSON, Arrow's nested types, and formulas."""

import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import zipfile
from datetime import date, datetime
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from tests.readers.sample import FLAGS, HEADER, ROWS, as_csv, assert_sample, read, refusal
from tests.readers.test_formats import JSON_LINES, workbook

FRAME = pd.DataFrame(ROWS, columns=HEADER)
CSV = as_csv().encode()


def written(write, *arguments, **options):
    write(*arguments, stream := io.BytesIO(), **options)
    return stream.getvalue()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(stream):
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        member = tarfile.TarInfo("log.csv")
        member.size = len(CSV)
        archive.addfile(member, io.BytesIO(CSV))


def write_stream(table, stream):
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table, max_chunksize=3)


def stata(frame, **options):
    return written(frame.to_stata, write_index=False, **{"version": 118} | options)


zstd = partial(pa.compress, codec="zstd", asbytes=True)
PACKERS = {
    "gzip": gzip.compress,
    "xz": lzma.compress,
    "zstd": zstd,
    "zstd in two frames": lambda content: zstd(content[:50]) + zstd(content[50:]),
    "zip": lambda content: zipped({"x/log": content, "__MACOSX/x/._log": "?", "README.txt": "?"}),
}
STORED = {
    "csv": CSV,
    "jsonl": JSON_LINES.encode(),
    "parquet": FRAME.to_parquet(),
    "feather": written(FRAME.to_feather),
    "feather with zstd": written(FRAME.astype({"arm": "category"}).to_feather, compression="zstd"),
    "arrow stream": written(write_stream, pa.table(FRAME)),
    "stata 114": stata(FRAME, version=114),
    "stata 118": stata(FRAME),
    "stata with labels": stata(FRAME.astype({"arm": "category", "city": "category"})),
}


@pytest.mark.parametrize("format", STORED)
def test_format(tmp_path, format):
    assert_sample(read(tmp_path, STORED[format], **FLAGS))


@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet", "stata 118"])
@pytest.mark.parametrize("packer", PACKERS)
def test_compression(tmp_path, packer, format):
    assert_sample(read(tmp_path, PACKERS[packer](STORED[format]), **FLAGS))


@pytest.mark.parametrize("level", range(1, 10))
def test_every_level_of_bzip2(tmp_path, level):
    assert_sample(read(tmp_path, bz2.compress(CSV, level), **FLAGS))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped({"a.csv": CSV, "b.csv": CSV}), "'a.csv' and 'b.csv'"),
        (zipped({"log.gz": gzip.compress(CSV)}), "archive inside another"),
        (written(tarred), "tar archive"),
        (zstd(CSV)[:-4], "cut short"),
        (STORED["feather"][:-20], "cut short"),
        (STORED["stata 118"][:-200], "cut short"),
    ],
    ids=["two logs", "nested", "tar", "cut zstd", "cut feather", "cut stata"],
)
def test_refused_container(tmp_path, content, words):
    assert words in refusal(tmp_path, content, **FLAGS)


def test_stata_labels_name_arms_but_do_not_replace_measurements(tmp_path):
    frame = pd.DataFrame({"arm": [0, 1, 2], "p": 0.25, "y": [3, 99, 5]})
    labels = {"arm": {0: "old", 1: "new"}, "y": {99: "refused"}}
    log = read(tmp_path, stata(frame, value_labels=labels))
    assert (log.A.tolist(), log.Y.tolist()) == (["old", "new", "2"], [3, 99, 5])
    assert "'refused'" in log.notes[0]


def test_a_missing_value_of_stata_is_a_gap(tmp_path):
    frame = pd.DataFrame({"arm": pd.Categorical(["a", "b", None]), "p": 0.5, "y": [1, None, 2]})
    assert read(tmp_path, stata(frame), drop_incomplete=True).Y.tolist() == [1]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records"])
def test_pandas_json(tmp_path, orient, indent):
    content = FRAME.to_json(orient=orient, date_format="iso", indent=indent)
    assert_sample(read(tmp_path, content, **FLAGS))


@pytest.mark.parametrize("orient", ["dict", "index", "list"])
def test_json_rows_keep_their_order(tmp_path, orient):
    frame = pd.DataFrame({"arm": list("ab") * 6, "p": 0.5, "y": range(12)})
    content = json.dumps(frame.rename(str).to_dict(orient), sort_keys=True)
    assert read(tmp_path, content).Y.tolist() == list(range(12))
    assert read(tmp_path, json.dumps(frame[::-1].to_dict(orient))).Y.tolist()[0] == 11


def test_a_json_column_that_lacks_a_row_has_a_gap(tmp_path):
    columns = FRAME[["arm", "p", "y"]].to_dict()
    del columns["arm"][1]
    assert "Record 2, column 'arm'" in refusal(tmp_path, json.dumps(columns))


@pytest.fixture(params=[pq.write_table, feather.write_feather], ids=["parquet", "feather"])
def arrow(request):
    """The file of two rows with these columns."""
    return lambda **own: written(request.param, pa.table({"arm": [0, 1], "p": [0.5] * 2} | own))


def test_a_map_is_a_column_for_each_key(tmp_path, arrow):
    kind = pa.map_(pa.string(), pa.float64())
    content = arrow(y=pa.array([[("k", 1), ("j", 2)], [("j", 3), ("k", 4)]], kind))
    assert read(tmp_path, content).Y.tolist() == [[1, 2], [4, 3]]
    assert read(tmp_path, content, outcome="y.j").Y.tolist() == [2, 3]
    assert "'k' twice" in refusal(tmp_path, arrow(y=pa.array([[("k", 1), ("k", 2)], []], kind)))


def test_a_tensor_is_a_column_for_each_element(tmp_path, arrow):
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(np.arange(8.0).reshape(2, 2, 2))
    assert read(tmp_path, arrow(y=tensors)).Y.tolist() == [[0, 1, 2, 3], [4, 5, 6, 7]]


def test_intervals_and_periods_are_categories(tmp_path, arrow):
    bands = pa.array(pd.interval_range(0, 2).array)
    months = pa.array(pd.period_range("2024-01", periods=2, freq="M").array)
    log = read(tmp_path, arrow(y=[1, 2], band=bands, month=months), context=["band", "month"])
    assert log.X.to_numpy().tolist() == [["(0, 1]", "2024-01"], ["(1, 2]", "2024-02"]]


@pytest.mark.parametrize("length", ["D", "W", "M", "Q"])
def test_periods_are_times(tmp_path, arrow, length):
    periods = pd.period_range("2024-01-01", periods=2, freq=length)[::-1]
    log = read(tmp_path, arrow(y=[1, 2], t=pa.array(periods.array)), time="t")
    assert log.Y.tolist() == [2, 1] and log.times[0] == np.datetime64("2024-01-01")


def test_lists_of_objects_and_ragged_lists(tmp_path, arrow):
    content = arrow(y=[[{"v": 1}, {"v": 2}], [{"v": 3}, {"v": 4}]])
    assert read(tmp_path, content).Y.tolist() == [[1, 2], [3, 4]]
    assert "Row 2, column 'y': the list has 1" in refusal(tmp_path, arrow(y=[[1, 2], [3]]))


def test_durations_are_seconds(tmp_path, arrow):
    durations = pa.array([1500, 10**14], pa.duration("ms"))
    assert read(tmp_path, arrow(y=durations)).Y.tolist() == [1.5, 10**11]


@pytest.mark.parametrize("kind", [date, datetime])
def test_a_far_year_is_not_wrapped(tmp_path, arrow, kind):
    content = arrow(y=[1, 2], t=[kind(2024, 1, 1), kind(9999, 12, 31)])
    assert "Row 2, column 't': '9999-12-31" in refusal(tmp_path, content, time="t")


def test_a_type_without_a_reading_is_named(tmp_path):
    spans = pa.array([(1, 2, 3)], pa.month_day_nano_interval())
    content = written(feather.write_feather, pa.table({"arm": [0], "p": [0.5], "y": spans}))
    assert "'month_day_nano_interval'" in refusal(tmp_path, content)


def test_a_formula_without_a_value_is_named_if_it_is_needed(tmp_path):
    rows = [["arm", "p", "y", "z"], ["a", 0.5, 1, 1], ["b", 0.5, 2, "=1+1"]]
    content = workbook(tmp_path, Data=rows).read_bytes()
    assert read(tmp_path, content).Y.tolist() == [1, 2]
    message = refusal(tmp_path, content, outcome="z", drop_incomplete=True)
    assert message.startswith("Row 3, column 'z': the formula has no saved value")


def test_zeros_that_stand_in_for_formulas_are_no_values(tmp_path):
    rows = [["arm", "p", "y"], ["a", 0.5, "=1+1"], ["b", 0.5, "=1-1"]]
    with zipfile.ZipFile(workbook(tmp_path, Data=rows)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    zeros = {name: re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", x) for name, x in members.items()}
    assert "no saved value" in refusal(tmp_path, zipped(zeros))
    saved = {name: x.replace(b"<v>0</v>", b"<v>2</v>", 1) for name, x in zeros.items()}
    assert read(tmp_path, zipped(saved)).Y.tolist() == [2, 0]


@pytest.mark.parametrize("write", [stata, lambda x: written(x.to_feather)], ids=["dta", "feather"])
def test_columns_that_could_hold_ids_are_gathered(tmp_path, write):
    frame = pd.DataFrame({"arm": 1, "p": 0.5, "y": range(12), "user": list("uvwxyz") * 2})
    assert read(tmp_path, write(frame))._candidates["user"].tolist() == [*range(6)] * 2


def test_japanese_is_not_taken_for_korean(tmp_path):
    content = "arm,p,y\n新しい案,0.5,1\n対照群,0.5,2\n".encode("cp932")
    assert read(tmp_path, content).A.tolist() == ["新しい案", "対照群"]
