"""Tell from a data frame's headers which arm each column of probabilities belongs to."""

import re
from collections.abc import Sequence
from typing import Any

from torch_adrkte.data.actions import Label, plain_label, show_labels
from torch_adrkte.data.arrays import is_frame, library_of
from torch_adrkte.exceptions import InputError

WORD = re.compile(r"\d+|[^\W\d_]+")


def column_labels(probabilities: Any, arms: Sequence[Label]) -> tuple[Label, ...] | None:
    """The columns' arms, if the headers name all of ``arms``. They outrank the sorted order."""
    headers = _headers(probabilities)
    if len(headers) == 1 and len(arms) == 2:
        _check_single(headers[0], arms)
    if len(headers) < 2 or headers == list(range(len(headers))):
        return None
    exact = [next((arm for arm in arms if _spells(header, arm)), header) for header in headers]
    if set(arms) <= set(exact):
        return tuple(exact)
    # A looser match is safe only if it pairs off all columns and arms.
    loose = [_mentioned(header, arms) for header in headers]
    return tuple(loose) if len(loose) == len(arms) and set(loose) == set(arms) else None


def _headers(probabilities: Any) -> list[Any]:
    if is_frame(probabilities):
        return [plain_label(header) for header in probabilities.columns]
    return [getattr(probabilities, "name", None)] if library_of(probabilities) else []


def _check_single(header: Any, arms: Sequence[Label]) -> None:
    """Refuse a lone column that is named after the arm whose probability it is not taken for."""
    other, expected = arms
    if isinstance(other, str) and not other.isdecimal() and _mentioned(header, arms) == other:
        raise InputError(
            f"pi_matrix is named {header!r}, but one column is read as the probability of arm "
            f"{expected!r}. Say whose it is, last, in policies.Logged(p, labels=[...]); the arms "
            f"are {show_labels(arms)}."
        )


def _spells(header: Any, arm: Label) -> bool:
    if header == arm or str(header) == str(arm):
        return True
    try:
        return not isinstance(arm, str) and float(header) == arm
    except (TypeError, ValueError):
        return False


def _mentioned(header: Any, arms: Sequence[Any]) -> Label | None:
    """The arm with the longest name among a header's words, as ``new`` is in ``p_new``."""
    names = {_words(int(arm) if _is_whole(arm) else arm): arm for arm in arms}
    found = sorted((name for name in names if name.strip() and name in _words(header)), key=len)
    return names[found[-1]] if found and all(name in found[-1] for name in found) else None


def _is_whole(arm: Any) -> bool:
    return isinstance(arm, float) and arm.is_integer()


def _words(name: Any) -> str:
    return f" {' '.join(WORD.findall(str(name).casefold()))} "
