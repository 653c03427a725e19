"""Outcomes that are nearly all equal, as clicks are. The others are events."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torch_adrkte.data.labels import Label
from torch_adrkte.readers import LogFile


class Events(NamedTuple):
    """A log's commonest outcome, and how many rows of each arm have another."""

    usual: float
    counts: dict[Label, int]

    @classmethod
    def of(cls, usual: float, labels: Sequence[Label], counts: Any) -> "Events":
        return cls(usual, dict(zip(labels, counts.tolist(), strict=True)))


def usual_outcome(log: LogFile) -> float | None:
    """None unless every row has one number."""
    if log.Y.dtype.kind == "O" or log.Y[0].size != 1 or np.isnan(log.Y).any():
        return None
    values, counts = np.unique(log.Y, return_counts=True)
    return float(values[counts.argmax()])


def count_events(log: LogFile, usual: float) -> np.ndarray:
    """``(K,)``, in the order of the labels."""
    arms = pd.Index(log.labels).get_indexer(log.A[log.Y.ravel() != usual])
    return np.bincount(arms, minlength=len(log.labels))
