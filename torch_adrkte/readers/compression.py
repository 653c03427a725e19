"""The bytes inside a gzip, bzip2, xz, zstd or zip file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.limits import IN_PARTS, MAX_BYTES, MAX_ROWS, check_limit
from torch_adrkte.text import all_quoted

ZIP = b"PK\x03\x04"
CHUNK = 2**20

_CODECS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    # Parallel writers start with a frame that is to be skipped.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda raw: io.BufferedReader(
        pa.CompressedInputStream(raw, "zstd")
    ),
}
_PAPERS = re.compile(r"(readme|licen[cs]e|changelog|codebook)\b.*|.*\.(md|pdf|html?|docx?)", re.I)
_STRETCH = 128 * 2**20
_LEAST_READ = 64
# Logs shrink to a fifth or a twentieth. Past this ratio, a file repeats itself.
_REPETITIVE = 100


def is_packed(path: Path) -> bool:
    with path.open("rb") as raw:
        start = raw.read(10)
    return start.startswith(ZIP) or _codec(start) is not None


@contextmanager
def open_unpacked(path: Path) -> Iterator[Any]:
    """A binary stream of the file's content, whether it is compressed or not."""
    with path.open("rb") as raw, _unpacking(raw, raw) as stream:
        yield stream


def unpacked_chunks(path: Path, is_text: bool) -> Iterator[bytes]:
    """The content, within the limits. Chunks of text end with a line where they can."""
    n_packed, size, n_lines, mark = path.stat().st_size, 0, 0, (0, 0, 0)
    with path.open("rb") as raw, _unpacking(raw, _Trickle(raw)) as stream:
        while chunk := stream.read(CHUNK) + stream.readline(CHUNK):
            size, n_lines = size + len(chunk), n_lines + (count_breaks(chunk) if is_text else 0)
            check_limit(size, MAX_BYTES, "bytes")
            check_limit(n_lines, MAX_ROWS, "lines", IN_PARTS)
            if size - mark[1] >= _STRETCH:
                # A few kB can take minutes to unpack up to the limit, so go by their rate.
                used = max(raw.tell() - mark[0], _LEAST_READ)
                if size - mark[1] > _REPETITIVE * used:
                    left = (n_packed - raw.tell()) / used
                    _check_forecast(size + left * (size - mark[1]), MAX_BYTES, "bytes")
                    _check_forecast(n_lines + left * (n_lines - mark[2]), MAX_ROWS, "lines")
                mark = (raw.tell(), size, n_lines)
            yield chunk


def count_breaks(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def _check_forecast(count: float, limit: int, what: str) -> None:
    check_limit(int(count), limit, f"{what}, at the rate at which it unpacks")


@contextmanager
def _unpacking(raw: Any, source: Any) -> Iterator[Any]:
    start = raw.read(10)
    raw.seek(0)
    with ExitStack() as stack:
        if start.startswith(ZIP):
            archive = stack.enter_context(zipfile.ZipFile(raw))
            yield stack.enter_context(archive.open(_only_log(archive)))
        elif codec := _codec(start):
            yield stack.enter_context(codec(source))
        else:
            yield raw


def _codec(start: bytes) -> Callable[[Any], Any] | None:
    return next((codec for magic, codec in _CODECS.items() if re.match(magic, start)), None)


def _only_log(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one member that is not a folder, a hidden file or a description."""
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir()
        and not (name := PurePosixPath(member.filename).name).startswith(".")
        and not _PAPERS.fullmatch(name)
    ]
    if len(members) != 1:
        raise InputError(
            f"The zip archive must hold one log, but it holds {all_quoted(archive.namelist(), 8)}. "
            "Unpack it and name the log, or save a spreadsheet as xlsx or CSV."
        )
    if members[0].flag_bits & 1:
        raise InputError("The zip archive is protected by a password. Unpack it first.")
    check_limit(members[0].file_size, MAX_BYTES, "bytes")
    return members[0]


class _Trickle(io.RawIOBase):
    """Hands a file out in small pieces at first, so that its position shows what was unpacked."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._raw.readinto(memoryview(buffer)[: max(_LEAST_READ, self._raw.tell() // 64)])
