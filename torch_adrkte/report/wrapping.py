"""Paragraphs and lists for a terminal. The command loads this first, so it imports nothing slow."""

import textwrap
from collections.abc import Iterable
from shutil import get_terminal_size

from torch_adrkte.text import printable

WIDEST = 100


def paragraph(text: str, first: str = "") -> str:
    """Wrap ``text`` to the terminal, hanging under the prefix ``first``."""
    return textwrap.fill(
        printable(text),
        max(min(get_terminal_size((WIDEST, 0)).columns, WIDEST), 40),
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def bullets(title: str, items: Iterable[str]) -> str:
    """A list under a title, or nothing if it has no items."""
    lines = [paragraph(item, "  - ") for item in items]
    return "\n".join([title, *lines]) if lines else ""
