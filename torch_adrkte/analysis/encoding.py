"""Turn a log's texts and images into numbers. Each distinct one is encoded once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torch_adrkte.core.scaling import TABULAR_WIDTH
from torch_adrkte.encoders import Images, Text
from torch_adrkte.exceptions import ItemError
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.contents import Content
from torch_adrkte.readers.limits import MAX_CELLS, check_limit
from torch_adrkte.text import quoted

ARGUMENTS = {"outcome": "Y", "context": "X"}
NOUNS = {"text": "free text", "images": "images"}


class Encoding(NamedTuple):
    """How one column was encoded."""

    column: str
    kind: str
    encoder: str
    width: int


class Encoders:
    """The encoders of one analysis, and all that they have encoded, which its metrics share."""

    def __init__(self, device: str) -> None:
        self.device = None if device == "auto" else device
        self.used: dict[str, Encoding] = {}
        self.notes: list[str] = []
        self._loaded: dict[tuple[str, str | None], Images | Text] = {}
        self._known: dict[str, dict[str, np.ndarray]] = {}

    def __call__(self, log: LogFile) -> LogFile:
        """The log with numbers in the place of its contents."""
        if (content := log._contents.get(log.outcome_names[0])) and log.Y.dtype.kind != "O":
            values = self._encoded(content, log.Y, np.arange(len(log)), log, "outcome")
            names = self._encoder(content).columns or ()
            log = replace(log, Y=values, _features=names, _pixels=log.Y)
        elif log._is_encoded:
            log = self._with_outcomes(log)
        X = log.X
        if isinstance(X, pd.DataFrame) and (raw := [x for x in X if x in log._contents]):
            # A vector to a cell, so that no check of the log takes its elements for segments.
            X = X.assign(**{x: list(self._block(log, x, X[x].array, "context")[0]) for x in raw})
        return replace(log, X=X)

    def _with_outcomes(self, log: LogFile) -> LogFile:
        blocks: list[tuple[np.ndarray, Sequence[str]]] = []
        for name, cells in zip(log.outcome_names, log.Y.reshape(len(log), -1).T, strict=True):
            if name in log._contents:
                blocks.append(self._block(log, name, cells, "outcome"))
            else:
                blocks.append((cells.astype(np.float64)[:, None], [name]))
        names = tuple(name for _, own in blocks for name in own)
        if sum(values.shape[1] for values, _ in blocks) <= TABULAR_WIDTH:
            return replace(log, Y=np.hstack([values for values, _ in blocks]), _features=names)
        if len(blocks) == 1 and not names:
            return replace(log, Y=blocks[0][0])
        return replace(log, Y=np.hstack([_balanced(x, by_column=bool(own)) for x, own in blocks]))

    def _block(
        self, log: LogFile, name: str, cells: Any, role: str
    ) -> tuple[np.ndarray, Sequence[str]]:
        """A column's ``(T, d)`` numbers, and their names if they have any."""
        content, known = log._contents[name], self._known.setdefault(name, {})
        codes, items = pd.factorize(np.asarray(cells, dtype=object))
        new = [place for place, item in enumerate(items) if item not in known]
        if new:
            firsts = np.flatnonzero(codes >= 0)[np.unique(codes[codes >= 0], return_index=True)[1]]
            values = self._encoded(content, items[new].tolist(), firsts[new], log, role)
            known.update(zip(items[new], values, strict=True))
        table = np.stack([known[item] for item in items]) if len(items) else np.zeros((1, 1))
        check_limit(len(codes) * table.shape[1], MAX_CELLS, f"numbers in {quoted(name)}, encoded")
        names = self._encoder(content).columns or ()
        if codes.min() >= 0:
            return table[codes], names
        # A blank, whose code is -1, gets the mean and a mark as large as the others' spread.
        size = 1.0 if names else np.sqrt(table.var(axis=0).sum()) or 1.0
        table = np.pad(table, (0, 1))
        table[-1] = np.append(table[:-1, :-1].mean(axis=0), size)
        return table[codes], names and (*names, f"{name} is missing")

    def _encoded(
        self, content: Content, items: Any, rows: np.ndarray, log: LogFile, role: str
    ) -> np.ndarray:
        """``rows`` are the first rounds that hold each item, for an error to point to."""
        encoder = self._encoder(content)
        with log._wording().errors():
            try:
                values = encoder(items).cpu().numpy()
            except ItemError as error:
                assert error.row is not None
                located = error._among(ARGUMENTS[role], int(rows[error.row]) - error.row)
                located.column = content.name
                raise located from error.__cause__
        if content.name not in self.used:
            encoding = Encoding(content.name, content.kind, encoder.name, values.shape[1])
            self.used[content.name] = encoding
            self.notes.append(
                f"{role.capitalize()} {quoted(content.name)} was read as {NOUNS[content.kind]}, "
                f"and encoded as {encoder.description}. --encoder chooses another."
            )
        return values

    def _encoder(self, content: Content) -> Images | Text:
        key = content.kind, content.encoder
        if key not in self._loaded:
            kind = Images if content.kind == "images" else Text
            name = () if content.encoder is None else (content.encoder,)
            self._loaded[key] = kind(*name, device=self.device)
        return self._loaded[key]


def _balanced(values: np.ndarray, by_column: bool) -> np.ndarray:
    """With a total variance of 1. Wide outcomes share one unit, so no part may dwarf another."""
    values = values.astype(np.float64)
    known = np.where(np.isnan(values).all(axis=0), 0, values)
    variances = np.nanvar(known, axis=0)
    scales = variances * np.count_nonzero(variances) if by_column else variances.sum()
    return (values - np.nanmean(known, axis=0)) / np.sqrt(np.where(scales > 0, scales, 1))
