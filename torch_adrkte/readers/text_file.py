"""The lines of a text file, whatever its compression and encoding."""

import codecs
import hashlib
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.bookmark import FEWEST_LINES, Bookmark, Parsed
from torch_adrkte.readers.compression import count_breaks, is_packed, open_unpacked, unpacked_chunks
from torch_adrkte.readers.limits import MAX_COLUMNS, MAX_LINE, check_limit
from torch_adrkte.readers.request import Request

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
        self.is_packed = is_packed(path)
        self.n_bytes = self.n_lines = 0
        """The size unpacked, and the number of the last line that is not empty."""
        self.last_line = b""
        self._request, self._digest, self._is_continued = request, hashlib.sha256(), False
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

    def lines(self, skip: int = 0) -> Iterator[str]:
        """Each line with its ending. A growing file's unfinished last line is left for later."""
        with self._open() as raw, io.TextIOWrapper(raw, self.encoding, newline="") as stream:
            try:
                next(islice(stream, skip, skip), None)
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

    def recall(self, layout: object) -> Parsed | None:
        """What the last reading parsed, if it found this ``layout`` and its bytes are unchanged."""
        mark = self._request.bookmark
        if mark is None or not self._is_continued or mark.reading != self._reading(layout):
            return None
        return mark.parsed

    def remember(self, layout: object, parsed: Parsed) -> None:
        """Leave the next reading what this one has parsed."""
        mark, before = self._request.bookmark, self.recall(layout)
        if mark is None or parsed.n_lines < FEWEST_LINES:
            return
        if before is None or before.n_lines != parsed.n_lines:
            mark.n_bytes, mark.digest = self.n_bytes, self._digest.hexdigest()
            mark.reading, mark.parsed, mark.has_moved = self._reading(layout), parsed, True

    def _reading(self, layout: object) -> str:
        return hashlib.sha256(ascii((layout, self.encoding, self._request)).encode()).hexdigest()

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with open_unpacked(self.path) as stream:
            # What is written after the survey has been neither checked nor digested.
            yield io.BufferedReader(_Prefix(stream, self.n_bytes)) if self.growing else stream

    def _digest_chunk(self, chunk: bytes, mark: Bookmark) -> None:
        cut = mark.n_bytes - self.n_bytes
        if 0 < cut <= len(chunk):
            self._digest.update(chunk[:cut])
            self._is_continued, chunk = self._digest.hexdigest() == mark.digest, chunk[cut:]
        self._digest.update(chunk)

    def _survey(self) -> list[bytes]:
        """Check the limits, and return some lines that are not ASCII if the file is not UTF-8."""
        decoder, is_utf8 = codecs.getincrementaldecoder("utf-8")(), True
        foreign: list[bytes] = []
        n_lines = unbroken = 0
        for chunk in unpacked_chunks(self.path, is_text=True):
            if not self.n_bytes:
                _check_first_line(chunk)
            if self._request.bookmark is not None:
                self._digest_chunk(chunk, self._request.bookmark)
            breaks = count_breaks(chunk)
            self.n_bytes, n_lines = self.n_bytes + len(chunk), n_lines + breaks
            unbroken = 0 if breaks else unbroken + len(chunk)
            check_limit(unbroken, MAX_LINE, "characters in a line", "Is it a log?")
            filled = chunk.rstrip(b"\r\n")
            self.n_lines = n_lines + 1 - count_breaks(chunk[len(filled) :])
            self.last_line = filled[max(filled.rfind(b"\n"), filled.rfind(b"\r")) + 1 :]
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
        with self._open() as raw, io.TextIOWrapper(raw, self.encoding, errors="replace") as stream:
            try:
                return next((n for n, line in enumerate(stream, 1) if "\ufffd" in line), 1)
            except UnicodeError:
                return 1


class _Prefix(io.RawIOBase):
    """The first bytes of a stream."""

    def __init__(self, stream: Any, size: int) -> None:
        self._stream, self._left = stream, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(memoryview(buffer)[: self._left])
        self._left -= count
        return count


def _check_first_line(chunk: bytes) -> None:
    """Refuse a header of too many columns without waiting for the rows below it."""
    line = chunk.partition(b"\n")[0].partition(b"\r")[0]
    if not re.search(rb"[{\[]", line[:16]):
        check_limit(max(map(line.count, (b",", b";", b"\t"))), MAX_COLUMNS, "columns")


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
