"""The column of units, and the search for one that was not named."""

import io
import json
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest

from tests.readers.sample import read, refusal
from tests.readers.test_formats import workbook
from torch_adrkte.readers import id_candidates

STICKY = "id,t,arm,p,y,x\n7,3,a,,1,\n8,2,b,0.75,2,old\n7,1,a,0.25,3,young\n8,4,b,1,4,young\n"
N_ROWS = 24
ROW = np.arange(N_ROWS)
FRAME = pd.DataFrame(
    {
        "arm": ROW % 2,
        "y": ROW % 9,
        "t": -ROW,
        "userId": [f"u{row % 8}" if row else "" for row in ROW],
        "shop": ROW // 4,
        "event": ROW,
        "plan": ROW % 3,
        "price": ROW % 7 + 0.5,
    }
)
FIXED = {"split": "equal", "propensity": None, "propensity_of": None}


def saved(frame, form, folder):
    if form == "npz":
        stream = io.BytesIO()
        np.savez(stream, **{name: np.array(frame[name].tolist()) for name in frame})
        return stream.getvalue()
    if form == "xlsx":
        return workbook(folder, Data=[list(frame), *frame.to_numpy().tolist()]).read_bytes()
    return {
        "csv": frame.to_csv(index=False),
        "utf-16": frame.to_csv(index=False).encode("utf-16"),
        "jsonl": frame.to_json(orient="records", lines=True),
        "parquet": frame.to_parquet(row_group_size=10),
    }[form]


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (["7", "7.0", "9007199254740993"], [7, 7, 9007199254740993]),
        (["007", "7"], ["007", "7"]),
        (["1" * 25, "1" * 24 + "2"], ["1" * 25, "1" * 24 + "2"]),
        (["1.1", "1.10", "aB", "Ab"], ["1.1", "1.10", "aB", "Ab"]),
    ],
)
def test_ids_lose_nothing(tmp_path, cells, ids):
    content = "id,arm,p,y\n" + "".join(f"{cell},a,0.5,1\n" for cell in cells)
    assert read(tmp_path, content, unit="ID").ids.tolist() == ids


@pytest.mark.parametrize(
    "ids", [[b"\xff\x00", b"\xff\x01"], [Decimal(10**25), Decimal(10**25 + 1)]]
)
def test_stored_ids_stay_apart(tmp_path, ids):
    content = pd.DataFrame({"id": ids, "arm": 1, "p": 0.5, "y": 1}).to_parquet()
    assert len(set(read(tmp_path, content, unit="id").ids)) == 2


@pytest.mark.parametrize("cell", ["", "null"])
def test_a_blank_id_is_refused_or_dropped(tmp_path, cell):
    content = f"id,arm,p,y\nu,a,0.5,1\n{cell},b,0.5,2\n"
    assert "Line 3, column 'id'" in refusal(tmp_path, content, unit="id")
    assert read(tmp_path, content, unit="id", drop_incomplete=True).ids.tolist() == ["u"]


def test_a_unit_that_keeps_its_arm_keeps_its_first_row_s_draw(tmp_path):
    log = read(tmp_path, STICKY, unit="id", time="t", context="x")
    assert (log.ids.tolist(), log.Y.tolist()) == ([7, 8, 7, 8], [3, 2, 1, 4])
    assert log.probabilities.tolist() == [0.25, 0.75] * 2
    assert log.X.x.tolist() == ["young", "old"] * 2
    assert "'p' and 'x' of its first" in log.notes[0]


def test_other_rows_need_their_own_draw(tmp_path):
    redrawn = STICKY.replace("8,4,b", "8,4,a")
    for content, flags in [(redrawn, {"time": "t"}), (STICKY, {"time": "t", "growing": True})]:
        assert "Line 2, column 'p'" in refusal(tmp_path, content, unit="id", **flags)
    log = read(tmp_path, redrawn, unit="id", time="t", drop_incomplete=True)
    assert log.probabilities.tolist() == [0.25, 0.75, 1]


def test_a_growing_file_s_ids_keep_their_type(tmp_path):
    log = read(tmp_path, "id,arm,p,y\n7,a,0.5,1\n7.0,a,0.5,1\n", unit="id", growing=True)
    assert log.ids.tolist() == ["7", "7"]


@pytest.mark.parametrize("form", ["csv", "utf-16", "jsonl", "parquet", "xlsx", "npz"])
def test_every_format_offers_its_ids(tmp_path, form):
    content = saved(FRAME, form, tmp_path)
    log = read(tmp_path, content, time="t", **FIXED)
    assert log.ids is None and list(log._candidates) == ["userId", "shop"]
    assert log._candidates["userId"].tolist() == [*range(8), *range(8), *range(7), -1]
    assert log._candidates["shop"].tolist() == (ROW // 4).tolist()
    log = read(tmp_path, content, unit="shop", where={"plan": 0}, **FIXED)
    assert (log.ids.tolist(), log._candidates) == ([0, 0, 1, 2, 3, 3, 4, 5], {})
    log = read(tmp_path, content, unit="none", **FIXED)
    assert (log.ids, log._candidates) == (None, {})
    content = saved(FRAME.rename(columns={"shop": "None"}), form, tmp_path)
    assert read(tmp_path, content, unit="none", **FIXED).ids.tolist() == (ROW // 4).tolist()


def test_contexts_and_times_could_be_units(tmp_path):
    log = read(tmp_path, FRAME.to_csv(), context="userId", time="shop", **FIXED)
    assert set(log._candidates) == {"userId", "shop"}
    growing = partial(read, tmp_path, FRAME.to_csv(), growing=True, **FIXED)
    assert set(growing()._candidates) == {"userId", "shop"}
    assert growing(unit="shop")._candidates == {}


@pytest.mark.parametrize("form", ["csv", "utf-16", "jsonl", "parquet", "npz"])
def test_the_search_is_bounded_and_starts_with_names_of_ids(tmp_path, monkeypatch, form):
    wide = pd.DataFrame({f"x{n}": ROW // 2 for n in range(30)}).join(FRAME)
    content = saved(wide, form, tmp_path)
    found = list(read(tmp_path, content, **FIXED)._candidates)
    assert found[0] == "userId" and len(found) == 8
    monkeypatch.setattr(id_candidates, "_MOST_CELLS", N_ROWS + 1)
    assert list(read(tmp_path, content, **FIXED)._candidates) == ["userId"]


def test_odd_columns_that_were_not_asked_for_do_no_harm(tmp_path):
    records = [
        {"arm": row % 2, "y": 1, "user": {"id": row % 8}, "tags": [row] * row, "text": "x" * 999}
        for row in range(N_ROWS)
    ]
    odd = pd.DataFrame(records).assign(span=pd.interval_range(0, N_ROWS), none=None)
    lines = "\n".join(json.dumps(record | {"bad_id": "\ud800"}) for record in records)
    for content in (odd.to_parquet(), lines):
        assert list(read(tmp_path, content, **FIXED)._candidates) == ["user.id"]
    stream = io.BytesIO()
    np.savez(stream, y=ROW, arm=ROW % 2, pickled=np.array([{}] * N_ROWS), short=[1], id=ROW // 2)
    assert list(read(tmp_path, stream.getvalue(), **FIXED)._candidates) == ["id"]
