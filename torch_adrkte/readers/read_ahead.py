"""Read a file before the analysis is imported, so that a refusal does not wait for torch."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torch_adrkte.process import numpy_defaults
from torch_adrkte.readers.any_file import read_table
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.keywords import read_request
from torch_adrkte.readers.partitions import find_folder


class ReadFile(os.PathLike[str]):
    """A file's path, and the cells that were read from it."""

    def __init__(self, path: str, table: Table) -> None:
        self._path, self._tables = path, [table]

    def __fspath__(self) -> str:
        return self._path

    def take(self) -> Table:
        """Once only, so that the cells can be freed while the path lives on."""
        return self._tables.pop()


@numpy_defaults()
def read_ahead(path: str, keywords: Mapping[str, Any]) -> str | ReadFile:
    """What to analyse with these ``keywords`` in place of ``path``. Partitions are left unread."""
    request = read_request(keywords)
    if not os.path.isfile(path) or find_folder(path, request):
        return path
    return ReadFile(path, read_table(Path(path), request))
