"""Everything that the command prints goes through here, so that a file's text stays text.

This module loads before ``main`` can catch Ctrl-C, so it imports nothing slow until it is used.
"""

import json
import sys
import textwrap
from collections.abc import Iterable, Mapping
from contextlib import suppress
from shutil import get_terminal_size
from typing import Any, TextIO

from torch_adrkte.text import printable

WIDEST = 100


def say(*blocks: str) -> None:
    """Print the blocks that are not empty, a blank line apart."""
    _write("\n\n".join(filter(None, blocks)), sys.stdout)


def say_json(values: Mapping[str, Any], warnings: Iterable[str] = ()) -> None:
    """Print one object of strict JSON, with NaN and infinity as null, and warnings beside it."""
    from torch_adrkte.results import plain

    for warning in warnings:
        complain(f"warning: {warning}")
    print(json.dumps(plain(values), indent=2, allow_nan=False))


def complain(message: str) -> None:
    """Print a message on standard error."""
    with suppress(OSError):
        _write(f"adr-kte: {message}", sys.stderr)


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


def _write(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    text = "\n".join(map(printable, text.split("\n")))
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
