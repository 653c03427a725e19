"""What one reading of a growing text file leaves for the next, which then parses only new lines.

It holds the cells before they are interpreted, so every rule still sees the whole log. It is
only a cache: whatever does not fit the file's bytes or the request is ignored.
"""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from torch_adrkte._version import __version__

OPENING = b"torch_adrkte.cache\n"
FEWEST_LINES = 100
"""The header and the columns that could hold ids are chosen by the lines up to here."""

# Raise this when a reader comes to split lines or name cells differently.
_LAYOUT = 1


class Parsed(NamedTuple):
    """The outcome of parsing a file's first ``n_lines`` lines."""

    n_lines: int
    facts: dict[str, Any]
    """What the reader needs to go on, as JSON holds it."""
    columns: dict[str, pa.ChunkedArray]


@dataclass(eq=False)
class Bookmark:
    """A reading looks here for what it can skip, and leaves here what it has parsed."""

    n_bytes: int = 0
    digest: str = ""
    """Of the file's first ``n_bytes``, unpacked."""
    reading: str = ""
    """Everything else that decided how they were parsed."""
    parsed: Parsed | None = None
    has_moved: bool = field(default=False, init=False)

    def to_bytes(self) -> bytes:
        """The opening, a checksum, and then an Arrow stream."""
        assert self.parsed is not None
        n_lines, facts, columns = self.parsed
        header = [self.n_bytes, self.digest, self.reading, n_lines, facts]
        table = pa.table(columns, metadata={"header": json.dumps(header)}).combine_chunks()
        sink = pa.BufferOutputStream()
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
            writer.write_table(table)
        body = sink.getvalue()
        return b"".join([OPENING, _checksum(body), body])

    @classmethod
    def from_bytes(cls, content: bytes) -> "Bookmark":
        """An empty one, if the content is damaged or from another release."""
        body = memoryview(content)[len(OPENING) + hashlib.sha256().digest_size :]
        if not content.startswith(OPENING + _checksum(body)):
            return cls()
        options = pa.ipc.IpcReadOptions(use_threads=False)
        table = pa.ipc.open_stream(pa.py_buffer(body), options=options).read_all()
        n_bytes, digest, reading, n_lines, facts = json.loads(table.schema.metadata[b"header"])
        columns = dict(zip(table.column_names, table.columns, strict=True))
        return cls(n_bytes, digest, reading, Parsed(n_lines, facts, columns))


def _checksum(body: Any) -> bytes:
    digest = hashlib.sha256(f"{__version__} {_LAYOUT}".encode())
    digest.update(body)
    return digest.digest()
