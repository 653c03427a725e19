"""Everything that the command prints goes through here, so that a file's text stays text.

This module loads before ``main`` can catch Ctrl-C, so it imports nothing slow until it is used.
"""

import json
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, TextIO

from torch_adrkte.text import printable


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


def _write(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    text = "\n".join(map(printable, text.split("\n")))
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
