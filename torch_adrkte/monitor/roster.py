"""The units that a monitor has seen, as hashes of their ids."""

import math
from dataclasses import dataclass
from decimal import Decimal
from hashlib import blake2b
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np

from torch_adrkte.data.ids import read_ids
from torch_adrkte.data.labels import plain_label
from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import quoted

EXACT_FLOATS = 2**53


@dataclass(frozen=True, eq=False)
class Roster:
    """A set of hashes that grows without changing, and without being copied at each step."""

    runs: tuple[np.ndarray, ...] = ()
    """Sorted, and each over twice as long as the next. So of n hashes there are at most log2 n
    runs to search, and a hash is merged O(log n) times in all."""
    n_passed_over: int = 0
    """How many rows were not their unit's first."""

    def newcomers(self, hashes: np.ndarray) -> np.ndarray:
        """The rows, in order, whose hash is neither here nor in an earlier row."""
        distinct, rows = np.unique(hashes, return_index=True)
        is_new = np.ones(len(distinct), dtype=bool)
        for run in self.runs:
            is_new &= run.take(run.searchsorted(distinct), mode="clip") != distinct
        return np.sort(rows[is_new])

    def extended(self, newcomers: np.ndarray, n_rows: int) -> "Roster":
        """This roster after ``n_rows`` more rows, which brought these hashes."""
        runs = [*self.runs, np.sort(newcomers)] if len(newcomers) else [*self.runs]
        while len(runs) > 1 and len(runs[-2]) <= 2 * len(runs[-1]):
            runs[-2:] = [_merged(runs[-2:])]
        return Roster(tuple(runs), self.n_passed_over + n_rows - len(newcomers))

    def hashes(self) -> np.ndarray:
        """All of them, sorted."""
        return _merged([*self.runs])


def hash_ids(unit: Any) -> np.ndarray:
    """64 bits for each row's id. Saved states hold these hashes, so they must never change."""
    codes, distinct = read_ids(unit)
    # As Python's objects, some dates would become integers.
    ids = distinct if distinct.dtype.kind in "Mm" else distinct.tolist()
    digests = bytearray()
    for code, one in enumerate(ids):
        try:
            digests += blake2b(_spelling(one), digest_size=8).digest()
        except ValueError as error:
            raise InputError._about(
                "unit",
                "{argument} holds {value}{at_row}, {cause}. Give ids as integers or strings.",
                value=quoted(one),
                cause=str(error),
                row=first_row(codes == code),
            ) from None
    return np.frombuffer(digests, "<u8").astype(np.uint64)[codes]


def _spelling(one: Any) -> bytes:
    """An id's text, whichever type a batch happens to hold it in: 1, 1.0 and "1" are all b"1"."""
    if isinstance(one, str | UUID):
        return str.encode(one if isinstance(one, str) else str(one), errors="surrogatepass")
    if isinstance(one, bytes):
        return one
    if isinstance(one, tuple):
        parts = [_spelling(plain_label(part)) for part in one]
        # No text has this first byte.
        return b"\xff" + b"".join(b"%d:%b" % (len(part), part) for part in parts)
    if isinstance(one, np.timedelta64) or not isinstance(one, Real | Decimal):
        raise ValueError("which is not a number, a string or a tuple of those")
    if isinstance(one, Integral):
        return b"%d" % int(one)
    if not math.isfinite(one):
        raise ValueError("which is not finite")
    if isinstance(one, float) and abs(one) >= EXACT_FLOATS:
        raise ValueError("a float so large that it may have lost digits")
    whole = math.floor(one)
    return b"%d" % whole if one == whole else repr(float(one)).encode()


def _merged(runs: list[np.ndarray]) -> np.ndarray:
    # The stable sort finds the runs, and only merges them.
    return np.sort(np.concatenate(runs), kind="stable")
