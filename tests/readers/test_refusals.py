"""Mistakes, damage and limits end in an InputError that says what to do."""

import gzip
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from tests.readers.sample import FLAGS, HEADER, ROWS, as_csv, read, refusal
from tests.readers.test_formats import JSON_LINES, archive, workbook
from tests.readers.test_vowpal import NO_FLAGS, events
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers import limits, read_log

GOOD = "arm,p,y\na,0.5,1\n"
CASES = {
    "mistyped column": ("Title\narm,p,reward\na,0.5,1\n", {"outcome": "rewrd"}, "mean 'reward'"),
    "no flag": (GOOD, {"outcome": None}, "--outcome"),
    "same header twice": ("arm,p,y,y\na,0.5,1,2\n", {}, "column 3 or column 4"),
    "outcome as context": (GOOD, {"context": "Y"}, "again by --context"),
    "unquoted decimal comma": (GOOD + "b,0,5,1\n", {}, "Line 3 has 4 cells"),
    "cells slid over a blank": ("arm,p,y,z\na,0.5,1,\nb,0.5,1,5,\n", {}, "Line 3 has 5 cells"),
    "open quote": (GOOD + 'b,0.5,"1\na,0.5,1\n', {}, "Line 3 cannot be split"),
    "totals": (GOOD + "Total,,1\n", {}, "totals"),
    "totals in every cell": (GOOD + "b,0.25,1\nTotal,0.75,2\n", {}, "row of totals"),
    "header too long": ("user id arm p y z\n7 1 1 0.5 2\n", {}, "fewer cells"),
    "year out of range": (
        pd.DataFrame({"arm": 1, "p": 0.5, "y": 1, "t": np.array(["9999"], "M8[s]")}).to_parquet(),
        {"time": "t"},
        "Row 1, column 't'",
    ),
    "empty": ("", {}, "empty"),
    "bad json": ('{"arm": 1, "p": 0.5, "y": 1}\n{"arm": \n', {}, "Line 2 is not valid JSON"),
    "cut gzip": (gzip.compress(GOOD.encode())[:-9], {}, "cut short"),
    "old workbook": (b"\xd0\xcf\x11\xe0" + bytes(100), {}, ".xlsx"),
    "binary": (bytes(range(256)) * 4, {}, "not text"),
    "unknown encoding": (GOOD, {"encoding": "klingon"}, "--encoding"),
    "wrong encoding": (GOOD + "é,0.5,1\n", {"encoding": "ascii"}, "Line 3"),
    "unknown format": (GOOD, {"format": "doc"}, "--format"),
    "sheet of a csv": (GOOD, {"sheet": "A"}, "--sheet"),
    "nesting": ('{"y":' + "[" * 40 + "]" * 40 + "}", {}, "32 levels"),
    "extreme nesting": ('{"y":' + "[" * 100_000, {}, "32 levels"),
    "arms": (GOOD + "".join(f"{i},0.5,1\n" for i in range(limits.MAX_ARMS)), {}, "10,000 arms"),
    "columns": ("arm,p,y" + ",x" * limits.MAX_COLUMNS, {}, "20,000 columns"),
}


@pytest.mark.parametrize("case", CASES)
def test_refusal(tmp_path, case):
    content, flags, words = CASES[case]
    assert words in refusal(tmp_path, content, **flags)


@pytest.mark.parametrize(("byte", "words"), [(b"\n", "lines"), (b"x", "characters in a line")])
def test_a_small_gzip_of_a_huge_file_is_refused(tmp_path, byte, words):
    assert words in refusal(tmp_path, gzip.compress(byte * 2**20) * 2000)


def test_paths_that_are_not_files(tmp_path):
    for path, words in [(tmp_path / "none.csv", "Cannot open"), (tmp_path, "folder")]:
        with pytest.raises(InputError, match=words):
            read_log(path)


def test_control_characters_are_escaped_and_long_cells_cut(tmp_path):
    message = refusal(tmp_path, f"arm,p,y\na,0.5,\x1b[2J{'x' * 5000}\n")
    assert "\x1b" not in message and len(message) < 300


def test_damage_raises_nothing_but_input_errors(tmp_path):
    rng = np.random.default_rng(0)
    files = [
        (as_csv().encode(), FLAGS),
        (JSON_LINES.encode(), FLAGS),
        (events().encode(), NO_FLAGS),
        (pd.DataFrame(ROWS, columns=HEADER).to_parquet(compression=None), FLAGS),
        (workbook(tmp_path, Data=[HEADER, *ROWS]).read_bytes(), FLAGS),
        (archive(tmp_path, pi_matrix=[0.5] * 3).read_bytes(), NO_FLAGS),
    ]
    for content, flags in files:
        n_read = 0
        for _ in range(40):
            damaged = bytearray(content)
            damaged[rng.integers(len(content))] = rng.integers(256)
            with suppress(InputError):
                log = read(tmp_path, bytes(damaged), **flags)
                assert np.isfinite(log.Y).all() and len(log.Y) == len(log.probabilities)
                n_read += 1
        assert n_read < 40


@pytest.mark.slow
def test_readers_load_no_torch():
    code = "import sys, torch_adrkte.readers; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
