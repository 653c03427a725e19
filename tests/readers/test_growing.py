"""A file that is read again as it grows never changes its past."""

import itertools

import pytest

from tests.readers.sample import FLAGS, as_csv, assert_sample, read, refusal
from tests.readers.test_vowpal import NO_FLAGS, events
from torch_adrkte.exceptions import InputError


def rounds(log):
    contexts = [None] * len(log) if log.X is None else log.X.to_numpy().tolist()
    return list(zip(log.lines.tolist(), log.A.tolist(), log.Y.tolist(), contexts, strict=True))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_cut_anywhere_gives_its_finished_rows(tmp_path, encoding):
    content = as_csv().encode(encoding)
    whole = read(tmp_path, content, growing=True, **FLAGS)
    assert_sample(whole)
    for size in range(0, len(content), 5):
        n_lines = content[:size].decode(encoding, "ignore").count("\n")
        log = read(tmp_path, content[:size], growing=True, **FLAGS)
        assert rounds(log) == rounds(whole)[: max(n_lines - 1, 0)]


@pytest.mark.parametrize("drop", [False, True])
def test_a_later_row_is_an_error_or_leaves_earlier_rows_alone(tmp_path, drop):
    rows = ["1;0.5;1.234;1", "2.5;0,5;1,234;a", "NA;50%;1;NA", "b;0.5;2;1,234", "0;50%;1.234;2"]
    flags = {"context": "x", "growing": True, "drop_incomplete": drop}
    n_compared = 0
    for order in itertools.permutations(rows, 3):
        past = []
        for count in (1, 2, 3):
            try:
                log = read(tmp_path, "\n".join(["arm;p;y;x", *order[:count], ""]), **flags)
            except InputError:
                break
            assert [each for each in rounds(log) if each[0] <= count] == past
            n_compared += bool(past)
            past = rounds(log)
    assert n_compared >= 5


@pytest.mark.parametrize("meaning", ["chosen", "a", "b", None])
def test_header_only_and_one_row(tmp_path, meaning):
    assert len(read(tmp_path, "arm,p,y\n", propensity_of=meaning)) == 0
    assert read(tmp_path, "arm,p,y\na,0.5,2\n", propensity_of=meaning).Y.tolist() == [2]


def test_listed_arms_fix_the_columns_from_the_first_row(tmp_path):
    log = read(tmp_path, "arm,p,y\n1,0.25,2\n", propensity_of="1", labels=["1", "0"], growing=True)
    assert (log.labels, log.probabilities.tolist()) == ((1, 0), [[0.25, 0.75]])


def test_probability_columns_name_the_arms_before_any_is_drawn(tmp_path):
    log = read(tmp_path, "arm,p_0,p_1,y\n", propensity=["p_1", "p_0"], propensity_of=None)
    assert (log.labels, log.probabilities.shape) == ((1, 0), (0, 2))


def test_dsjson_keeps_the_files_order(tmp_path):
    assert len(read(tmp_path, events()[:40], growing=True, **NO_FLAGS)) == 0
    assert read(tmp_path, events(), growing=True, **NO_FLAGS).lines.tolist() == [1, 2]


def test_an_encoding_is_not_guessed(tmp_path):
    assert "--encoding" in refusal(tmp_path, as_csv().encode("cp1252"), growing=True)
