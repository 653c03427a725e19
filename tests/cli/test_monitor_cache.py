"""The cache beside a monitor's state saves time, and changes no answer."""

import os
from pathlib import Path

import pytest

from tests.cli.test_monitor import AGAIN, FIRST, LOG, unbroken, write
from torch_adrkte.readers.grid import Gathering

CACHE = Path("state.cache")


@pytest.fixture
def started(command):
    write(LOG[:200])
    command(*FIRST)
    return command


@pytest.mark.parametrize("cache", ["kept", "removed", "cut short"])
def test_the_answer_does_not_depend_on_it(started, monkeypatch, cache):
    if cache == "removed":
        CACHE.unlink()
    elif cache == "cut short":
        CACHE.write_bytes(CACHE.read_bytes()[:-9])
    parsed, add = [], Gathering.add
    monkeypatch.setattr(
        Gathering, "add", lambda self, rows: add(self, (parsed.append(x) or x for x in rows))
    )
    write(LOG)
    reading = started(*AGAIN, "--json").json
    assert reading["evalue"] == pytest.approx(unbroken(LOG).evalue, rel=1e-9)
    assert len(parsed) == (100 if cache == "kept" else 300)
    assert started(*AGAIN, "--json").json["n_new"] == 0
    assert len(parsed) == (100 if cache == "kept" else 300)


def test_an_edit_that_keeps_the_files_size_and_date_is_noticed(started):
    path = Path("log.csv")
    before, lines = path.stat(), path.read_bytes().splitlines(keepends=True)
    lines[50:52] = lines[51], lines[50]
    path.write_bytes(b"".join(lines))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    for _ in range(2):
        assert "Earlier rows have changed" in started(*AGAIN).refusal


def test_a_shorter_log_is_noticed(started):
    write(LOG[:150])
    assert "have been removed" in started(*AGAIN).refusal


def test_the_same_values_may_be_rewritten(started):
    LOG.to_csv("log.csv", sep=";", index=False)
    assert started(*AGAIN, "--json").json["n_new"] == 100


@pytest.mark.skipif(os.name != "posix", reason="looks at the file's mode")
def test_only_its_owner_can_read_it(started):
    assert CACHE.stat().st_mode & 0o077 == 0


def test_another_file_of_its_name_is_left_alone(started):
    CACHE.write_text("mine")
    write(LOG)
    assert "is not the monitor's cache" in started(*AGAIN).text
    assert CACHE.read_text() == "mine"


def test_a_half_written_cell_is_waited_for(command):
    write(LOG[:200].assign(note="one\ntwo"))
    whole = Path("log.csv").read_bytes()
    Path("log.csv").write_bytes(whole[: whole.rindex(b"two")])
    assert command(*FIRST, "--json").json["n_rounds"] == 199
    Path("log.csv").write_bytes(whole)
    assert command(*AGAIN, "--json").json["n_new"] == 1
