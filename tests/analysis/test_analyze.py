"""``analyze`` takes the tables that people hold, and gives what the command does."""

import html
import json
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch

from tests.cli.logs import trial
from torch_adrkte import ExperimentWarning, InputError, analyze
from torch_adrkte.cli import main
from torch_adrkte.simulate.company import KEYWORDS, as_flags


def test_it_gives_the_commands_json_text_and_page(shop_log, tmp_path, capsys):
    shop_log[:3000].to_csv(path := tmp_path / "shop.csv", index=False)
    keywords = KEYWORDS | {"metrics": ["revenue", "latency_ms"], "by": ["device"]}
    card, flags = analyze(path, **keywords), ["test", str(path), *as_flags(keywords)]
    assert main([*flags, "--json", "--report", str(tmp_path / "page.html")]) == 0
    assert json.loads(capsys.readouterr().out) == card.to_dict()
    written, own = (tmp_path / "page.html").read_text("utf-8"), card.to_html()
    assert written.partition("Settings and")[0] == own.partition("Settings and")[0]
    assert repr(card).startswith("shop.csv: 3,000 rows")
    from_frame = analyze(shop_log[:3000], **keywords).to_frame()
    pd.testing.assert_frame_equal(from_frame, card.to_frame())


FORMS = {
    "categorical": lambda log: log.astype({"arm": "category"}),
    "nullable": lambda log: log.convert_dtypes(),
    "objects": lambda log: log.astype(object),
    "mixed": lambda log: log.assign(y=[str(log.y[0]), *log.y[1:]]),
    "index": lambda log: log.set_index("arm"),
    "other columns": lambda log: log.assign(z=[{1}] * len(log), w=pd.qcut(log.x, 9)),
    "dict": lambda log: {"arm": list(log.arm), "p": log.p.values, "y": torch.tensor(log.y.values)},
    "arrow": pa.Table.from_pandas,
    "polars": lambda log: pytest.importorskip("polars").from_pandas(log),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_table_gives_the_same_answer(score, form):
    log = trial(n_rounds=100, shift=0.5)
    assert score(FORMS[form](log)).pvalue == pytest.approx(score(log).pvalue)


def test_the_frame_is_left_as_it_was_and_its_intervals_name_segments(score):
    log = trial(n_rounds=200).assign(band=lambda log: pd.cut(log.x, [-9, 0, 9]))
    before = log.copy()
    assert set(score(log, by="band").to_frame("segments").value) == {"(-9, 0]", "(0, 9]"}
    pd.testing.assert_frame_equal(log, before)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"metrics": "why"}, "--metrics names 'why'"),
        ({"metrics": ["y", "Y"]}, "Name each column once"),
        ({"outcome": "x"}, "both name what was measured"),
        ({"by": "y"}, "known before the draw"),
        ({"by": "arm"}, "known before the draw"),
        ({"quantiles": 99}, "quantiles"),
        ({"higher_is_better": "x"}, "not a metric"),
        ({"higher_is_better": "y", "lower_is_better": "y"}, "both be better"),
        ({"arms": "ab"}, "pair of labels"),
        ({"arms": ("a", "b"), "control": "a"}, "not both"),
        ({"alpha": 0.95}, "alpha"),
        ({"method": "t"}, "method"),
    ],
)
def test_bad_keywords_are_named(score, options, words):
    with pytest.raises(InputError, match=words):
        score(trial(n_rounds=100), **options)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (np.zeros((99, 3)), "not ndarray"),
        (trial()[:0], "no rows"),
        ({"y": [1], "arm": [1, 2]}, "equally long"),
        (trial().assign(y=lambda log: log.y.where(log.index != 6)), "Row 7, column 'y'"),
    ],
)
def test_bad_tables_are_named(score, table, words):
    with pytest.raises(InputError, match=words):
        score(table)


def test_a_faulty_log_warns_and_marks_every_row(score):
    with pytest.warns(ExperimentWarning, match="do not agree"):
        card = score(trial(shift=2).assign(p=0.1))
    assert not card.reliable and not card.to_frame("arms").reliable.any()
    assert "raises the mean" not in repr(card)


@pytest.mark.parametrize(
    "table", ["contrasts", "arms", "segments", "periods", "quantiles", "shares"]
)
def test_tidy_tables_keep_their_columns(shop, score, table):
    full, bare = shop.to_frame(table), score(trial(range(10), 100)).to_frame(table)
    assert list(full) == list(bare) and full.estimate.notna().any()
    assert (full.low <= full.high)[full.estimate.notna()].all()


def test_a_notebook_gets_the_page_in_a_frame_and_labels_stay_text(score):
    log = trial(("<b>a</b>", '"><script>'), shift=1).assign(
        group=lambda log: np.where(log.x > 0, "<i>", "$")
    )
    card = score(log.rename(columns={"group": "<u>"}), by="<u>")
    shown = card._repr_html_()
    assert shown.count("<") == 2 and shown.count('"') == 6
    page = html.unescape(shown.partition('srcdoc="')[2].rpartition('"')[0])
    assert page == card.to_html() and "&lt;i&gt;" in page
    assert not any(tag in page for tag in ("<b>", "<script", "<i>", "<u>"))
    assert pickle.loads(pickle.dumps(card)).to_dict() == card.to_dict()


def test_a_page_never_replaces_the_log(score, tmp_path):
    trial(n_rounds=100).to_csv(path := tmp_path / "log.html", index=False)
    with pytest.raises(InputError):
        score(path).to_html(path)
    assert path.read_text().startswith("arm,")
