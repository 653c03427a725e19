"""Files as people save them give the clean file's answer."""

import bz2
import csv
import gzip
import lzma
import unicodedata

import pytest

from tests.readers.sample import FLAGS, HEADER, ROWS, as_csv, assert_sample, read, refusal

CLEAN = as_csv()
LINES = CLEAN.splitlines(keepends=True)


def comma(number):
    return str(number).replace(".", ",")


def grouped(thousands, decimal):
    return lambda y: f"{y:,}".translate(str.maketrans({",": thousands, ".": decimal}))


def dates(spelling):
    return as_csv(time=lambda time: time.strftime(spelling))


FORMS = {
    "clean": CLEAN,
    "semicolons": as_csv(delimiter=";"),
    "tabs": as_csv(delimiter="\t"),
    "bars": as_csv(delimiter="|"),
    "spaces": as_csv(delimiter=" "),
    "header as a comment": "# " + CLEAN,
    "header as a comment, with spaces": "# " + as_csv(delimiter=" "),
    "all quoted": as_csv(quoting=csv.QUOTE_ALL),
    "space after separator": as_csv(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "padded cells": as_csv(arm=" {}\xa0".format, y=" {} ".format),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "sep line": "sep=;\n" + as_csv(delimiter=";"),
    "decimal comma": as_csv(delimiter=";", p=comma, y=comma),
    "quoted decimal comma": as_csv(p=comma, y=comma),
    "thousands commas": as_csv(y=grouped(",", ".")),
    "thousands points": as_csv(delimiter=";", p=comma, y=grouped(".", ",")),
    "thousands spaces": as_csv(delimiter=";", p=comma, y=grouped("\u202f", ",")),
    "thousands apostrophes": as_csv(y=grouped("'", ".")),
    "percent": as_csv(p="{:.1%}".format),
    "percent with comma": as_csv(p=lambda p: comma(f"{100 * p:.1f} %"), y=comma),
    "currency": as_csv(y="${:,}".format),
    "exponents": as_csv(p="{:E}".format, y="{:e}".format),
    "minus sign": CLEAN.replace("-2.25", "\u22122.25"),
    "brackets": CLEAN.replace("-2.25", "(2.25)"),
    "trailing minus": CLEAN.replace("-2.25", "2.25-"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": as_csv(delimiter="\t").encode("utf-16"),
    "utf-16 without bom": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "title rows": "Trial of arm p; all rows, by time\n\nExported,2024-12-01\n" + CLEAN,
    "empty rows": "\n" + "\n  \n,,,,,\n".join(LINES) + ",,,,,\n\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "header case and spaces": as_csv([f" {name.upper()} " for name in HEADER]),
    "two exports joined": "".join([*LINES[:3], "\ufeff", LINES[0], *LINES[3:]]),
    "rows out of order": as_csv(rows=[ROWS[i] for i in (2, 0, 3, 1)]),
    "iso with T": dates("%Y-%m-%dT%H:%M:%S.%fZ"),
    "utc": dates("%Y-%m-%d %H:%M:%S UTC"),
    "day first": dates("%d/%m/%Y %H:%M"),
    "month first": dates("%m/%d/%Y %I:%M:%S %p"),
    "short year": dates("%m/%d/%y %H:%M"),
    "dotted dates": dates("%d.%m.%Y, %H:%M"),
    "year first": dates("%Y/%m/%d %H:%M"),
    "month name": dates("%d %b %Y %H:%M"),
    "long month name": dates("%B %d, %Y %I:%M %p"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_answer(tmp_path, form):
    assert_sample(read(tmp_path, FORMS[form], **FLAGS))


@pytest.mark.parametrize(
    ("encoding", "arms"),
    [
        ("cp1251", ["контрольная группа", "новое лечение"]),
        ("cp932", ["これまでの画面", "あたらしいデザイン"]),
    ],
)
def test_other_scripts_are_guessed_with_a_note(tmp_path, encoding, arms):
    content = "arm,p,y\n" + "".join(f"{arm},0.5,1\n" for arm in arms * 3)
    log = read(tmp_path, content.encode(encoding))
    assert log.A.tolist() == arms * 3
    assert "--encoding" in log.notes[0]


def test_a_typed_name_picks_the_encoding(tmp_path):
    log = read(tmp_path, "arm,p,wartość\nżółć,0.5,1\n".encode("cp1250"), outcome="wartość")
    assert log.labels == ("żółć",)


def test_mixed_encodings_do_not_split_an_arm_in_two(tmp_path):
    content = "arm,p,y\nNoël,0.5,1\n".encode() + "Noël,0.5,1\n".encode("cp1252")
    assert "Line 3 is not utf-8" in refusal(tmp_path, content)


def test_lines_count_titles_blanks_and_breaks_inside_cells(tmp_path):
    log = read(tmp_path, 'Title\n\narm,p,y,note\na,0.5,1,"two\nlines"\n\nb,0.5,2,\n')
    assert log.lines.tolist() == [4, 7]
    assert log.where(1) == "line 7"


@pytest.mark.parametrize("end", ["", "\n"], ids=["regular", "with an empty line"])
def test_lines_survive_batching(tmp_path, end):
    log = read(tmp_path, "arm,p,y\n" + "".join(f"{i % 2},0.5,{i}\n" for i in range(70_000)) + end)
    assert (log.lines - 2).tolist() == log.Y.tolist() == list(range(70_000))


def test_short_rows_are_reported(tmp_path):
    log = read(tmp_path, "arm,p,y,note\na,0.5,1,x\nb,0.5,2\n")
    assert log.Y.tolist() == [1, 2]
    assert "line 3" in log.notes[0]
