"""The lines of a text file, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.limits import MAX_BYTES, MAX_LINE, MAX_ROWS, check_limit
from torch_adrkte.readers.request import Request

_CHUNK = 2**20
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "cp950", "mac_roman"]


class TextFile:
    """A text file that can be read from its start several times."""

    def __init__(self, path: Path, request: Request) -> None:
        self.path, self.growing = path, request.growing
        self.notes: list[str] = []
        self.compression = _compression(path)
        self.n_lines = 0
        """The number of the last line that is not empty."""
        foreign = self._survey()
        self.encoding = _checked(request.encoding) or self._evident_encoding(foreign)
        if not self.encoding:
            if self.growing:
                raise InputError(
                    "The file is not UTF-8, and a guess at its encoding could change as it grows. "
                    "Name it with --encoding, such as --encoding cp1252."
                )
            self.encoding = _guess_encoding(foreign, request.names)
            self.notes.append(
                f"The file is not UTF-8 and was read as {self.encoding}. If labels look wrong, "
                "name its encoding with --encoding."
            )

    def lines(self) -> Iterator[str]:
        """Each line with its ending. A growing file's unfinished last line is left for later."""
        with io.TextIOWrapper(self._open(), self.encoding, newline="") as stream:
            try:
                for line in iter(partial(stream.readline, MAX_LINE + 1), ""):
                    if line[-1] not in "\r\n":
                        check_limit(len(line), MAX_LINE, "characters in a line", "Is it a log?")
                        if self.growing:
                            return
                    yield line.lstrip("\ufeff")
            except UnicodeError as error:
                if not (self.growing and _is_cut_short(error)):
                    raise InputError(
                        f"Line {self._first_bad_line()} is not {self.encoding} text. Name the "
                        "file's encoding with --encoding, or save it as UTF-8."
                    ) from error

    def _open(self) -> Any:
        return self.compression.open(self.path, "rb") if self.compression else self.path.open("rb")

    def _survey(self) -> list[bytes]:
        """Check the limits, and return some lines that are not ASCII if the file is not UTF-8."""
        decoder, is_utf8 = codecs.getincrementaldecoder("utf-8")(), True
        foreign: list[bytes] = []
        size = n_lines = unbroken = 0
        with self._open() as stream:
            while chunk := stream.read(_CHUNK) + stream.readline(_CHUNK):
                breaks = _count_breaks(chunk)
                size, n_lines = size + len(chunk), n_lines + breaks
                unbroken = 0 if breaks else unbroken + len(chunk)
                check_limit(size, MAX_BYTES, "bytes")
                check_limit(n_lines, MAX_ROWS, "lines")
                check_limit(unbroken, MAX_LINE, "characters in a line", "Is it a log?")
                ending = chunk[len(chunk.rstrip(b"\r\n")) :]
                self.n_lines = n_lines + 1 - _count_breaks(ending)
                if is_utf8 and not _decodes(decoder.decode, chunk):
                    is_utf8, foreign = False, foreign[:10]
                if len(foreign) < 200 and not chunk.isascii():
                    foreign += [line for line in chunk.splitlines() if not line.isascii()][:200]
        if not self.growing:
            is_utf8 = is_utf8 and _decodes(partial(decoder.decode, final=True), b"")
        return [] if is_utf8 else foreign

    def _evident_encoding(self, foreign: list[bytes]) -> str:
        with self._open() as stream:
            start = stream.read(1024)
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 8:
            return "utf-16-be" if even > odd else "utf-16-le"
        if foreign and len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 50:
            raise InputError("The file is not text, nor another known format. Export it as CSV.")
        return "" if foreign else "utf-8"

    def _first_bad_line(self) -> int:
        with io.TextIOWrapper(self._open(), self.encoding, errors="replace") as stream:
            try:
                return next((n for n, line in enumerate(stream, 1) if "\ufffd" in line), 1)
            except UnicodeError:
                return 1


def _compression(path: Path) -> Any:
    with path.open("rb") as stream:
        start = stream.read(8)
    return next(
        (module for magic, module in _COMPRESSIONS.items() if start.startswith(magic)), None
    )


def _count_breaks(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def _checked(encoding: str | None) -> str:
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is not a known encoding. Try utf-8, utf-16 or cp1252."
        ) from None
    return encoding or ""


def _decodes(decode: Any, data: bytes) -> bool:
    try:
        decode(data)
    except UnicodeDecodeError:
        return False
    return True


def _is_cut_short(error: UnicodeError) -> bool:
    return any(words in str(error) for words in ("end of data", "truncated", "incomplete"))


def _guess_encoding(lines: list[bytes], names: list[str]) -> str:
    """Trust the names that the user typed first, then the look of the text."""
    from charset_normalizer import from_bytes

    whole = b"\n".join(lines)
    pages = [page for page in _CODE_PAGES if _decodes(codecs.getdecoder(page), whole)]
    typed = [fold(name) for name in names if not name.isascii()]
    spelt = [page for page in pages if all(name in fold(whole.decode(page)) for name in typed)]
    pages = spelt or pages
    # Western accents stand alone among ASCII letters; other scripts come in runs.
    if "cp1252" in pages and not re.search(rb"[\x80-\xff]{4}", whole):
        is_mixed = any(_decodes(bytes.decode, line) for line in lines)
        # Part UTF-8: one label would be read as two, so let the bad line be reported.
        return "utf-8" if is_mixed else "cp1252"
    best = from_bytes(whole, cp_isolation=pages).best()
    return best.encoding if best and best.encoding in pages else pages[0]
