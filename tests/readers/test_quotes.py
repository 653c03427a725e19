"""Stray quotation marks never swallow rows, and texts of several lines are still read."""

import pytest

from tests.readers.sample import read, refusal


def log_with(notes, separator=",", is_first=False, header="note"):
    """Twenty rows, with these ``notes`` written as they are in the rows that they name."""
    rows = [["arm", "p", "y", header]]
    rows += [["ab"[row % 2], "0.5", str(row), notes.get(row, "ok")] for row in range(20)]
    return "".join(separator.join(x[3:] + x[:3] if is_first else x) + "\n" for x in rows)


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    "notes",
    [{3: '"best', 15: 'size 5"'}, {3: '"best', 4: 'size 5"'}, {3: '"', 4: '"'}, {3: '"best'}],
    ids=["far apart", "adjacent", "ditto marks", "never closed"],
)
def test_swallowed_rows_are_refused_at_the_quotes_line(tmp_path, notes, separator, is_first):
    assert refusal(tmp_path, log_with(notes, separator, is_first)).startswith("Line 5 ")


def test_a_quote_in_the_header(tmp_path):
    assert refusal(tmp_path, log_with({9: '5"'}, header='"note')).startswith("Line 1 opens")


def test_a_real_text_does_not_excuse_a_stray_quote(tmp_path):
    content = log_with({1: '"one\ntwo"', 3: '"best', 9: 'size 5"'})
    assert refusal(tmp_path, content).startswith("Line 6 opens")


@pytest.mark.parametrize(
    "note", ['"one\ntwo"', '"a, well, then\nb, no, never\nmore"', '"1. go\n2. stop"', 'size 5"']
)
def test_texts_are_kept(tmp_path, note):
    log = read(tmp_path, log_with(dict.fromkeys(range(20), note)))
    assert log.Y.tolist() == list(range(20))


def test_a_long_cell(tmp_path):
    assert len(read(tmp_path, log_with({3: '"' + "word\n" * 40_000 + '"'}))) == 20


def test_a_half_written_cell_is_waited_for(tmp_path):
    content = log_with({}) + 'a,0.5,20,"one\n'
    assert "Line 22" in refusal(tmp_path, content)
    assert "Line 22" in refusal(tmp_path, content.rstrip())
    log = read(tmp_path, content, growing=True)
    assert len(log) == 20 and "Line 22" in log.notes[0]
    assert len(read(tmp_path, content + 'two"\n', growing=True)) == 21
