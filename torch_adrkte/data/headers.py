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
_AFFIX = re.compile(r"^p(i|ropensity|rob(ability)?)?[\W_]*|[\W_]+(p|prob\w*|propensity)?$", re.I)
_MOST_CUTS = 8


def headers_of(probabilities: Any) -> list[str]:
    """A data frame's headers or a series' name; none where pandas or polars only made them up."""
    if not is_frame(probabilities):
        name = probabilities.name if library_of(probabilities) else None
        return [name] if isinstance(name, str) else []
    headers, places = [*map(plain_label, probabilities.columns)], range(len(probabilities.columns))
    is_made_up = headers in ([*places], [f"column_{place}" for place in places])
    return [] if is_made_up else list(map(str, headers))


def arms_of_columns(
    headers: Sequence[str], arms: Sequence[Label], *, announced: bool = False
) -> Labels | None:
    """Each column's arm, if the headers name all of ``arms`` in only one way.

    A column that is left over belongs to an arm that was never drawn, named after its header. But
    p0, p1, p2 may just count the columns of arms 1 to 3, so while an arm is missing they are
    trusted only by a caller whose reading is ``announced``. Places in a list never are.
    """
    if len(headers) < 2:
        return None
    is_complete = len(arms) == len(headers)
    may_only_count = _only_count(headers) and not (announced or headers[0].isdecimal())
    if not is_complete and (may_only_count or _is_list(headers)):
        return None
    named = _in_stems(headers, arms, _WORD) or _spelt_out(headers, arms)
    if named is not None or not is_complete:
        return named
    # Looser readings are safe only where they pair off all columns and arms.
    mentioned = tuple(_mentioned(header, arms) for header in headers)
    return mentioned if set(mentioned) == set(arms) else _in_stems(headers, arms, _LETTER)


def check_listed(headers: Sequence[str], labels: Labels) -> None:
    """Refuse labels that the user listed in another order than the headers name them."""
    is_comparable = len(headers) == len(labels) and not _is_list(headers)
    if is_comparable and (named := arms_of_columns(headers, labels)) not in (None, labels):
        raise InputError._about(
            "labels",
            "The names of the columns {headers} point to the arms {named}, but {argument} has "
            "{listed}. List both in the same order.",
            headers=all_quoted(headers),
            named=all_quoted(named or ()),
            listed=all_quoted(labels),
        )


def check_assumed(headers: Sequence[str], labels: Labels, *, is_declared: bool) -> None:
    """Refuse to take columns as those of ``labels`` if one is named after another of them.

    A lone column is taken as the last label's. Where that arm ``is_declared`` by the user, only a
    name such as p_old tells against it; otherwise any mention does, except of a number.
    """
    mentioned = [] if _only_count(headers) else [_mentioned(header, labels) for header in headers]
    if len(headers) == 1:
        arms = [arm for arm in labels if isinstance(arm, str) and not arm.isdecimal()]
        loosely = None if is_declared else _mentioned(headers[0].lower(), arms)
        match, stem = matcher(arms), _AFFIX.sub("", headers[0])
        mentioned = [match(stem) or (match(headers[0]) if stem else None) or loosely]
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


def _is_list(headers: Sequence[str]) -> bool:
    return bool(headers) and headers[0].endswith("[0]")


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
