"""A small log, the ways to write it down, and the check that it came back whole."""

import csv
import io
from datetime import datetime

import numpy as np
import pytest

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers import read_log

HEADER = ["time", "arm", "p", "y", "age", "city"]
ROWS = [
    [datetime(2024, 1, 2, 9, 5), "control", 0.5, 1234.5, 31, "Zürich"],
    [datetime(2024, 1, 13, 14, 0), "Noël", 0.25, -2.25, 45, "Oslo"],
    [datetime(2024, 2, 1, 0, 30), "control", 0.625, 1.125, 27, "Oslo"],
    [datetime(2024, 11, 3, 23, 59), "Noël", 0.07, 1250000.0, 52, "a, b; c"],
]
FLAGS = {
    "outcome": "y",
    "action": "arm",
    "propensity": "p",
    "propensity_of": "chosen",
    "context": ["age", "city"],
    "time": "time",
}


def as_csv(header=HEADER, rows=ROWS, *, delimiter=",", quoting=csv.QUOTE_MINIMAL, **spell):
    """The sample as text; ``spell`` maps a column to the function that writes its cells."""
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, quoting=quoting, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow([spell.get(name, str)(x) for name, x in zip(HEADER, row, strict=True)])
    return stream.getvalue()


def assert_sample(log):
    times, arms, p, y, age, city = map(list, zip(*ROWS, strict=True))
    assert log.A.tolist() == arms
    assert log.probabilities.tolist() == p
    assert log.Y.tolist() == y
    assert log.X.iloc[:, 0].tolist() == age
    assert log.X.iloc[:, 1].tolist() == city
    assert [str(dtype) for dtype in log.X.dtypes] == ["float64", "category"]
    np.testing.assert_array_equal(log.times, np.array(times, dtype="datetime64[ns]"))
    assert (log.kind, log.labels, log.n_dropped) == ("chosen", ("Noël", "control"), 0)


def read(folder, content, **flags):
    """Read ``content``, whose columns are arm, p and y unless ``flags`` say otherwise."""
    path = folder / "log"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    usual = {"outcome": "y", "action": "arm", "propensity": "p", "propensity_of": "chosen"}
    return read_log(path, **usual | flags)


def refusal(folder, content, **flags):
    with pytest.raises(InputError) as caught:
        read(folder, content, **flags)
    return str(caught.value)
