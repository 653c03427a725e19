"""A folder of compiled KeOps formulas that survives crashes and is safe to share.

KeOps writes its files in place, takes no lock and trusts whatever it finds. Here every writer
holds a lock and records the files' sizes once it has finished. The next one first removes any
file that disagrees with the record, which KeOps then builds again.
"""

import atexit
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

_LOCK, _RECORD = "lock", "finished.json"


def breaks_in_shell(path: str | Path) -> bool:
    """Whether a shell would misread this path. KeOps quotes none in its compiler commands."""
    return re.search(r"""[\s"'`$&;|<>()\\*?\[\]{}]""", str(path)) is not None


def cache_folder() -> Path:
    """Create the folder, and return a path to it that KeOps can use."""
    try:
        parent = os.environ.get("KEOPS_CACHE_FOLDER") or Path.home() / ".cache"
        # Files get removed from this folder, so it is never one that holds anything else.
        folder = Path(parent).absolute() / "torch_adrkte_keops"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return _temporary_folder()
    if not os.access(folder, os.W_OK):
        return _temporary_folder()
    if not breaks_in_shell(folder):
        return folder
    link = _temporary_folder() / "cache"
    link.symlink_to(folder)
    return link


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Hold the folder alone, free of unfinished files. Keep new files only on success."""
    with FileLock(folder / _LOCK):
        finished = _read_record(folder)
        for name, size in _sizes(folder).items():
            if finished.get(name) != size:
                (folder / name).unlink(missing_ok=True)
        yield
        (folder / _RECORD).write_text(json.dumps(_sizes(folder)))


def _read_record(folder: Path) -> dict[str, int]:
    try:
        return dict(json.loads((folder / _RECORD).read_text()))
    except (OSError, TypeError, ValueError):
        return {}


def _sizes(folder: Path) -> dict[str, int]:
    """Return the size of each file of KeOps, which keeps a subfolder for each platform."""
    sizes = {path: path.stat().st_size for path in folder.glob("*/*") if path.is_file()}
    return {str(path.relative_to(folder)): size for path, size in sizes.items()}


def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="torch_adrkte_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
