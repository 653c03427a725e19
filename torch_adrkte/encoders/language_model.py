"""Embed texts with a pretrained model, in as many windows as each text needs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torch_adrkte.encoders.hub import LOCAL_AND_INERT, QUIET, ModelError, load_network, read_config
from torch_adrkte.encoders.network import NetworkEmbedder

LONGEST_WINDOW = 512
"""Attention's cost grows with the square of this, whatever a model could take."""
PASS_TOKENS = {"cpu": 2**10, "accelerator": 2**14}
"""How many tokens go through the network at once, padding included."""
EXAMPLE = "a short text"


class LanguageModel(NetworkEmbedder):
    """Every token of a text counts the same, in whichever window it falls."""

    def __init__(self, folder: Path, name: str, device: torch.device) -> None:
        from transformers import AutoTokenizer

        self._network, self._device = load_network(folder, _text_part, device), device
        with QUIET:
            self._tokenizer = AutoTokenizer.from_pretrained(str(folder), **LOCAL_AND_INERT)
        self._before, self._after = self._markers()
        # A sentence model was trained on windows shorter than its network allows.
        trained = read_config(folder, "sentence_bert_config.json").get("max_seq_length")
        positions = getattr(self._network.config, "max_position_embeddings", None)
        limits = LONGEST_WINDOW, self._tokenizer.model_max_length, trained, positions
        longest = min(limit for limit in limits if limit and limit > 0)
        self._room = int(longest) - len(self._before) - len(self._after)
        super().__init__(name, EXAMPLE)

    def prepare(self, text: str) -> str:
        return text

    def _markers(self) -> tuple[list[int], list[int]]:
        """The special tokens that the model expects before and after each window."""
        marked, (bare,) = self._tokenizer(EXAMPLE)["input_ids"], self._tokens([EXAMPLE])
        # Without its files, transformers makes a tokenizer to which every word is unknown.
        if not bare or len(self._tokenizer) <= len(self._tokenizer.all_special_ids) + 1:
            raise ModelError("it has no tokenizer files")
        start = next(i for i in range(len(marked)) if marked[i : i + len(bare)] == bare)
        return marked[:start], marked[start + len(bare) :]

    def _tokens(self, texts: list[str]) -> list[list[int]]:
        options = {"add_special_tokens": False, "truncation": False, "verbose": False}
        return self._tokenizer(texts, **options)["input_ids"]

    def _windows(self, tokens: list[int]) -> Iterator[list[int]]:
        """Of equal length, so that the last is not a few tokens without context."""
        count = max(-(-len(tokens) // self._room), 1)
        for i in range(count):
            inside = tokens[len(tokens) * i // count : len(tokens) * (i + 1) // count]
            # An empty text has no tokens at all where there are no markers, as in GPT-2.
            if window := [*self._before, *inside, *self._after]:
                yield window

    def _pooled_states(self, batch: list[str]) -> Tensor:
        windows = [
            (row, window)
            for row, tokens in enumerate(self._tokens(batch))
            for window in self._windows(tokens)
        ]
        if not windows:
            return torch.zeros(len(batch), self.width, dtype=torch.float32, device="cpu")
        # Neighbours in length need little padding.
        windows.sort(key=lambda each: -len(each[1]))
        budget = PASS_TOKENS["cpu" if self._device.type == "cpu" else "accelerator"]
        sums, start = [], 0
        while start < len(windows):
            stop = start + max(budget // len(windows[start][1]), 1)
            sums.append(self._summed_states([window for _, window in windows[start:stop]]))
            start = stop
        states, rows = torch.cat(sums).cpu(), [row for row, _ in windows]
        totals = states.new_zeros(len(batch), states.shape[1])
        return totals.index_add_(0, torch.tensor(rows, device="cpu"), states)

    def _summed_states(self, windows: list[list[int]]) -> Tensor:
        # Padding is masked and comes last, so any token serves where the model has none for it.
        longest, filler = len(windows[0]), self._tokenizer.pad_token_id or 0
        padded = [window + [filler] * (longest - len(window)) for window in windows]
        lengths = torch.tensor([[len(window)] for window in windows], device=self._device)
        mask = torch.arange(longest, device=self._device) < lengths
        tokens = torch.tensor(padded, device=self._device)
        states = self._network(input_ids=tokens, attention_mask=mask.long()).last_hidden_state
        return (states * mask[..., None]).sum(dim=1)

    def _as_bytes(self, item: str) -> bytes:
        return item.encode()


def _text_part(model: Any) -> nn.Module:
    """CLIP holds a model of text beside one of images, and T5 an encoder beside a decoder."""
    if hasattr(model, "text_model"):
        return model.text_model
    if model.main_input_name != "input_ids":
        raise ModelError("it is not a model of text")
    return model.get_encoder() if getattr(model.config, "is_encoder_decoder", False) else model
