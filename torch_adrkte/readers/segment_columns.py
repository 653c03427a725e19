"""The segments that the columns of ``--by`` make."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from torch_adrkte.data.labels import MISSING
from torch_adrkte.readers.cells import Column
from torch_adrkte.readers.context_columns import as_categorical
from torch_adrkte.readers.numbers import read_numbers, settle_thousands
from torch_adrkte.readers.request import Request
from torch_adrkte.text import quoted

MOST_SEGMENTS = 12
OTHER = "(other)"
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MIDNIGHT = re.compile(r"([ T]00:00(:00(\.0+)?)?(Z|[-+][\d:]+)?)?")


def read_segments(
    column: Column, request: Request, notes: list[str], is_sample: bool = False
) -> pd.Categorical:
    """Each row's segment. A blank is a segment too, so no row is left out."""
    if request.settled is not None:
        return request.settled.segments[column.name](column)
    segments, name = as_categorical(column, {""}), quoted(column.name)
    numbers = read_numbers(column)
    is_coded = column.is_text and column.matches(r"^0\d").any()
    is_numeric = not (numbers.is_text.any() or numbers.is_missing.all() or is_coded)
    if all(_DATE.match(each) for each in segments.categories) and len(segments.categories):
        segments = _dates(segments)
        if len(segments.categories) > MOST_SEGMENTS:
            notes.append(f"--by cut the dates of {name} into ranges at their quartiles.")
            places = np.where(segments.isna(), np.nan, segments.codes)
            segments = _ranges(places, lambda place: segments.categories[int(place)])
    elif len(segments.categories) > MOST_SEGMENTS and is_numeric:
        settle_thousands([numbers], request.decimal, True)
        notes.append(f"--by cut the numbers of {name} into ranges at their quartiles.")
        segments = _ranges(numbers.values)
    elif len(segments.categories) > MOST_SEGMENTS:
        kept = list(segments.value_counts().nlargest(MOST_SEGMENTS - 1).index)
        n_others = len(segments.categories) - len(kept)
        rarest = "values that are rarer in a sample" if is_sample else f"{n_others:,} rarest values"
        notes.append(f"--by joined the {rarest} of {name} as {quoted(OTHER)}.")
        segments = _joined(segments.set_categories(sorted(kept)), segments.notna(), OTHER)
    else:
        firsts = np.unique(segments.codes, return_index=True)[1][-len(segments.categories) :]
        order = np.argsort(numbers.values[firsts] if is_numeric else segments.categories)
        segments = segments.reorder_categories(segments.categories[order])
    return _joined(segments, np.True_, MISSING)


@dataclass(frozen=True, eq=False)
class Segmenter:
    """Puts any rows of a long log in the segments that its sample has."""

    names: pd.Index
    known: dict[str, int]
    """Each value's segment, unless those are ranges."""
    tops: np.ndarray | None
    """The greatest number or date in each range but the last."""
    decimal: str | None

    def __call__(self, column: Column) -> pd.Categorical:
        missing, other = self.names.get_indexer([MISSING, OTHER])
        if self.tops is not None and self.tops.dtype.kind == "f":
            values = _numbers(column, self.decimal)
            codes = np.where(np.isnan(values), missing, self.tops.searchsorted(values))
            return pd.Categorical.from_codes(codes, self.names)
        cells = as_categorical(column, {""})
        if self.tops is None:
            found = [self.known.get(each, other) for each in cells.categories]
        else:
            found = self.tops.searchsorted(cells.categories.to_numpy(object)).tolist()
        return pd.Categorical.from_codes(np.array([*found, missing])[cells.codes], self.names)


def fit_segments(sample: Column, request: Request, notes: list[str]) -> Segmenter:
    """The sample must have a blank if the log has, and each value if there are few."""
    segments = read_segments(sample, request, notes, is_sample=True)
    cells = as_categorical(sample, {""})
    names, filled = segments.categories, pd.Series(np.asarray(cells, dtype=object)).dropna()
    if len(cells.categories) <= MOST_SEGMENTS or OTHER in names:
        known = dict(zip(filled, segments.codes[filled.index].tolist(), strict=True))
        return Segmenter(names, known, None, request.decimal)
    if not _DATE.match(filled.iloc[0]):
        filled = pd.Series(_numbers(sample, request.decimal)).dropna()
    tops = filled.groupby(segments.codes[filled.index]).max().to_numpy()
    return Segmenter(names, {}, tops[:-1], request.decimal)


def _numbers(column: Column, decimal: str | None) -> np.ndarray:
    settle_thousands([numbers := read_numbers(column)], decimal, True)
    return numbers.values


def _dates(segments: pd.Categorical) -> pd.Categorical:
    """In order, and without a time of day if that is always midnight."""
    if all(_MIDNIGHT.fullmatch(each[10:]) for each in segments.categories):
        days = [each[:10] for each in segments.categories]
        segments = segments.rename_categories(days) if len({*days}) == len(days) else segments
    return segments.reorder_categories(sorted(segments.categories))


def _ranges(values: np.ndarray, spell: Callable[[float], str] | None = None) -> pd.Categorical:
    """Each is named for the least and the greatest value in it."""
    known = np.sort(values[~np.isnan(values)])
    tops = np.unique(np.quantile(known, [0.25, 0.5, 0.75, 1], method="lower"))
    edges = [0, *np.searchsorted(known, tops, side="right")]
    ends = [(known[start], known[stop - 1]) for start, stop in pairwise(edges)]
    digits = next(n for n in range(4, 18) if len({f"{x:.{n}g}" for x in tops}) == len(tops))
    digits = max(digits, len(f"{np.abs(known[[0, -1]]).max():.0f}"))
    spell = spell or f"{{:.{digits}g}}".format
    names = [" to ".join(dict.fromkeys(map(spell, each))) for each in ends]
    return pd.Categorical.from_codes(
        np.where(np.isnan(values), -1, tops.searchsorted(values)), names
    )


def _joined(segments: pd.Categorical, among: np.ndarray | np.bool_, name: str) -> pd.Categorical:
    """With one more segment, for those rows ``among`` these that have none."""
    if not (is_new := segments.isna() & among).any():
        return segments
    segments = segments.copy() if name in segments.categories else segments.add_categories(name)
    segments[is_new] = name
    return segments
