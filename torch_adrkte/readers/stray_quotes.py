"""Tell a quoted text of several lines from two stray quotation marks with rows between them.

Both are valid CSV. The lines of a text do not have an arm and numbers where the rows have them.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.numbers import MISSING

_BREAK = re.compile(r"\r\n?|\n")
_FIGURES = re.compile(r"\W{0,3}\d[^ ]{0,40}( [^ ]{1,12}){0,4}")
# An arm that only swallowed rows have must fill this many of them.
_REPEATS = 5
# A line of prose can start with an arm's name and a comma, but hardly matches this many cells.
_SURE_MATCHES = 5


class _Span(NamedTuple):
    line: int
    n_lines: int
    n_filled: int
    fits: list[tuple[str, int]]
    """For each line that fits the columns, its arm and how many numbers it has in place."""


class QuoteWatch:
    """Is shown each row that spans lines, and judges them once the file's arms are known."""

    def __init__(self, separator: str, width: int, arm: int, needed: int) -> None:
        self._separator, self._width, self._arm, self._needed = separator, width, arm, needed
        self._spans: list[_Span] = []
        self.has_prose = False
        """Whether some cell is plainly a text of several lines, which shows a careful writer."""

    def see(self, line: int, cells: list[str], is_header: bool = False) -> None:
        lines = self._unquoted(cells)
        filled = [row for row in lines if "".join(row).strip()]
        model = cells if len(cells) == self._width else lines[0]
        if is_header:
            model = lines[min(1, len(lines) - 1)]
        numeric = [at for at, cell in enumerate(model) if at != self._arm and _has_figures(cell)]
        fits = [
            (row[self._arm].strip(), count)
            for row in filled
            if len(row) >= self._needed and (count := _count_numbers(row, numeric)) is not None
        ]
        if _is_most(len(fits), len(filled)):
            self._spans.append(_Span(line, len(lines), len(filled), fits))
        else:
            self.has_prose = True

    def check(self, find_arms: Callable[[], Collection[str]]) -> None:
        arms, swallowing = find_arms() if self._spans else (), []
        for span in self._spans:
            repeats = Counter(arm for arm, count in span.fits if count)
            matches = [1 + n for arm, n in span.fits if arm in arms or repeats[arm] >= _REPEATS]
            if _is_most(len(matches), span.n_filled):
                swallowing.append((span, sum(matches)))
            else:
                self.has_prose = True
        for span, n_matches in swallowing:
            if n_matches >= _SURE_MATCHES or not self.has_prose:
                raise InputError(
                    f"Line {span.line} opens a quotation mark that makes one cell of the text up "
                    f"to line {span.line + span.n_lines - 1}, but those lines look like rows. "
                    'Remove the mark, or quote its cell and double it, as in """best deal". If '
                    "they are one cell, export the log as JSON Lines or Parquet."
                )

    def _unquoted(self, cells: list[str]) -> list[list[str]]:
        """The rows that these cells would be if the marks around line breaks meant nothing."""
        lines: list[list[str]] = [[]]
        for cell in cells:
            first, *others = _BREAK.split(cell)
            lines[-1] += first.split(self._separator, self._width) if others else [cell]
            lines += [text.split(self._separator, self._width) for text in others]
        return lines


def _is_most(count: int, n_lines: int) -> bool:
    # The line that holds the row's other cells fits in any case.
    return count >= 2 and 2 * count > n_lines


def _has_figures(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return _FIGURES.fullmatch(cell.strip()) is not None


def _count_numbers(row: list[str], places: list[int]) -> int | None:
    """None if words stand at most of these places."""
    cells = [row[at] for at in places if at < len(row) and row[at].strip().lower() not in MISSING]
    count = sum(map(_has_figures, cells))
    return count if 2 * count >= len(cells) else None
