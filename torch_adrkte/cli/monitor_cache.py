"""The file beside a monitor's state that saves parsing the log's earlier lines again.

The state never depends on it: its own digests still vouch for the values of the rows it has seen.
"""

from contextlib import suppress
from pathlib import Path

from torch_adrkte.files import remove_drafts, write_atomically
from torch_adrkte.readers.bookmark import OPENING, Bookmark


def load_bookmark(state: Path) -> Bookmark:
    with suppress(OSError):
        if (path := _beside(state)).is_file():
            return Bookmark.from_bytes(path.read_bytes())
    return Bookmark()


def save_bookmark(state: Path, bookmark: Bookmark) -> tuple[str, ...]:
    """A failure costs only time, so it is returned as a note. The caller holds the state's lock."""
    if not bookmark.has_moved:
        return ()
    path, again = _beside(state), "The next run will parse the whole log again."
    try:
        if path.exists() and not _is_cache(path):
            return (f"{str(path)!r} is not the monitor's cache, and was left alone. {again}",)
        remove_drafts(path)
        # Unlike the state, it holds ids and categories as the log spells them.
        write_atomically(path, bookmark.to_bytes(), "The cache", private=True)
    except OSError as error:
        return (f"{str(error).rstrip('.')}. {again}",)
    return ()


def _beside(state: Path) -> Path:
    return state.with_name(f"{state.name}.cache")


def _is_cache(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return OPENING.startswith(stream.read(len(OPENING)))
