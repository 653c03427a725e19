"""A progress bar that appears only for long work, and only on a terminal."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 2.0


def track(items: Iterable[Item], description: str, total: int | None = None) -> Iterable[Item]:
    """Pass ``items`` through, drawing a bar on standard error once the loop proves slow."""
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=description, total=total, delay=QUIET_SECONDS, leave=False)
