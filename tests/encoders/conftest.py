"""Tiny models with random weights, saved as a user's folder would be."""

import json

import pytest
import torch

WORDS = ["a", "short", "text", "good", "bad", "news", "today"]
TINY = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}


def save(model_class, config, folder):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        model_class(config).save_pretrained(folder)
    return folder


@pytest.fixture(scope="session")
def text_model(tmp_path_factory):
    """Its window holds 14 words."""
    transformers = pytest.importorskip("transformers")
    folder = tmp_path_factory.mktemp("text_model")
    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *WORDS]
    (folder / "vocab.txt").write_text("\n".join(tokens))
    config = transformers.BertConfig(
        vocab_size=len(tokens), max_position_embeddings=16, intermediate_size=16, **TINY
    )
    return save(transformers.BertModel, config, folder)


@pytest.fixture(scope="session")
def vision_model(tmp_path_factory):
    transformers = pytest.importorskip("transformers")
    folder = tmp_path_factory.mktemp("vision_model")
    scaling = {"size": 16, "image_mean": [0.4, 0.5, 0.6], "image_std": [0.2, 0.3, 0.4]}
    (folder / "preprocessor_config.json").write_text(json.dumps(scaling))
    config = transformers.ViTConfig(image_size=16, patch_size=8, intermediate_size=16, **TINY)
    return save(transformers.ViTModel, config, folder)
