"""A reading that resumes from a bookmark parses only new lines, and finds what a fresh one does."""

import gzip
import json

import numpy as np
import pytest

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers import delimited, records, vowpal
from torch_adrkte.readers.bookmark import Bookmark
from torch_adrkte.readers.read import read_logs

NAMED = {"outcome": "y", "action": "arm", "propensity": "p", "propensity_of": "chosen"}
NAMED |= {"context": "x"}


def csv_line(n):
    if n in (0, 60):
        return "arm,p,y,x,user,note"
    note = {30: ',"one\ntwo"', 130: ',"three\nfour"', 50: ""}.get(n, ",ok")
    return f"{'ab'[n % 2]},0.5,{1000 + n},{n % 3},u{n % 7}{note}"


def json_line(n):
    return json.dumps({"arm": n % 2, "p": 0.5, "y": [1000 + n, 0], "x": n % 3, "user": n % 7})


def dsjson_line(n):
    tags = [{"_tag": tag} for tag in ("ab" if n % 40 < 20 else "ba")]
    event = {"_label_cost": 1000 + n, "_labelIndex": n % 2, "a": [1, 2], "p": [0.25, 0.75]}
    text = json.dumps(event | {"c": {"x": n % 3, "_multi": tags}, "_skipLearn": n % 50 == 9})
    return text[:30] if n == 70 else text


def vw_line(n):
    return f"{1 + n % 2}:{1000 + n}:0.5 | " + (f"x:{n}" if n % 3 else "")


FORMATS = {
    "csv": (csv_line, NAMED),
    "jsonl": (json_line, NAMED),
    "dsjson": (dsjson_line, {"context": "c.x"}),
    "vw": (vw_line, {"context": "x"}),
}


class GrowingLog:
    def __init__(self, path, format):
        line, self.flags = FORMATS[format]
        self.path, self.saved = path, b""
        self.content = "".join(f"{line(n)}\n" for n in range(200)).encode()

    def read(self, content, **flags):
        """The log, once it has proved the same with the last reading's bookmark as without."""
        self.path.write_bytes(content)
        flags = self.flags | flags | {"growing": True}
        (fresh,) = read_logs(self.path, flags)
        bookmark = Bookmark.from_bytes(self.saved)
        (log,) = read_logs(self.path, flags | {"bookmark": bookmark})
        self.saved = bookmark.to_bytes() if bookmark.has_moved else self.saved
        for name in ("Y", "A", "probabilities", "lines", "labels", "notes", "_candidates"):
            np.testing.assert_equal(getattr(log, name), getattr(fresh, name))
        assert log.X is fresh.X is None or log.X.equals(fresh.X)
        return log


@pytest.fixture(params=FORMATS)
def growing(request, tmp_path):
    return GrowingLog(tmp_path / "log", request.param)


@pytest.mark.parametrize(
    "save",
    [bytes, gzip.compress, lambda content: content.replace(b"\n", b"\r\n")],
    ids=["plain", "gzip", "crlf"],
)
def test_the_same_log_wherever_the_writer_stopped(growing, save):
    size = len(growing.content)
    cuts = [size // 4, size * 3 // 5, growing.content.index(b"1131") - 8, size - 1, size, size]
    lengths = [len(growing.read(save(growing.content[:cut]))) for cut in cuts]
    assert growing.saved and lengths == sorted(lengths) and lengths[-2] == lengths[-3] + 1


def test_a_cut_between_the_two_bytes_of_a_line_ending(growing):
    content = growing.content.replace(b"\n", b"\r\n")
    growing.read(content[: content.index(b"\n", len(content) * 3 // 4)])
    growing.read(content)


def test_only_new_lines_are_parsed(growing, monkeypatch):
    lines, parsed = growing.content.splitlines(keepends=True), []
    before = growing.read(b"".join(lines[:-5]))
    add_record, add_rows = records.Fields.add, delimited.Gathering.add

    def see_record(self, line, record):
        parsed.append(line)
        add_record(self, line, record)

    def see_rows(self, rows):
        add_rows(self, (parsed.append(row[0]) or row for row in rows))

    monkeypatch.setattr(vowpal.Fields, "add", see_record)
    monkeypatch.setattr(delimited.Gathering, "add", see_rows)
    growing.path.write_bytes(growing.content)
    bookmark = Bookmark.from_bytes(growing.saved)
    (log,) = read_logs(growing.path, growing.flags | {"growing": True, "bookmark": bookmark})
    assert parsed == list(range(len(lines) - 4, len(lines) + 1))
    assert len(log) == len(before) + 5


@pytest.mark.parametrize("old", [b"1001", b"1120", b"1199"])
def test_an_edit_of_the_same_length_is_seen(growing, old):
    growing.read(growing.content)
    assert 7777 in growing.read(growing.content.replace(old, b"7777")).Y


def test_removed_and_moved_rows_are_seen(growing):
    lines = growing.content.splitlines(keepends=True)
    for changed in (lines[:150], lines[:10] + lines[11:], lines[:10] + lines[11:] + lines[10:11]):
        whole = growing.read(growing.content)
        assert growing.read(b"".join(changed)).Y.tolist() != whole.Y.tolist()


def test_other_flags_are_not_answered_from_the_bookmark(growing):
    growing.read(growing.content, context=())
    assert growing.read(growing.content).X is not None


def test_a_damaged_bookmark_is_ignored(growing):
    growing.read(growing.content)
    whole = growing.saved
    for damaged in (whole[:-1], whole[:-50] + bytes(50), b"other"):
        assert Bookmark.from_bytes(damaged).parsed is None
    assert Bookmark.from_bytes(whole).parsed is not None


def test_a_fault_in_a_new_line_has_its_number(tmp_path):
    growing = GrowingLog(tmp_path / "log", "csv")
    growing.read(growing.content)
    growing.path.write_bytes(growing.content + b'a,0.5,1,1,u1,"x\n' + b"a,0.5,1,1,u1,ok\n" * 3)
    with pytest.raises(InputError, match="Line 203 opens"):
        bookmark = Bookmark.from_bytes(growing.saved)
        read_logs(growing.path, NAMED | {"growing": True, "bookmark": bookmark})
