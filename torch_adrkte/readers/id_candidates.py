"""Gather, at a bounded cost, the columns that could hold ids of units that the user did not name.

These columns were not asked for, so nothing here raises: one that is unfit is passed over.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from torch_adrkte.readers.cells import Table, make_column
from torch_adrkte.readers.numbers import missing_cells
from torch_adrkte.readers.request import Request

SAMPLE_ROWS = 50
MAX_ID_BYTES = 256
"""On average. Longer cells are prose."""

_MOST_COLUMNS = 8
_MOST_CELLS = 20_000_000
_FEWEST_UNITS = 6
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_ID_WORD = re.compile(r"(u|uu|gu|p|user|client|session|subj)?id|identifier|key|hash|email|token")
_WHOSE_ID = re.compile(r"(u|user|client|session|subj)id")
_UNIT_WORD = re.compile(
    r"user|customer|client|visitor|member|account|device|cookie|session|player|person|patient|"
    r"subject|participant|student|household|school|clinic|site|store|cluster|unit"
)
_CONTENT_WORD = re.compile(
    r"arm|variant|variation|treatment|creative|ad|banner|template|model|version|campaign|offer|"
    r"prompt|headline|landing|price|discount|coupon|bucket"
)
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*([eE][-+]?\d+)?")


def is_id_name(header: str) -> bool:
    return _likeness(header) > 0


def names_units(header: str) -> bool:
    """Whether a header such as "school" or "userId" names who gets an arm, and nothing else."""
    words = [word for word in _words(header) if not _ID_WORD.fullmatch(word)] or _words(header)
    return len(words) == 1 and bool(_UNIT_WORD.fullmatch(words[0]) or _WHOSE_ID.fullmatch(words[0]))


def names_content(header: str) -> bool:
    """Whether a header such as "creative_id" names what an arm shows."""
    words = _words(header)
    return any(map(_CONTENT_WORD.fullmatch, words)) and not any(map(_UNIT_WORD.fullmatch, words))


def ranked_by_name(headers: Sequence[str], places: Iterable[int]) -> list[int]:
    """These places, with names such as "user_id" first."""
    return sorted(places, key=lambda place: -_likeness(headers[place]))


def affordable(n_rows: int) -> int:
    """How many columns of this length to look at."""
    return min(_MOST_COLUMNS, _MOST_CELLS // max(n_rows, 1))


def spare_places(
    request: Request, headers: Sequence[str], used: Collection[int], sample: Sequence[Sequence[str]]
) -> list[int]:
    """The best of a text file's other columns, judged by their names and its first rows."""
    if not request.seeks_units:
        return []
    others = (place for place, name in enumerate(headers) if place not in used and name.strip())
    places: list[int] = []
    flags: list[int] = []
    for place in ranked_by_name(headers, others):
        cells = [row[place].strip() for row in sample if place < len(row)]
        if sum(map(len, cells)) <= MAX_ID_BYTES * len(cells) and not _measures(
            headers[place], cells
        ):
            # Few values so far may be those of a flag, or of the first users in a sorted file.
            is_flag = len(set(cells)) < _FEWEST_UNITS and not is_id_name(headers[place])
            (flags if is_flag else places).append(place)
        if len(places) == _MOST_COLUMNS:
            break
    return (places + flags)[:_MOST_COLUMNS]


class Spares:
    """Columns that come in batches of text, best first. The last go when they cost too much."""

    def __init__(self, keys: Iterable[Any]) -> None:
        self._chunks: dict[Any, list[pa.Array]] = {key: [] for key in keys}
        self._sizes = dict.fromkeys(self._chunks, 0)

    def extend(self, n_rows: int, cells_of: Callable[[Any], Sequence[str]]) -> None:
        """Add a batch, after which the file has shown ``n_rows``."""
        before, self._chunks = self._chunks, {}
        for key in list(before)[: affordable(n_rows)]:
            with suppress(UnicodeError, pa.ArrowException):
                before[key].append(pa.array(cells_of(key), pa.large_string()))
                self._sizes[key] += before[key][-1].nbytes
                if self._sizes[key] <= MAX_ID_BYTES * (n_rows + 1):
                    self._chunks[key] = before[key]

    @property
    def columns(self) -> dict[Any, pa.ChunkedArray]:
        return {key: pa.chunked_array(x, pa.large_string()) for key, x in self._chunks.items()}

    def codes(self, header_of: Callable[[Any], str]) -> dict[str, np.ndarray]:
        return spare_codes((header_of(key), cells) for key, cells in self.columns.items())


def spare_codes(columns: Iterable[tuple[str, Any]]) -> dict[str, np.ndarray]:
    """By header, the codes of those Arrow arrays that could hold ids."""
    found: dict[str, np.ndarray] = {}
    for header, cells in columns:
        with suppress(pa.ArrowException, UnicodeError):
            if (codes := _codes(header, cells, is_time=False)) is not None:
                found.setdefault(str(header).strip(), codes)
    return found


def hashed_ids(table: Table, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The codes, in these rows, of the spare columns and of the named ones that could hold ids."""
    named = [*table.columns["time"], *table.columns["context"], *table.columns["where"]]
    places = ranked_by_name([column.name for column in named], range(len(named)))
    own = {
        column.name: _codes(column.name, column.cells, is_time=column.role == "time")
        for column in (named[place] for place in places[: affordable(len(table.lines))])
    }
    return {header: x[rows] for header, x in (table.spares | own).items() if x is not None}


def find_candidates(ids: dict[str, np.ndarray], is_counted: bool) -> dict[str, np.ndarray]:
    """The columns with many values of which some repeat, in codes from 0.

    A row that ``is_counted`` stands for many, and so repeats its own.
    """
    candidates = {}
    for header, hashes in ids.items():
        is_filled, codes = hashes >= 0, hashes.copy()
        codes[is_filled], distinct = pd.factorize(hashes[is_filled])
        repeats = len(distinct) < is_filled.sum() or (is_counted and names_units(header))
        if repeats and len(distinct) >= _FEWEST_UNITS:
            candidates[header] = codes
    return candidates


def _codes(header: str, cells: Any, is_time: bool) -> np.ndarray | None:
    """Each cell's hash, which holds in any file, or -1 for a blank. None if these are no ids."""
    if isinstance(cells.type, pa.BaseExtensionType):
        cells = cells.cast(cells.type.storage_type)
    encoded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    # Ids that do not repeat here may do so in the next partition.
    if len(encoded.dictionary) == len(encoded) - encoded.null_count and not is_id_name(header):
        return None
    distinct = make_column(header, encoded.dictionary, np.empty(0), "", "unit")
    first = distinct.cells[:SAMPLE_ROWS].cast(pa.large_string()).fill_null("").to_pylist()
    if not is_time and _measures(header, first):
        return None
    values = distinct.cells.to_numpy(zero_copy_only=False)
    codes = (pd.util.hash_array(values, categorize=False) >> 1).astype(np.int64)
    codes[missing_cells(distinct)] = -1
    return np.append(codes, -1)[encoded.indices.cast(pa.int64()).fill_null(-1).to_numpy()]


def _measures(header: str, cells: Iterable[str]) -> bool:
    """Whether fractions show a column to hold measurements."""
    is_named = _likeness(header) > 1 or names_units(header)
    return not is_named and any(len(c) < 40 and _FRACTION.fullmatch(c) for c in cells)


def _words(header: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(header[:200])]


def _likeness(header: str) -> int:
    words = _words(header)
    return 2 * any(map(_ID_WORD.fullmatch, words)) + any(map(_UNIT_WORD.fullmatch, words))
