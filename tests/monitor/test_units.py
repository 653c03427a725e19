"""Units that return: only the first row of each is a round."""

import copy
import json
import math
import pickle
from decimal import Decimal
from hashlib import blake2b
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
import torch
from torch.utils.data import TensorDataset

from tests.monitor.streams import assert_same_path, part, path_of, stream
from torch_adrkte import InputError, Monitor, policies
from torch_adrkte.monitor.roster import Roster, hash_ids

COLUMNS = Y, X, A, P = stream(160)
IDS = np.random.default_rng(0).integers(90, size=160)
IS_FIRST = ~pd.Series(IDS).duplicated().to_numpy()
N_UNITS = int(IS_FIRST.sum())
TABLE = np.column_stack([1 - P, P])
EXPECTED = path_of(part(COLUMNS, IS_FIRST))[IS_FIRST.cumsum() - 1]


def new_monitor(**options):
    return Monitor(min_propensity=0.1, **options)


def test_only_first_rows_count_and_the_result_says_so():
    result = new_monitor().update(*COLUMNS, unit=IDS)
    assert_same_path(result.log_evalues, EXPECTED)
    reading = json.loads(json.dumps(result.to_dict()))
    assert (reading["n_rounds"], reading["n_units"]) == (N_UNITS, N_UNITS)
    assert reading["n_passed_over"] == 160 - N_UNITS
    assert f"{N_UNITS} (first rows only; {160 - N_UNITS} later rows passed over)" in str(result)
    plain = new_monitor().update(*COLUMNS)
    assert (plain.n_units, plain.n_passed_over) == (None, 0) and "Units" not in str(plain)


def test_cuts_saves_pickles_and_the_type_of_the_ids_do_not_matter(tmp_path):
    kinds = [
        lambda ids: ids.tolist(),
        lambda ids: ids.astype(float),
        lambda ids: pd.Series(ids, dtype="category"),
        lambda ids: ids.astype(str),
        torch.tensor,
    ]
    monitor, path = new_monitor(), []
    for number, ends in enumerate(pairwise([0, 0, 3, 20, 21, 70, 100, 101, 102, 140, 160])):
        *columns, ids = part((*COLUMNS, IDS), slice(*ends))
        path.extend(monitor.update(*columns, unit=kinds[number % 5](ids)).log_evalues)
        monitor.save(tmp_path / "state")
        monitor = pickle.loads(pickle.dumps(Monitor.load(tmp_path / "state")))
    assert_same_path(path, EXPECTED)
    assert monitor.result.n_passed_over == 160 - N_UNITS


def test_single_rows():
    monitor = new_monitor()
    rows = zip(*COLUMNS, IDS, strict=True)
    path = [monitor.update(*row, unit=("site", one)).log_evalues[0] for *row, one in rows]
    assert_same_path(path, EXPECTED)


@pytest.mark.parametrize(
    "columns",
    [
        (Y.tolist(), X.tolist(), A.tolist(), P.tolist()),
        tuple(map(torch.tensor, COLUMNS)),
        (pd.Series(Y), pd.DataFrame(X), pd.Categorical(A), pd.DataFrame({1: P, 0: 1 - P})),
        (TensorDataset(torch.tensor(Y)), X, A, policies.Logged(pd.Series(P))),
        (Y, X, A, policies.Chosen(TABLE[np.arange(160), A], labels=[0, 1])),
        (Y, X, A, np.tile(P[:, None], 160)),
        (Y, X, A, policies.Snapshots(P, np.arange(160))),
        (Y, X, A, lambda t, s: np.tile(P[t.numpy(), None], len(s))),
    ],
)
def test_every_container(columns):
    assert_same_path(new_monitor().update(*columns, unit=IDS).log_evalues, EXPECTED)


@pytest.mark.skipif(not find_spec("polars"), reason="needs polars")
def test_polars():
    frame = import_module("polars").DataFrame({"y": Y, "a": A, "p": P, "id": IDS})
    contexts = import_module("polars").DataFrame(X)
    result = new_monitor().update(frame["y"], contexts, frame["a"], frame["p"], unit=frame["id"])
    assert_same_path(result.log_evalues, EXPECTED)


def test_a_bare_column_is_still_the_first_arms():
    result = new_monitor(arms=(0, 1)).update(Y, X, A, 1 - P, unit=IDS)
    expected = path_of(part((Y, X, A, 1 - P), IS_FIRST), arms=(0, 1))
    assert_same_path(result.log_evalues[IS_FIRST], expected)


def test_later_rows_are_not_read():
    """A service may log probability 1 for a user who already has an arm."""
    outcomes, chances = np.where(IS_FIRST, Y, np.nan), np.where(IS_FIRST, P, 1.0)
    assert_same_path(new_monitor().update(outcomes, X, A, chances, unit=IDS).log_evalues, EXPECTED)


LATE = int(np.flatnonzero(IS_FIRST)[-1])


def spoilt(column, value):
    return [value if row == LATE else old for row, old in enumerate(column.tolist())]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Y": spoilt(Y, np.nan)}, "Y holds NaN"),
        ({"A": spoilt(A, 7)}, "not one of the arms"),
        ({"propensity": spoilt(P, 0.01)}, "propensity gives arm 1 probability 0.01"),
        ({"unit": spoilt(IDS, None)}, "an id is needed"),
        ({"unit": spoilt(IDS, (1, None))}, "not a number, a string"),
        ({"unit": spoilt(IDS, math.inf)}, "not finite"),
        ({"unit": spoilt(IDS, 2.0**60)}, "lost digits"),
    ],
)
def test_a_refusal_names_the_callers_row_and_leaves_no_mark(changes, message):
    whole = {"Y": Y, "X": X, "A": A, "propensity": P, "unit": IDS}
    monitor = new_monitor()
    monitor.update(**{name: column[:40] for name, column in whole.items()})
    with pytest.raises(InputError, match=message) as caught:
        monitor.update(**{name: column[40:] for name, column in (whole | changes).items()})
    assert (caught.value.argument, caught.value.row) == (*changes, LATE - 40)
    assert f"at row {LATE - 40}" in str(caught.value)
    rest = monitor.update(**{name: column[40:] for name, column in whole.items()})
    assert_same_path(rest.log_evalues, EXPECTED[40:])


@pytest.mark.parametrize(
    ("propensity", "unit", "message"),
    [
        (P, IDS[:-1], "unit has 159 rows"),
        (np.append(P, 0.5), IDS, "propensity has 161 rows"),
        (P, "user", "one entry per round"),
        (P, IDS.astype("datetime64[ns]"), "integers or strings"),
        (pd.Series(P), pd.Series(IDS)[::-1], "different pandas indexes"),
    ],
)
def test_ids_that_do_not_fit_the_rows_are_refused(propensity, unit, message):
    with pytest.raises(InputError, match=message):
        new_monitor().update(Y, X, A, propensity, unit=unit)


@pytest.mark.parametrize(("first", "second"), [(1, None), (None, 1)])
def test_ids_come_in_every_update_or_in_none(first, second):
    monitor = new_monitor()
    monitor.update(0.0, None, 1, 0.5, unit=first)
    with pytest.raises(InputError, match="in every update or in none"):
        monitor.update(0.0, None, 1, 0.5, unit=second)


def test_a_copy_has_units_of_its_own():
    monitor = new_monitor()
    monitor.update(0.0, None, 1, 0.5, unit="ann")
    copy.copy(monitor).update(0.0, None, 1, 0.5, unit="bob")
    assert monitor.update(0.0, None, 1, 0.5, unit="bob").n_units == 2


def test_which_ids_are_one():
    def count(ids):
        return len({int(hash_ids([one])[0]) for one in ids})

    assert count([1, 1.0, True, np.int64(1), np.float32(1), Decimal(1), "1", b"1"]) == 1
    assert count([UUID(int=5), str(UUID(int=5))]) == count([(1, "a"), (np.float64(1), "a")]) == 1
    assert count([1, "01", 1.5, (1,), (1, 2), (12,), ((1,), 2), 2**63, 2**63 + 1, "\ud800"]) == 10


def test_hashes_are_of_the_texts_that_saved_states_rely_on():
    texts = [b"-7", b"1.5", "Zoë".encode(), b"\xff1:12:ab"]
    expected = [int.from_bytes(blake2b(text, digest_size=8).digest(), "little") for text in texts]
    assert hash_ids([-7, 1.5, "Zoë", (1, "ab")]).tolist() == expected


def test_the_roster_is_a_set_that_is_seldom_copied():
    generator, roster, seen, copied = np.random.default_rng(0), Roster(), set(), 0
    for _ in range(1000):
        hashes = generator.integers(20_000, size=10).astype(np.uint64)
        new = hashes[roster.newcomers(hashes)]
        assert new.tolist() == [each for each in dict.fromkeys(hashes.tolist()) if each not in seen]
        seen.update(new.tolist())
        before, roster = roster, roster.extended(new, len(hashes))
        copied += sum(len(run) for run in roster.runs if not any(run is r for r in before.runs))
    assert roster.hashes().tolist() == sorted(seen) and roster.n_passed_over == 10_000 - len(seen)
    assert len(roster.runs) <= math.log2(len(seen)) and copied < len(seen) * math.log2(len(seen))
