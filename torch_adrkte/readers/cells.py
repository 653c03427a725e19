"""The cells that every format is reduced to, before any of them is interpreted."""

import datetime
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.wording import FileWording
from torch_adrkte.text import quoted

BATCH_CELLS = 100_000
"""How many cells a reader holds as Python objects before it packs them."""

# Ends a fraction that the file stored as a number, so that 1.234 cannot pass for 1234.
_STORED_AS_NUMBER = "e0"
_PADDING = " \t\r\n\x00\xa0\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True, eq=False)
class Column:
    """One column's cells, as trimmed text or as numbers or times, and where they stand."""

    name: str
    cells: pa.Array
    lines: np.ndarray
    row_word: str
    role: str

    @property
    def is_text(self) -> bool:
        return pa.types.is_large_string(self.cells.type)

    def where(self, row: int) -> str:
        return FileWording(self.lines, self.row_word).cell(row, self.name)

    def cell(self, row: int) -> str:
        """A cell as it is shown in messages."""
        return quoted(as_shown(str(self.cells[int(row)].cast(pa.large_string()).as_py() or "")))

    def error(self, row: int, problem: str) -> InputError:
        text = f"{self.where(row)}: {self.cell(row)} {problem}"
        return InputError(text, argument=self.role, row=int(row), column=self.name)

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, cells=self.cells.take(rows), lines=self.lines[rows])

    def matches(self, pattern: str) -> np.ndarray:
        """Which cells of a text column match a regular expression."""
        return pc.match_substring_regex(self.cells, pattern).to_numpy(zero_copy_only=False)

    def is_among(self, words: Collection[str]) -> np.ndarray:
        """Which cells are one of these words, in any case."""
        texts, places = self.distinct()
        return np.array([text.lower() in words for text in texts], dtype=bool)[places]

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The distinct cells as text, in order of appearance, and each row's place among them."""
        encoded = self.cells.dictionary_encode(null_encoding="encode")
        texts = encoded.dictionary.cast(pa.large_string()).fill_null("")
        return texts.to_pylist(), encoded.indices.to_numpy()


@dataclass(eq=False)
class Table:
    """The columns asked for, by role."""

    columns: dict[str, list[Column]]
    lines: np.ndarray
    row_word: str
    headers: Sequence[str]
    notes: list[str] = field(default_factory=list)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    """Roles that are filled by an array of several dimensions instead of by columns."""
    array_names: dict[str, str] = field(default_factory=dict)
    favours_point: bool = True
    """False where the separator hints that the writer's decimal mark is a comma."""
    sorted_labels: Sequence[str] | None = None
    """The order of the arms unless the user gives one, for an array laid out as ``pi_matrix``."""
    propensity_of: str | None = None
    """What a single probability column means, where the format says so."""
    labels: Sequence[str] | None = None
    """The arms in the order of the probability columns, where the format says so."""
    spares: dict[str, np.ndarray] = field(default_factory=dict)
    """By header, the codes of columns that were not asked for and could hold ids."""
    tally: tuple[int, int] | None = None
    """For an excerpt, how many rows were selected in the whole log, and of how many."""

    @property
    def width(self) -> int:
        return sum(map(len, self.columns.values())) or 1

    @property
    def role_headers(self) -> dict[str, list[str]]:
        return {role: [column.name for column in own] for role, own in self.columns.items()}

    def take(self, rows: np.ndarray) -> "Table":
        """The table of these rows, which are in the file's order."""
        if len(rows) == len(self.lines):
            return self
        return replace(
            self,
            columns={role: [c.take(rows) for c in own] for role, own in self.columns.items()},
            lines=self.lines[rows],
            arrays={role: values[rows] for role, values in self.arrays.items()},
            spares={header: codes[rows] for header, codes in self.spares.items()},
        )


def make_table(
    request: Request, headers: Sequence[str], cells: Callable[[int], Any], lines: Any, row_word: str
) -> Table:
    """Pick the requested columns; ``cells`` gives the Arrow array at a position in ``headers``."""
    lines = np.asarray(lines, dtype=np.int64)
    columns = {
        role: [make_column(headers[place], cells(place), lines, row_word, role) for place in places]
        for role, places in request.locate(headers).items()
    }
    return Table(columns, lines, row_word, headers)


def empty_table(request: Request) -> Table:
    """The table of a growing file to which nothing has been written yet."""
    if not request.growing:
        raise InputError("The file is empty. Export the log again.")
    headers = list(dict.fromkeys(request.names))
    return make_table(request, headers, lambda place: pa.nulls(0), [], "line")


def make_column(name: str, cells: Any, lines: np.ndarray, row_word: str, role: str) -> Column:
    """Keep numbers and times as they are, and make anything else trimmed text."""
    if pa.types.is_dictionary(cells.type):
        cells = _decoded(cells)
    if role == "unit":
        cells = _spelt_ids(cells)
    if pa.types.is_float16(cells.type):
        cells = pa.array(cells.to_numpy(zero_copy_only=False).astype(np.float32))
    elif pa.types.is_decimal(cells.type):
        cells = cells.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_duration(cells.type):
        cells = pc.divide(cells.cast(pa.duration("ns")).cast(pa.int64()), 1e9)
    kept = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp)
    if not any(is_kind(cells.type) for is_kind in kept):
        cells = pc.utf8_trim(_spelt(name, cells).fill_null(""), _PADDING)
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    if len(cells) > BATCH_CELLS:
        pa.default_memory_pool().release_unused()
    return Column(str(name).strip(), cells, lines, row_word, role)


def _decoded(cells: Any) -> pa.Array:
    """A dictionary's value in each row. Texts take long offsets, as they can pass 2 GiB."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    values = cells.dictionary
    if str(values.type) in ("string", "string_view"):
        values = values.cast(pa.large_string())
    elif str(values.type) in ("binary", "binary_view"):
        values = values.cast(pa.large_binary())
    return values.take(cells.indices)


def _spelt(name: str, cells: Any) -> Any:
    try:
        return cells.cast(pa.large_string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(
            f"Column {quoted(name)} holds values of type {quoted(str(cells.type))}, which are "
            "neither numbers, times nor UTF-8 text. Convert it to one of those."
        ) from None


def _spelt_ids(cells: Any) -> Any:
    """Ids that are stored as long decimals or as bytes, such as UUIDs, in full as text."""
    kind = getattr(cells.type, "storage_type", cells.type)
    if pa.types.is_decimal(kind):
        return cells.cast(pa.large_string())
    binary = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary)
    if not any(is_kind(kind) for is_kind in binary):
        return cells
    try:
        return cells.cast(kind).cast(pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return pa.array([(x or b"").hex() for x in cells.cast(kind).to_pylist()], pa.large_string())


def take_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """``values[rows]``. Images are large, so they are copied only if rows moved."""
    return values if np.array_equal(rows, np.arange(len(values))) else values[rows]


def as_text(value: Any) -> str:
    """A value from a spreadsheet or from JSON as a cell."""
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)
        return text + _STORED_AS_NUMBER if "." in text and "e" not in text else text
    if isinstance(value, datetime.timedelta):
        return as_text(value.total_seconds())
    return str(value).lower() if isinstance(value, bool) else str(value)


def numbers_as_text(cells: pa.Array) -> pa.Array:
    """Numbers or times as the cells that :func:`as_text` would make of them."""
    texts = cells.cast(pa.large_string()).fill_null("")
    return pc.replace_substring_regex(texts, r"^(-?\d+\.\d+)$", rf"\1{_STORED_AS_NUMBER}")


def as_shown(cell: str) -> str:
    """A cell as its writer saw it, with accents in their composed form."""
    number = cell.removesuffix(_STORED_AS_NUMBER)
    if "." in number and number.lstrip("-").replace(".", "", 1).isdecimal():
        return number
    return unicodedata.normalize("NFC", cell)
