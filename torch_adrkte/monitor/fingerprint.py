"""Tell whether the rows that a saved monitor has seen are still those of a growing log."""

import hashlib
from typing import Any

import numpy as np

from torch_adrkte.data.frames import code_rows

BLOCK_ROUNDS = 1024
MOST_BLOCKS = 256


class Fingerprint:
    """Digests of a log's leading rounds. They cover values, and not how a file spells them.

    Saved states hold these digests, so the bytes behind them must never change.
    """

    def __init__(self, Y: np.ndarray, X: Any, A: np.ndarray, probabilities: np.ndarray) -> None:
        actions = code_rows(A, categorical=(0,))[0].numpy()
        columns = [Y, actions, probabilities]
        if X is not None:
            columns.append(X if isinstance(X, np.ndarray) else code_rows(X, None)[0].numpy())
        self._columns = columns

    def record(self, n_rounds: int) -> dict[str, Any]:
        """A bounded summary of the first rounds, in blocks so that a change can be located."""
        size = BLOCK_ROUNDS
        while size * MOST_BLOCKS < n_rounds:
            size *= 2
        starts = range(0, n_rounds, size)
        digests = [self._digest(start, min(start + size, n_rounds)) for start in starts]
        return {"n_rounds": n_rounds, "block": size, "digests": digests}

    def first_change(self, record: dict[str, Any]) -> range | None:
        """The first block of rounds that differs from what ``record`` summarized."""
        for number, digest in enumerate(record["digests"]):
            start = number * record["block"]
            stop = min(start + record["block"], record["n_rounds"])
            if self._digest(start, stop) != digest:
                return range(start, stop)
        return None

    def _digest(self, start: int, stop: int) -> str:
        digest = hashlib.sha256()
        for column in self._columns:
            digest.update(column[start:stop].astype("<f8").tobytes())
        return digest.hexdigest()[:32]
