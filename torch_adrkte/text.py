"""How labels, names and lists are spelt. They come from users' files, and stay text everywhere."""

import unicodedata
from collections.abc import Iterable, Sequence

_UNSEEN = ("Cc", "Cf", "Cs", "Zl", "Zp")
_JOINERS = "\u200c\u200d"
_NOT_XML = "\ufffe\uffff"


def printable(text: object) -> str:
    """``text`` with what could steer a terminal or reorder a line spelt out, as in ``\\x1b``."""
    return "".join(ascii(letter)[1:-1] if _is_unseen(letter) else letter for letter in str(text))


def shorten(text: object, limit: int = 40) -> str:
    """Printable text of at most ``limit`` characters. Names often differ only at their ends."""
    whole = str(text)
    shown = printable(whole if len(whole) <= 2 * limit else whole[:limit] + whole[-limit:])
    if len(shown) <= limit:
        return shown
    tail = limit // 3
    return f"{shown[: limit - tail - 3]}...{shown[-tail:]}"


def quoted(label: object) -> str:
    """A label, a column's name or a cell. Quotes show where a user's text starts and ends."""
    return f"'{shorten(label, 80)}'" if isinstance(label, str) else shorten(label, 80)


def all_quoted(labels: Iterable[object], limit: int = 20) -> str:
    """Labels as "'a', 'b' and 'c'", cut short where there are many."""
    return listing([*map(quoted, labels)], limit) or "none"


def versus(arms: Sequence[object]) -> str:
    """A pair of arms."""
    return f"arm {quoted(arms[0])} against arm {quoted(arms[1])}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listing(items: Sequence[str], limit: int = 8) -> str:
    """Items as "a, b and c", cut short where there are many."""
    if len(items) > limit:
        items = [*items[: limit - 1], f"{len(items) - limit + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def _is_unseen(letter: str) -> bool:
    if letter in _NOT_XML:
        return True
    return unicodedata.category(letter) in _UNSEEN and letter not in _JOINERS
