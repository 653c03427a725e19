"""Texts without a model, and the way back to that when none can be loaded."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from torch_adrkte import ExperimentWarning, InputError, analyze
from torch_adrkte.encoders import Text, hub

TEXTS = ["Good news today", "", "您的退款已经处理完毕", "nan", "1.0", "a\x00b 🙂", "so long " * 500]


@pytest.fixture
def no_transformers(monkeypatch):
    monkeypatch.setattr(hub, "find_spec", lambda name: None)


def test_a_row_does_not_depend_on_its_batch():
    together = Text("builtin")(TEXTS)
    assert together.isfinite().all() and len(together.unique(dim=0)) == len(TEXTS)
    assert torch.equal(together, Text(None, batch_size=1)(np.array(TEXTS)))
    assert torch.equal(together.flip(0), Text(None, batch_size=3)(pd.Series(TEXTS)[::-1]))


def test_like_wording_is_near():
    first, like, unlike = Text(None)(["Your parcel is late", "Your parcel was late", "Thank you!"])
    assert first.dist(like) < 0.6 * first.dist(unlike)


@pytest.mark.parametrize(
    ("item", "cause"),
    [(None, "not a string"), (np.nan, "not a string"), (b"x", "not a string"), ("\ud800", "Unic")],
)
def test_what_is_no_text_is_refused_with_its_row(item, cause):
    with pytest.raises(InputError, match=rf"row 5\b.*{cause}"):
        Text(None, batch_size=2)([*TEXTS[:5], item])


def test_the_fallback_is_said_aloud(no_transformers):
    with pytest.warns(ExperimentWarning, match=r"wording, not their meaning.*\[pretrained\]"):
        encoder = Text()
    assert encoder.name == pickle.loads(pickle.dumps(encoder)).name == "builtin"
    assert torch.equal(encoder(TEXTS), Text("builtin")(TEXTS))


def test_the_scorecard_reports_the_fallback(no_transformers):
    frame = {"arm": ["a", "b"] * 30, "reply": [f"news of order {n}" for n in range(60)]}
    with pytest.warns(ExperimentWarning, match="wording"):
        card = analyze(frame, outcome="reply", action="arm", split="equal")
    assert card.to_dict()["encoders"][0]["encoder"] == "builtin"
    for output in (str(card), card.to_html(), json.dumps(card.to_dict())):
        assert "wording, not their meaning" in " ".join(output.split())


def test_a_named_model_does_not_fall_back(no_transformers):
    with pytest.raises(InputError, match="'some/model' cannot be loaded"):
        Text("some/model")
