"""Tell from their headers which arm each column of probabilities belongs to."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

from torch_adrkte.data.labels import Label, matcher, new_label, plain_label
from torch_adrkte.data.rows import is_frame, library_of
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import all_quoted, quoted

Labels = tuple[Label, ...]

_WORD = re.compile(r"\d+(?:\.\d+)?|[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])|.", re.DOTALL)
_LETTER = re.compile(r"\d+(?:\.\d+)?|.", re.DOTALL)
_RUN = re.compile(r"\d+|[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_MOST_CUTS = 8


def headers_of(probabilities: Any) -> list[str]:
    """A data frame's headers or a series' name; none where pandas only numbered the columns."""
    if is_frame(probabilities):
        headers = [plain_label(header) for header in probabilities.columns]
        return [] if headers == list(range(len(headers))) else list(map(str, headers))
    return [str(probabilities.name)] if library_of(probabilities) and probabilities.name else []


def arms_of_columns(headers: Sequence[str], arms: Sequence[Label]) -> Labels | None:
    """Each column's arm, if the headers name all of ``arms`` in only one way.

    A column that is left over belongs to an arm that was never drawn, named after its header.
    """
    is_complete = len(arms) == len(headers)
    # Places in a list count from 0 whatever the arms do, so they prove nothing until all are drawn.
    if len(headers) < 2 or (headers[0].endswith("[0]") and not is_complete):
        return None
    named = _in_stems(headers, arms, _WORD) or _spelt_out(headers, arms)
    if named is not None or not is_complete:
        return named
    # Looser readings are safe only where they pair off all columns and arms.
    mentioned = tuple(_mentioned(header, arms) for header in headers)
    return mentioned if set(mentioned) == set(arms) else _in_stems(headers, arms, _LETTER)


def check_listed(headers: Sequence[str], labels: Labels) -> None:
    """Refuse labels that the user listed in another order than the headers name them."""
    named = None if _only_count(headers) else arms_of_columns(headers, labels)
    if named is not None and len(headers) == len(labels) and named != labels:
        raise InputError._about(
            "labels",
            "The names of the columns {headers} point to the arms {named}, but {argument} has "
            "{listed}. List both in the same order.",
            headers=all_quoted(headers),
            named=all_quoted(named),
            listed=all_quoted(labels),
        )


def check_assumed(headers: Sequence[str], labels: Labels) -> None:
    """Refuse to take columns as those of ``labels`` if one is named after another of them.

    A lone column is taken as the last label's. A number in its name may mean anything.
    """
    arms = [x for x in labels if len(headers) > 1 or (isinstance(x, str) and not x.isdecimal())]
    mentioned = [] if _only_count(headers) else [_mentioned(header, arms) for header in headers]
    for header, arm, taken in zip(headers, mentioned, labels[-len(headers) :], strict=False):
        if arm is not None and arm != taken and mentioned.count(arm) == 1:
            raise InputError._about(
                "pi_matrix",
                "{argument} has a column named {header}, which would be read as the probability "
                "of arm {taken}. List the arms ({known}) in the columns' order, and a lone "
                "column's last, in policies.Logged(p, labels=[...]).",
                column=header,
                header=quoted(header),
                taken=quoted(taken),
                known=all_quoted(labels),
            )


def _in_stems(
    headers: Sequence[str], arms: Sequence[Label], part: re.Pattern[str]
) -> Labels | None:
    """Cut off parts that all headers start or end with, as the "p_" of p_a and p_b."""
    parts = [part.findall(header) for header in headers]
    starts = range(_n_shared(parts), -1, -1)
    ends = range(_n_shared([each[::-1] for each in parts]), -1, -1)
    match = matcher(arms)
    readings: dict[tuple[Label | None, ...], list[str]] = {}
    for start, end in product(starts[:_MOST_CUTS], ends[:_MOST_CUTS]):
        stems = ["".join(each[start : len(each) - end]).strip() for each in parts]
        found = tuple(map(match, stems))
        matched = [label for label in found if label is not None]
        if all(stems) and len(matched) == len(set(matched)) == len(arms):
            readings.setdefault(found, stems)
    return _completed(*readings.popitem(), arms) if len(readings) == 1 else None


def _spelt_out(headers: Sequence[str], arms: Sequence[Label]) -> Labels | None:
    """Headers that are the labels themselves, with numbers in any notation."""
    known: dict[Any, Label] = {arm: arm for arm in arms} | {str(arm): arm for arm in arms}
    found = [known.get(header, known.get(_as_float(header))) for header in headers]
    return _completed(found, headers, arms) if set(arms) <= set(found) else None


def _completed(found: Sequence[Any], stems: Sequence[str], arms: Sequence[Label]) -> Labels | None:
    pairs = zip(found, stems, strict=True)
    labels = tuple(new_label(stem, arms) if arm is None else arm for arm, stem in pairs)
    return labels if len(set(labels)) == len(labels) else None


def _mentioned(header: str, arms: Sequence[Any]) -> Label | None:
    """The arm with the longest name among a header's words, as ``new`` is in ``P(new)``."""
    names = {_words(int(arm) if _is_whole(arm) else arm): arm for arm in arms}
    words = _words(header) + "|" + _words(_HUMP.sub(" ", header))
    found = sorted((name for name in names if name.strip() and name in words), key=len)
    return names[found[-1]] if found and all(name in found[-1] for name in found) else None


def _only_count(headers: Sequence[str]) -> bool:
    """Whether the headers number the columns from 0 or from 1, which says nothing of the arms."""
    return len(headers) > 1 and any(
        all(str(number) in _RUN.findall(header) for number, header in enumerate(headers, start))
        for start in (0, 1)
    )


def _n_shared(parts: list[list[str]]) -> int:
    """How many leading parts all the headers have in common."""
    same = [len({part.lower() for part in each}) == 1 for each in zip(*parts, strict=False)]
    return [*same, False].index(False)


def _as_float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _is_whole(arm: Any) -> bool:
    return isinstance(arm, float) and arm.is_integer()


def _words(name: Any) -> str:
    return f" {' '.join(_RUN.findall(str(name).casefold()))} "
