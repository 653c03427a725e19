"""Labels and column names come from users' files. Wherever they are shown, they stay text."""

import unicodedata
from collections.abc import Sequence

_UNSEEN = ("Cc", "Cf", "Cs", "Zl", "Zp")
_JOINERS = "\u200c\u200d"
_NOT_XML = "\ufffe\uffff"


def printable(text: object) -> str:
    """``text`` with what could steer a terminal or reorder a line spelt out, as in ``\\x1b``."""
    return "".join(ascii(letter)[1:-1] if _is_unseen(letter) else letter for letter in str(text))


def shorten(text: object, limit: int = 40) -> str:
    """Printable text of at most ``limit`` characters. Names often differ only at their ends."""
    shown = printable(text)
    if len(shown) <= limit:
        return shown
    tail = limit // 3
    return f"{shown[: limit - tail - 3]}...{shown[-tail:]}"


def arm_names(labels: Sequence[object], limit: int = 28) -> list[str]:
    """Short names that tell these arms apart. A bare number would read as a value."""
    names = [label if isinstance(label, str) else f"arm {label}" for label in labels]
    short = [shorten(name, limit) for name in names]
    if len(set(short)) == len(short):
        return short
    is_same = [len(set(letters)) == 1 for letters in zip(*names, strict=False)]
    shared = max([*is_same, False].index(False) - 4, 0)
    short = [shorten(f"...{name[shared:]}" if shared else name, limit) for name in names]
    return short if len(set(short)) == len(short) else list(map(printable, names))


def _is_unseen(letter: str) -> bool:
    if letter in _NOT_XML:
        return True
    return unicodedata.category(letter) in _UNSEEN and letter not in _JOINERS
