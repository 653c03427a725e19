"""Numbers as people write them."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torch_adrkte.data.rows import first_row
from torch_adrkte.readers.cells import Column

SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
NOT_AVAILABLE = {"na", "n/a", "nan", "null", "<na>", "nat", "\\n"}
MISSING = {"", "none", "-", ".", "?"} | NOT_AVAILABLE | SPREADSHEET_ERRORS

CORRECT = "Correct the cell, or delete the row if it holds units, totals or notes."

_TRUTH = {"true": 1.0, "false": 0.0}
_ANSWERS = {"yes": 1.0, "no": 0.0}
_CURRENCY = "[$€£¥₹]"
_SPACES = str.maketrans("\xa0\u202f\u2009'\u2019\u2212\u2013", "     --")
_SIGNED = re.compile(r"\((?P<bracketed>.+)\)|(?P<trailing>.+)-|-(?P<leading>.+)|\+?(?P<plus>.+)")
_PLAIN = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|inf(inity)?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([ ,.])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_AMBIGUOUS = r"^[^\d.,]*[1-9]\d{0,2}[%s]\d{3}[^\d%%]*$"
_FRACTION = r"^[^\d.,]*(?:\d+[^\d%s])*\d*[%s]\d+[^\d.,]*$"
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True, eq=False)
class Numbers:
    """A column read as numbers, with NaN where a cell is missing or is other text."""

    column: Column
    values: np.ndarray
    is_text: np.ndarray

    @property
    def is_missing(self) -> np.ndarray:
        return np.isnan(self.values) & ~self.is_text

    def check(self, kept: np.ndarray, fix: str = CORRECT) -> None:
        """Refuse text and infinities in the rows that are kept."""
        if (row := first_row(self.is_text & kept)) is not None:
            raise self.column.error(row, f"is not a number. {fix}")
        if (row := first_row(np.isinf(self.values) & kept)) is not None:
            raise self.column.error(row, "is infinite. Correct the cell.")


def read_numbers(column: Column, yes_no: bool = False) -> Numbers:
    """Read each cell on its own. 1.234 and 1,234 are fractions until ``settle_thousands``."""
    values = _cast(column)
    if values is not None:
        return Numbers(column, values, np.zeros(len(values), dtype=bool))
    texts, places = column.distinct()
    words = _TRUTH | dict.fromkeys(MISSING, np.nan) | (_ANSWERS if yes_no else {})
    parsed = [words[text] if text in words else _parse(text) for text in map(str.lower, texts)]
    is_text = np.array([value is None for value in parsed], dtype=bool)
    if not is_text.any():
        _refuse_mixed_currencies(column, texts, places)
    return Numbers(column, np.array(parsed, dtype=np.float64)[places], is_text[places])


def read_number(text: str) -> float | None:
    """One number that a user typed, or None if it is none. 1,234 is a fraction."""
    return _parse(text.strip().lower())


def are_plain_numbers(column: Column) -> bool:
    """Whether every cell is spelt like 12.5 or 12,5. Far quicker than reading them one by one."""
    return _cast(column) is not None


def missing_cells(column: Column) -> np.ndarray:
    """Which cells are blank or hold a word such as "NA", in a column where no word is a value."""
    if not column.is_text:
        return column.cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    missing = pa.array(sorted(MISSING), pa.large_string())
    return pc.is_in(pc.ascii_lower(column.cells), missing).to_numpy(zero_copy_only=False)


def settle_thousands(numbers: list[Numbers], decimal: str | None, favours_point: bool) -> list[str]:
    """Multiply cells such as 1,234 by 1000 where the file's decimal mark is the other one.

    Without ``decimal``, the other numbers must show one mark and only one. More rows can
    therefore turn a reading into an error, but never into another reading. The exception is
    ``favours_point``, under which 1.234 is a fraction if no number has a comma.
    """
    written = [each for each in numbers if each.column.is_text]
    doubtful = [
        (each, row)
        for each in written
        if (row := first_row(each.column.matches(_AMBIGUOUS % ".,"))) is not None
    ]
    if not doubtful:
        return []
    marks = [decimal] if decimal else [mark for mark in ".," if _is_decimal_mark(mark, written)]
    if not marks and favours_point and not any(each.column.matches(",").any() for each in written):
        return [note for each, _ in doubtful for note in _doubt_fractions(each, ".")]
    if len(marks) != 1:
        each, row = doubtful[0]
        raise each.column.error(
            row,
            "could have three decimals or be in the thousands, and the file's other numbers do "
            "not settle it. Name the decimal mark with --decimal . or --decimal ,",
        )
    notes = []
    for each, _ in doubtful:
        notes += [] if decimal else _doubt_fractions(each, marks[0])
        grouped = each.column.matches(_AMBIGUOUS % ("," if marks == ["."] else "."))
        if (row := first_row(grouped)) is not None:
            each.values[grouped] = np.round(each.values[grouped] * 1000)
            notes.append(
                f"{each.column.where(row)}: {each.column.cell(row)} was read as "
                f"{each.values[row]:.0f}, since the decimal mark is a {_MARK_NAMES[marks[0]]} "
                "(--decimal)."
            )
    return notes


def _doubt_fractions(numbers: Numbers, mark: str) -> list[str]:
    """A column of 239 and 3.253 looks like thousands, whatever mark the other columns use."""
    column = numbers.column
    is_doubtful = column.matches(_AMBIGUOUS % mark)
    if not is_doubtful.any() or (column.matches(f"[{mark}]") & ~is_doubtful).any():
        return []
    if not column.matches(r"^[^\d.,]*[1-9]\d{0,2}[^\d.,]*$").any():
        return []
    advice = "Name this column's decimal mark with --decimal . or --decimal ,"
    # Who writes whole numbers without decimals does not write 4.46 as 4.460.
    if (row := first_row(is_doubtful & column.matches(r"0\D*$"))) is not None:
        raise column.error(
            row, f"seems to be in the thousands, as the column's other numbers are whole. {advice}"
        )
    row = int(is_doubtful.argmax())
    return [
        f"{column.where(row)}: {column.cell(row)} was read as having three decimals, but could be "
        f"in the thousands, as the column's other numbers are whole. {advice}"
    ]


def _is_decimal_mark(mark: str, numbers: list[Numbers]) -> bool:
    columns = [each.column for each in numbers]
    return any(
        (column.matches(_FRACTION % (mark, mark)) & ~column.matches(_AMBIGUOUS % mark)).any()
        for column in columns
        if pc.any(pc.match_substring(column.cells, mark)).as_py()
    )


def _cast(column: Column) -> np.ndarray | None:
    """The quick way, for a column in which every cell is a plain number."""
    if pa.types.is_timestamp(column.cells.type):
        return None
    cells = column.cells
    try:
        if column.is_text:
            # A cast that fails is slow, so try a few cells first.
            pc.replace_substring(cells[:100], ",", ".").cast(pa.float64())
            cells = pc.replace_substring(cells, ",", ".")
        return np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def _parse(text: str) -> float | None:
    if len(text) > 400:
        return None
    text = re.sub(f" ?{_CURRENCY} ?", "", text.translate(_SPACES), count=1)
    is_percent = text.endswith("%")
    signed = _SIGNED.fullmatch(text.removesuffix("%").strip())
    if signed is None:
        return None
    digits = signed[signed.lastgroup or 0]
    if _PLAIN.fullmatch(digits):
        digits = digits.replace(",", ".")
    elif grouped := _GROUPED.fullmatch(digits):
        digits = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    else:
        return None
    value = float(digits)
    if is_percent:
        # Moving the point gives the very float that the plain fraction would have given.
        value = value / 100 if "e" in digits or "inf" in digits else float(f"{digits}e-2")
    return value if signed.lastgroup == "plus" else -value


def _refuse_mixed_currencies(column: Column, texts: list[str], places: np.ndarray) -> None:
    signs = list(dict.fromkeys(re.findall(_CURRENCY, "".join(texts))))
    if len(signs) > 1:
        row = int(np.array([signs[1] in text for text in texts])[places].argmax())
        raise column.error(
            row,
            f"is in {signs[1]}, but earlier rows are in {signs[0]}. Convert the column to one "
            "currency.",
        )
