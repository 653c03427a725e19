"""Pretrained models: what they give, and which are refused. Nothing is downloaded."""

import json
import pickle
import shutil

import numpy as np
import pytest
import torch

from torch_adrkte import ExperimentWarning, InputError
from torch_adrkte.encoders import Images, Text, text_encoder

transformers = pytest.importorskip("transformers")
hub_client = pytest.importorskip("huggingface_hub")
safetensors = pytest.importorskip("safetensors.torch")

TEXTS = ["good news", "", "bad news today " * 3, "good news", "text " * 40]


@pytest.fixture
def folder(text_model, tmp_path):
    return shutil.copytree(text_model, tmp_path / "model")


def configure(folder, file="config.json", **changes):
    path = folder / file
    path.write_text(json.dumps((json.loads(path.read_text()) if path.exists() else {}) | changes))


def summed_states(folder, text):
    tokens = transformers.AutoTokenizer.from_pretrained(folder)(text, return_tensors="pt")
    with torch.no_grad():
        return transformers.AutoModel.from_pretrained(folder)(**tokens).last_hidden_state[0].sum(0)


@pytest.mark.parametrize("windows", [["good news today"], ["good " * 10, "bad " * 10]])
def test_a_text_is_the_mean_state_of_all_its_windows(text_model, windows):
    total = sum(summed_states(text_model, each) for each in windows)
    torch.testing.assert_close(Text(text_model)(["".join(windows)])[0], total / total.norm())


def test_an_image_is_scaled_as_its_model_asks(vision_model):
    image = torch.rand(3, 16, 16, generator=torch.Generator().manual_seed(0))
    mean, deviation = torch.tensor([[0.4, 0.5, 0.6], [0.2, 0.3, 0.4]])[..., None, None]
    with torch.no_grad():
        model = transformers.AutoModel.from_pretrained(vision_model)
        total = model(((image - mean) / deviation)[None]).last_hidden_state[0].sum(0)
    torch.testing.assert_close(Images(vision_model)([image])[0], total / total.norm())


def test_a_row_does_not_depend_on_its_batch(text_model, vision_model):
    rng = np.random.default_rng(0)
    images = [rng.random(size) for size in [(9, 30), (1, 1), (40, 40, 3)]]
    for kind, name, items in (Text, text_model, TEXTS), (Images, vision_model, images):
        torch.testing.assert_close(kind(name)(items), kind(name, batch_size=1)(items))


def test_equal_texts_get_equal_rows_in_any_batch(text_model):
    rows = Text(text_model, batch_size=3)(TEXTS)
    assert torch.equal(rows[0], rows[3])


def test_an_encoder_is_pickled_by_its_folder(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    stored = pickle.dumps(encoder := Text("model"))
    monkeypatch.chdir(folder)
    assert len(stored) < 1000 and torch.equal(pickle.loads(stored)(TEXTS), encoder(TEXTS))


@pytest.mark.parametrize("route", ["alone", "as a shard", "named by the configuration"])
def test_no_pickle_is_opened(folder, monkeypatch, route):
    weights = safetensors.load_file(folder / "model.safetensors")
    torch.save(weights, folder / "pytorch_model.bin")
    if route == "named by the configuration":
        configure(folder, transformers_weights="pytorch_model.bin")
    else:
        (folder / "model.safetensors").rename(folder / "unused")
    if route == "as a shard":
        shards = dict.fromkeys(weights, "pytorch_model.bin")
        configure(folder, "model.safetensors.index.json", metadata={}, weight_map=shards)
    monkeypatch.setattr(torch, "load", lambda *_, **__: pytest.fail("A pickle was opened"))
    with pytest.raises(InputError, match="a pickle could run code"):
        Text(folder)


def test_a_models_own_code_is_not_run(folder):
    (folder / "own.py").write_text(f"open({str(folder / 'ran')!r}, 'w').close()")
    classes = {"AutoConfig": "own.Config", "AutoModel": "own.Model"}
    configure(folder, auto_map=classes)
    configure(folder, "tokenizer_config.json", auto_map={"AutoTokenizer": ["own.Words", None]})
    assert Text(folder)(TEXTS).shape == (len(TEXTS), 16)
    configure(folder, model_type="its_own")
    with pytest.raises(InputError, match=r"custom code|execute the configuration"):
        Text(folder)
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: configure(folder, num_hidden_layers=2), "lack weights"),
        (lambda folder: configure(folder, "adapter_config.json"), "is an adapter"),
        (lambda folder: (folder / "config.json").unlink(), "no config.json"),
        (lambda folder: (folder / "vocab.txt").unlink(), "cannot be loaded"),
        (lambda folder: (folder / "model.safetensors").write_text("cut"), "cannot be loaded"),
        (shutil.rmtree, "no such folder"),
    ],
)
def test_an_incomplete_model_is_refused(folder, damage, cause):
    damage(folder)
    with pytest.raises(InputError, match=cause):
        Text(folder)


def test_a_model_of_the_other_kind_is_refused(text_model, vision_model):
    with pytest.raises(InputError, match="not a model of images"):
        Images(text_model)
    with pytest.raises(InputError, match="not a model of text"):
        Text(vision_model)


def test_without_the_hub_the_cache_serves_and_then_the_fallback(text_model, monkeypatch):
    def unreachable(*_, **__):
        raise OSError("No route")

    cache = {text_encoder.DEFAULT_MODEL: str(text_model / "config.json")}
    monkeypatch.setattr(hub_client, "try_to_load_from_cache", lambda name, _: cache.get(name))
    monkeypatch.setattr(hub_client, "get_hf_file_metadata", unreachable)
    monkeypatch.setattr(hub_client, "snapshot_download", unreachable)
    assert torch.equal(Text()(TEXTS), Text(text_model)(TEXTS))
    cache.clear()
    with pytest.warns(ExperimentWarning, match="No route"):
        assert Text().name == "builtin"
