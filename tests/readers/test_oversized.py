"""A small file that stands for a large one is refused before the memory is taken."""

import bz2
import gzip
import io
import json
import re
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from tests.readers.sample import read, refusal
from tests.readers.test_containers import written, zipped, zstd
from tests.readers.test_formats import workbook
from torch_adrkte.readers import compression, names, request

HEADER = b"arm,p,y,note\n"


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, zstd], ids=["gzip", "bzip2", "zstd"])
def test_an_archive_is_judged_by_the_rate_at_which_it_unpacks(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(compression, "_STRETCH", 2**22)
    monkeypatch.setattr(compression, "MAX_BYTES", 2**30)
    rows = pack((b"a,0.5,1," + b"x" * 4087 + b"\n") * 256)
    assert "bytes, at the rate" in refusal(tmp_path, pack(HEADER) + rows * 2048)
    assert len(read(tmp_path, pack(HEADER) + rows * 9)) == 9 * 256


@pytest.mark.parametrize("start", [b"arm,p,y", HEADER + b"a,0.5,1"], ids=["header", "row"])
def test_millions_of_columns(tmp_path, start):
    assert "20,000 columns" in refusal(tmp_path, gzip.compress(start + b",x" * 10**6 + b"\n"))


def test_a_long_key_over_a_long_list_costs_their_sum(tmp_path):
    records = [{"arm": "a", "p": 0.5, "y": 1, "extra": {"k" * 100_000: [0] * 10_000}}] * 2
    content = "\n".join(map(json.dumps, records))
    tracemalloc.start()
    try:
        assert len(read(tmp_path, content)) == 2
        assert "characters in the name" in refusal(tmp_path, content, context="extra")
        assert tracemalloc.get_traced_memory()[1] < 50 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "write",
    [lambda table, to: pq.write_table(table, to, store_schema=False), feather.write_feather],
    ids=["parquet", "feather"],
)
def test_a_long_text_that_all_rows_share(tmp_path, write):
    ones = np.ones(20_000, np.int32)
    arms = pa.DictionaryArray.from_arrays(ones - 1, ["x" * 2**20])
    content = written(write, pa.table({"arm": arms, "p": ones, "y": ones}))
    assert "17,179,869,184 bytes" in refusal(tmp_path, content)


def test_feather_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("torch_adrkte.readers.feather.MAX_BYTES", 2**20)
    table = pa.table({"arm": ["x" * 2**21], "p": [1], "y": [1]})
    for codec in ("zstd", "lz4"):
        content = written(feather.write_feather, table, compression=codec)
        assert "1,048,576 bytes" in refusal(tmp_path, content)


def test_an_npz_is_judged_by_its_headers(tmp_path):
    header = {"descr": "|i1", "fortran_order": False, "shape": (2**30,)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    content = zipped({f"{name}.npy": stream.getvalue() for name in ("arm", "p", "y")})
    assert "20,000,000 rows" in refusal(tmp_path, content)


def test_a_far_row_of_a_workbook(tmp_path):
    path = workbook(tmp_path, Data=[["arm", "p", "y"], ["a", 0.5, 1]])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    moved = {name: re.sub(rb'( r="\w?)2"', rb'\g<1>30000000"', x) for name, x in members.items()}
    assert "20,000,000 rows" in refusal(tmp_path, zipped(moved))


@pytest.mark.parametrize(
    "write",
    [pd.DataFrame.to_csv, pd.DataFrame.to_parquet, lambda x: x.to_json(orient="records", lines=1)],
    ids=["csv", "parquet", "jsonl"],
)
def test_names_are_not_compared_in_pairs(tmp_path, monkeypatch, write):
    folded, fold, counts = [], names.fold, []
    for module in (names, request):
        monkeypatch.setattr(module, "fold", lambda name: folded.append(name) or fold(name))
    for width in (20, 80):
        folded.clear()
        frame = pd.DataFrame(np.eye(2, width)).add_prefix("y")
        log = read(tmp_path, write(frame.assign(arm=[0, 1], p=0.5)), outcome=list(frame))
        assert log.Y.shape == (2, width)
        counts.append(len(folded))
    assert counts[0] < counts[1] <= 4 * counts[0]


@pytest.mark.slow
def test_the_command_refuses_a_file_before_it_loads_torch(tmp_path):
    (tmp_path / "log").write_bytes(b"x," * 30_000)
    code = (
        "import sys; from torch_adrkte.cli import main; main(sys.argv[1:]); "
        "sys.exit('torch' in sys.modules)"
    )
    command = [sys.executable, "-c", code, "test", tmp_path / "log", "--outcome", "y"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "20,000 columns" in done.stderr
