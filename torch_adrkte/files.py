"""Write a file whole or not at all, and never over an input."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from torch_adrkte.exceptions import InputError, WriteError

FilePath = str | os.PathLike[str]
LONGEST_NAME = 200


def check_destination(name: str, flag: str, *inputs: str) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    with explaining_failure(name, flag):
        path = _resolved(name)
        for source in inputs:
            if path == _resolved(source) or _is_same_file(path, source):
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
        # Not this file's own draft, which a run that holds its lock would take for a leftover.
        with _draft(path.with_name("adr-kte")):
            pass


def write_atomically(name: FilePath, content: bytes, what: str, private: bool = False) -> None:
    """Replace the file, or the one that it links to. A crash leaves the old or the new, whole."""
    with explaining_failure(name, what), _draft(path := _resolved(name)) as draft:
        with draft.open("wb") as stream:
            if private:
                draft.chmod(0o600)
            elif path.is_file():
                shutil.copymode(path, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
        # The new name outlives a power cut only once its folder is on disk. Some systems cannot.
        with suppress(OSError):
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


@contextmanager
def locked(name: FilePath, patience: float, if_busy: str) -> Iterator[None]:
    """Be the file's only writer, and delete the drafts of killed ones, whose locks are freed."""
    from filelock import FileLock, Timeout

    path = _resolved(name)
    try:
        lock = FileLock(f"{path}.lock").acquire(timeout=patience)
    except Timeout:
        raise InputError(if_busy) from None
    with lock:
        remove_drafts(path)
        yield


def remove_drafts(name: FilePath) -> None:
    """Delete what killed writers of this file left behind."""
    path = _resolved(name)
    for leftover in path.parent.glob(".*.partial"):
        if leftover.name.rsplit(".", 2)[0] == _draft_prefix(path):
            leftover.unlink(missing_ok=True)


@contextmanager
def explaining_failure(name: FilePath, what: str, advice: str = "") -> Iterator[None]:
    """Say which file a failure of the system concerns, and what to do."""
    try:
        yield
    except OSError as error:
        text = f"{what} {os.fspath(name)!r} cannot be written: {error.strerror}. {advice}"
        failure = WriteError(text.strip())
        failure.errno = error.errno
        raise failure from error


def _resolved(name: FilePath) -> Path:
    return Path(os.path.realpath(name))


def _is_same_file(path: Path, source: str) -> bool:
    return os.path.exists(path) and os.path.exists(source) and path.samefile(source)


def _draft_prefix(path: Path) -> str:
    name = os.fsencode(path.name)
    return f".{path.name if len(name) <= LONGEST_NAME else hashlib.sha256(name).hexdigest()}"


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    # Not tempfile's, whose files only their owner may read.
    draft = path.with_name(f"{_draft_prefix(path)}.{secrets.token_hex(8)}.partial")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def check_page(name: str, argument: str, *inputs: str) -> None:
    """As :func:`check_destination`, and refuse to replace a file that is not a page."""
    check_destination(name, argument, *inputs)
    if not name.lower().endswith((".html", ".htm")) and os.path.exists(name):
        raise InputError(
            f"{argument} {name!r} would replace a file that is not a page. End the name with .html."
        )
