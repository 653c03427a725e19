"""The built-in features of a text: hashed counts of its runs of characters and of words."""

import numpy as np
import torch
from torch import Tensor

WIDTH = 1024
"""The most dimensions for which a test adds linear terms to its landmarks."""
TOKEN = r"\w+|[^\w\s]|\n"
"""Punctuation and line breaks count as words: they carry a reply's tone and format."""
LENGTH_UNIT = 0.25
"""How far a text moves when its length grows e-fold. Unrelated texts are about 1.4 apart."""


class HashedNgrams:
    """An embedder that needs no weights. It has no vocabulary, so nothing is fitted to the log."""

    width = WIDTH
    description = "hashed counts of characters and words"
    columns: tuple[str, ...] | None = None

    def __init__(self) -> None:
        from sklearn.feature_extraction.text import HashingVectorizer

        shared = {"lowercase": False, "norm": None}
        # Characters serve scripts without spaces, and see spelling and case.
        self._counters = (
            HashingVectorizer(analyzer="char", ngram_range=(1, 4), n_features=WIDTH // 2, **shared),
            HashingVectorizer(
                token_pattern=TOKEN, ngram_range=(1, 2), n_features=WIDTH // 2 - 1, **shared
            ),
        )

    def prepare(self, text: str) -> str:
        return text

    def embed(self, batch: list[str]) -> Tensor:
        parts = []
        for counter in self._counters:
            counts = torch.from_numpy(counter.transform(batch).toarray())
            # Roots, or spaces and "the" would outweigh all else.
            damped = counts.sign() * counts.abs().sqrt()
            parts.append(torch.nn.functional.normalize(damped) / len(self._counters) ** 0.5)
        lengths = torch.from_numpy(np.log1p([[len(text)] for text in batch]))
        return torch.cat([*parts, LENGTH_UNIT * lengths], dim=1)
