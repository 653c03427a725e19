"""Tell whether the rows that a saved monitor has seen are still those of a growing log."""

import hashlib
from typing import Any

import numpy as np

from torch_adrkte.data.frames import code_rows
from torch_adrkte.monitor.roster import hash_ids

BLOCK_ROUNDS = 1024
MOST_BLOCKS = 256


class Fingerprint:
    """Digests of a log's leading rounds. They cover values, and not how a file spells them.

    Saved states hold these digests, so the bytes behind them must never change.
    """

    def __init__(
        self,
        Y: np.ndarray,
        X: Any,
        A: np.ndarray,
        probabilities: np.ndarray,
        ids: np.ndarray | None = None,
    ) -> None:
        actions = code_rows(A, categorical=(0,))[0].numpy()
        columns = [Y, actions, probabilities]
        if X is not None:
            columns.append(X if isinstance(X, np.ndarray) else _coded(X))
        if ids is not None:
            # As many bits as a float holds.
            columns.append(hash_ids(ids) >> np.uint64(11))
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
            values = column[start:stop].astype("<f8")
            # NaN has many bit patterns.
            values[np.isnan(values)] = np.nan
            digest.update(values.tobytes())
        return digest.hexdigest()[:32]


def _coded(frame: Any) -> np.ndarray:
    """A file's contexts as numbers, with NaN at each gap, however the door comes to fill it."""
    values = np.full(frame.shape, np.nan)
    for place, (_, column) in enumerate(frame.items()):
        if (is_there := column.notna().to_numpy()).any():
            values[is_there, place] = code_rows(column[is_there], None)[0][:, 0].numpy()
    return values
