"""Arm labels: their order, which texts stand for them, and their positions inside the package."""

import re
import unicodedata
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

import numpy as np

from torch_adrkte.exceptions import InputError
from torch_adrkte.text import all_quoted, quoted

Label = Hashable

FEW_LEVELS = 16
_RANGE = re.compile(r"[<>≤≥]=? ?\d+|\d+ ?\+|\d+ ?(-|\u2013|to) ?\d+")
_QUANTITY = re.compile(r"([$€£¥]?)-?\d[\d.,]{0,30}(\D{0,12})")

MISSING = "(missing)"
"""The category that stands for a gap."""
MOST_CATEGORIES = 100
MOST_DISTINCT = 0.8
"""The share of labels that may differ. Beyond it, they are more likely ids or free text."""

# A leading zero marks a code, not a number, and 1,234 could be either of two numbers.
_NUMBER = re.compile(
    r"(?![-+]?[1-9]\d{0,2},\d{3}$)[-+]?(0|[1-9]\d{0,17})([.,]\d+([eE][-+]?\d\d?)?)?"
)


def plain_label(label: Any) -> Label:
    """The Python value of a label that may be a NumPy or torch scalar."""
    return label.item() if hasattr(label, "item") else label


def is_missing(label: Any) -> bool:
    """Whether this is None, NaN, NaT or pandas.NA."""
    # NaN and NaT differ from themselves; pandas.NA answers a comparison with itself.
    equal = label == label
    return label is None or not (isinstance(equal, bool | np.bool_) and equal)


def could_be_categories(n_distinct: int, n_rows: int) -> bool:
    """Whether an outcome with so many distinct texts is categorical."""
    return n_distinct <= min(MOST_CATEGORIES, MOST_DISTINCT * n_rows)


def are_ranges(words: Collection[str], n_numbers: int) -> bool:
    """Whether words such as "3+" or "4-6" make a scale of labels, with so many plain numbers."""
    return 0 < len(words) <= FEW_LEVELS - n_numbers and all(map(_RANGE.fullmatch, words))


def are_quantities(words: Collection[str]) -> bool:
    """Whether these are many numbers with a unit, such as "12 ms", which no one means as labels."""
    found = [_QUANTITY.fullmatch(word) for word in words]
    units = {match and match.groups() for match in found}
    return len(found) > FEW_LEVELS and len(units) == 1 and None not in units


def sorted_labels(labels: Collection[Any]) -> tuple[Label, ...]:
    """The one order of labels, by their text if they have none. Of two, the second is "arm 1"."""
    try:
        return tuple(sorted(labels, key=lambda label: (isinstance(label, str), label)))
    except TypeError:
        return tuple(sorted(labels, key=str))


def distinct_labels(values: Any, argument: str) -> tuple[Label, ...]:
    """The labels that a user listed, in order."""
    try:
        if isinstance(values, str | set):
            raise TypeError
        labels = tuple(map(plain_label, values))
        repeated = (
            [x for x in labels if labels.count(x) > 1] if len({*labels}) < len(labels) else []
        )
    except TypeError:
        raise InputError(
            f"{argument} must list labels in order, as (1, 0), not {values!r}.", argument=argument
        ) from None
    if repeated:
        raise InputError._about(
            argument, "{argument} names {arm} twice. Name each arm once.", arm=quoted(repeated[0])
        )
    return labels


def read_pair(arms: Any) -> tuple[Label, Label]:
    """The two labels of an ``arms`` argument."""
    labels = distinct_labels(arms, "arms")
    if len(labels) != 2:
        raise InputError(
            f"arms must be a pair of labels, as (1, 0), not {arms!r}.", argument="arms"
        )
    return labels[0], labels[1]


def find_arm(label: Any, labels: Sequence[Label], argument: str) -> int:
    """The position of ``label``, which the user gave as ``argument``."""
    if (label := plain_label(label)) not in labels:
        raise InputError._about(
            argument,
            "{argument} names {arm}, which is not among the labels ({known}): it was never drawn, "
            "or is spelt otherwise in {A}.",
            arm=quoted(label),
            known=all_quoted(labels),
        )
    return labels.index(label)


def find_pair(arms: Any, labels: Sequence[Label]) -> tuple[int, int]:
    """The positions of the two arms to compare: by default, the second of two against the first."""
    if arms is None and len(labels) != 2:
        raise InputError(
            f"The log has {len(labels)} arms ({all_quoted(labels)}). Name two with arms=(a, b), or "
            "test them all with compare_arms.",
            argument="arms",
        )
    first, second = sorted_labels(labels)[::-1] if arms is None else read_pair(arms)
    return find_arm(first, labels, "arms"), find_arm(second, labels, "arms")


def distinct_arms(pairs: Sequence[tuple[int, int]]) -> tuple[list[int], list[tuple[int, int]]]:
    """The arms of some pairs as they first occur, and the pairs as positions among those."""
    arms = list(dict.fromkeys(arm for pair in pairs for arm in pair))
    place = {arm: position for position, arm in enumerate(arms)}
    return arms, [(place[first], place[second]) for first, second in pairs]


def fold(name: str) -> str:
    """A name without the differences that people do not see: case, spaces, a leading "# "."""
    name = unicodedata.normalize("NFKC", name).casefold().replace("\ufeff", "")
    return " ".join(name.replace("_", " ").split()).removeprefix("# ")


def as_number(text: str) -> int | float | None:
    """The number that a label spells, whole where it can be."""
    if not _NUMBER.fullmatch(text):
        return None
    if text.lstrip("+-").isdecimal():
        return int(text)
    value = float(text.replace(",", "."))
    return int(value) if value.is_integer() and abs(value) < 2**63 else value


def new_label(text: str, labels: Sequence[Label]) -> Label:
    """The label of an arm that was never drawn, of the same type as the others."""
    number = as_number(text)
    if number is not None and not any(isinstance(label, str) for label in labels):
        return number
    return text


def identity_of(text: str) -> Label:
    """What all spellings of a label have in common: its number, or its folded text."""
    number = as_number(text)
    return number if number is not None else fold(text).rstrip(".,;") or text


def matcher(labels: Sequence[Label]) -> Callable[[str], Label | None]:
    """Finds the one label that a text stands for, exactly or apart from case and number format."""
    exact = {str(label): label for label in labels}
    loose: dict[Label, Label | None] = {x: x for x in labels if isinstance(x, bool)}
    for text, label in exact.items():
        identity = identity_of(text)
        loose[identity] = None if identity in loose else label

    def match(typed: str) -> Label | None:
        text = unicodedata.normalize("NFC", typed.strip())
        return exact[text] if text in exact else loose.get(identity_of(text))

    return match
