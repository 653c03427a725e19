"""An error carries its argument, row and column, whichever door raised it."""

import pickle

import numpy as np
import pandas as pd
import pytest

from tests.reference.logs import small_log
from torch_adrkte import InputError, Monitor, online_kte, policies
from torch_adrkte.readers import read_log

LOG = small_log(0)
GOOD = {"Y": LOG.Y, "X": LOG.X, "A": LOG.A, "pi_matrix": LOG.logged}


def spoilt(values, index, value):
    copy = np.array(values, dtype=object if isinstance(value, str | None) else float)
    copy[index] = value
    return copy


def fields(call, *arguments, **options):
    with pytest.raises(InputError) as refusal:
        call(*arguments, **options)
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert str(copy) == str(refusal.value)
    return copy.argument, copy.row, copy.column


@pytest.mark.parametrize(
    ("name", "values", "row", "column"),
    [
        ("Y", spoilt(LOG.Y, 7, np.nan), 7, None),
        ("Y", spoilt(LOG.Y, 4, "{n/a}"), 4, None),
        ("Y", LOG.Y[:-1], None, None),
        ("X", spoilt(LOG.X, (9, 1), np.inf), 9, None),
        ("X", pd.DataFrame({"age": spoilt(LOG.Y, 3, "old")}), 3, "age"),
        ("A", spoilt(LOG.A, 5, None), 5, None),
        ("pi_matrix", spoilt(LOG.logged, (11, 1), 1.5), 11, 1),
        ("pi_matrix", spoilt(LOG.logged, 3, 0.4), 3, None),
        ("pi_matrix", policies.Chosen(spoilt(LOG.logged[:, 0], 8, -1)), 8, None),
        ("pi_matrix", None, None, None),
    ],
)
def test_the_tests_and_the_monitor_point_to_the_same_cell(name, values, row, column):
    log = (GOOD | {name: values}).values()
    assert fields(online_kte, *log) == (name, row, column)
    own = name.replace("pi_matrix", "propensity")
    assert fields(Monitor(min_propensity=0.01).update, *log) == (own, row, column)


@pytest.mark.parametrize(
    "option", [{"ridge": 0}, {"arms": (1, 5)}, {"device": "gpu"}, {"backend": 3}]
)
def test_an_option_is_named(option):
    assert fields(online_kte, **GOOD, **option) == (*option, None, None)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("b,0.5,0.5,many", ("outcome", 1, "y")),
        ("b,0.5,,1", ("propensity", 1, "p_b")),
        ("b,0.5,50,1", ("propensity", 1, "p_b")),
        ("a,0,1,1", ("propensity", 1, "p_a")),
        ("b,0.5,0.1,1", ("propensity", 1, None)),
    ],
)
def test_a_file_s_error_names_its_keyword_and_header(tmp_path, line, expected):
    (path := tmp_path / "log.csv").write_text(f"arm,p_a,p_b,y\nb,0.5,0.5,1\n{line}\na,0.5,0.5,1\n")
    assert fields(read_log, path, outcome="y", action="arm", propensity=["p_a", "p_b"]) == expected
