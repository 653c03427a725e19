"""Find a pretrained model's files, and load them without running a pickle or remote code.

Files are fetched first, and transformers is only ever shown a folder. Given a name, it would ask
the Hub to convert a pickle, and go back to the network for a model that is in the cache.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from torch_adrkte.exceptions import InputError
from torch_adrkte.process import Borrowed
from torch_adrkte.text import listing, printable, shorten

Loaded = TypeVar("Loaded")

ANSWER_SECONDS = 10
WEIGHTS, SHARDS = "model.safetensors", "model.safetensors.index.json"
WANTED = ["*.json", "*.txt", "*.model", WEIGHTS, "model-*.safetensors"]
LOCAL_AND_INERT: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}


class ModelError(InputError):
    """A pretrained model cannot be had, or cannot be trusted to give a fixed embedding."""


def load_pretrained(
    build: Callable[[Path, str, torch.device], Loaded], name: str, device: torch.device
) -> Loaded:
    """``build(folder, name, device)``, from a folder, the cache or the Hub, in that order."""
    try:
        if find_spec("transformers") is None:
            raise ModelError("transformers is not installed: install torch_adrkte[pretrained]")
        if (folder := Path(name).expanduser()).is_dir():
            return build(folder, name, device)
        if name.startswith((".", "~")) or folder.is_absolute() or name.count("/") > 1:
            raise ModelError("there is no such folder")
        # The cache may hold only a part, after an interrupted download.
        if cached := _cached(name):
            with suppress(ModelError, OSError, ValueError):
                return build(cached, name, device)
        return build(_downloaded(name), name, device)
    except torch.cuda.OutOfMemoryError:
        raise
    # transformers, safetensors and the Hub's client each have errors of their own.
    except Exception as error:
        raise ModelError(
            f"The model '{shorten(name, 200)}' cannot be loaded: {_first_line(error)}. The encoder "
            "'builtin' needs no model.",
            argument="name",
        ) from error


def load_network(folder: Path, part: Callable[[Any], nn.Module], device: torch.device) -> Any:
    """The ``part`` of the folder's model that will be run, frozen and in float32."""
    from transformers import AutoModel

    _check_files(folder)
    with QUIET:
        model, loading = AutoModel.from_pretrained(
            str(folder), use_safetensors=True, output_loading_info=True, **LOCAL_AND_INERT
        )
    network = part(model)
    used = {id(weight) for weight in network.parameters()}
    # A classifier's checkpoint lacks the pooler, whose output is not read.
    if missing := [
        key
        for key, weight in model.named_parameters()
        if key in loading["missing_keys"] and id(weight) in used and "pooler" not in key
    ]:
        raise ModelError(f"its files lack weights, which would be random: {listing(missing, 3)}")
    return network.to(device, torch.float32).eval().requires_grad_(False)


def read_config(folder: Path, file: str) -> dict[str, Any]:
    """One of a model's JSON files, or nothing if it has no such file."""
    path = folder / file
    return json.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}


def _check_files(folder: Path) -> None:
    config = read_config(folder, "config.json")
    if not config:
        raise ModelError("it has no config.json")
    if (folder / "adapter_config.json").exists():
        raise ModelError("it is an adapter: merge it into its base model, and save that")
    # Either file can send transformers to a pickle, whatever use_safetensors says.
    shards = read_config(folder, SHARDS).get("weight_map", {}).values()
    if (
        config.get("transformers_weights") not in (None, WEIGHTS, SHARDS)
        or not all(shard.endswith(".safetensors") for shard in shards)
        or not (shards or (folder / WEIGHTS).is_file())
    ):
        raise ModelError(f"its weights are not in {WEIGHTS}, and a pickle could run code")


def _cached(name: str) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    config = try_to_load_from_cache(name, "config.json")
    return Path(config).parent if isinstance(config, str) else None


def _downloaded(name: str) -> Path:
    from huggingface_hub import get_hf_file_metadata, hf_hub_url, snapshot_download

    try:
        # A download retries for minutes, so first see whether anything answers.
        get_hf_file_metadata(hf_hub_url(name, "config.json"), timeout=ANSWER_SECONDS)
    except Exception as error:
        raise ModelError(
            "it is not a folder or in the cache, and the Hugging Face Hub did not give it "
            f"({_first_line(error)}). Check the name and the connection"
        ) from error
    return Path(snapshot_download(name, allow_patterns=WANTED, ignore_patterns=["*/*"]))


def _first_line(error: Exception) -> str:
    return printable(str(error).strip().partition("\n")[0].rstrip(". ")) or type(error).__name__


@contextmanager
def _quiet() -> Iterator[None]:
    """transformers reports every unused weight, and draws a bar even into a file."""
    from transformers.utils import logging

    verbosity, has_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    if has_bars:
        logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if has_bars:
            logging.enable_progress_bar()


QUIET = Borrowed(_quiet)
