"""Write an output file whole or not at all, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from torch_adrkte.exceptions import InputError


def check_destination(name: str, flag: str, *inputs: str) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    with _explained(name, flag):
        path = Path(os.path.realpath(name))
        for source in inputs:
            if path == Path(os.path.realpath(source)) or _is_same_file(path, source):
                raise InputError(
                    f"{flag} {name!r} is the same file as {source!r}, which would be lost. "
                    "Choose another name."
                )
        if name.endswith(("/", os.sep)) or (os.path.exists(name) and not os.path.isfile(name)):
            raise InputError(f"{flag} {name!r} is a folder, pipe or device. Name a file.")
        if not path.parent.is_dir():
            raise InputError(f"{flag} {name!r} is in a folder that does not exist. Create it.")
        with suppress(FileNotFoundError):
            path.open("r+b").close()
        with _draft(path):
            pass


def write_atomically(name: str, content: bytes, flag: str) -> None:
    """Replace the file, or the one that it links to, in one step."""
    with _explained(name, flag), _draft(path := Path(os.path.realpath(name))) as draft:
        if path.exists():
            shutil.copymode(path, draft)
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)


def _is_same_file(path: Path, source: str) -> bool:
    return os.path.exists(path) and os.path.exists(source) and path.samefile(source)


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    # Not tempfile's, whose files only their owner may read.
    draft = path.with_name(f".adr-kte-{secrets.token_hex(8)}.tmp")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _explained(name: str, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{flag} {name!r} cannot be written: {error.strerror}.") from error
