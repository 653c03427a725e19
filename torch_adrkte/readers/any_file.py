"""Tell a file's format and hand it to that format's reader."""

import re
from itertools import filterfalse, islice
from pathlib import Path

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.binary_formats import BINARY, binary_format, read_binary
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.delimited import read_delimited
from torch_adrkte.readers.json_lines import is_remark
from torch_adrkte.readers.limits import MAX_BYTES, check_limit
from torch_adrkte.readers.parquet import read_parquet
from torch_adrkte.readers.records import read_json
from torch_adrkte.readers.request import Request
from torch_adrkte.readers.text_file import TextFile
from torch_adrkte.readers.vowpal import read_dsjson, read_vw
from torch_adrkte.text import quoted

_TEXT = {
    "csv": read_delimited,
    "tsv": read_delimited,
    "jsonl": read_json,
    "dsjson": read_dsjson,
    "vw": read_vw,
}
FORMATS = (*_TEXT, *BINARY)


def read_table(path: Path, request: Request, row_groups: range | None = None) -> Table:
    """The requested cells of a file in any format, or of some of a Parquet file's row groups."""
    format = request.format
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{str(path)!r} is a folder, pipe or device. Name a file.")
        if row_groups is not None:
            return read_parquet(path, request, row_groups)
        check_limit(path.stat().st_size, MAX_BYTES, "bytes")
        format = format or binary_format(path)
        if request.sheet is not None and format != "xlsx":
            raise InputError("--sheet is for xlsx workbooks, and this is not one. Leave it out.")
        if format in BINARY:
            return read_binary(path, format, request)
        text = TextFile(path, request)
        table = _TEXT[format or _text_format(text, request)](text, request)
        table.notes[:0] = text.notes
        return table
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot open {str(path)!r}: {error.strerror}.") from error
    except Exception as error:
        # The parsers of zip, gzip, XML and Parquet share no exception for a damaged file.
        raise InputError(
            f"Cannot read {str(path)!r} ({type(error).__name__}: {quoted(str(error))}). It may be "
            "damaged, cut short or of another --format. Export it again."
        ) from error


def _text_format(text: TextFile, request: Request) -> str:
    head = [line.strip() for line in islice(filterfalse(is_remark, text.lines()), 20)]
    if not head:
        # Only Vowpal Wabbit's formats are read without column names.
        is_named = request.outcome and request.action and (request.propensity or request.split)
        return "csv" if is_named else "vw"
    if re.match(r'\{\s*("|\}|$)|\[\s*(\{|\]|$)', head[0]):
        is_event = any(re.search(r'"_label_(cost|Action)"|"_outcomes"', line) for line in head)
        return "dsjson" if is_event else "jsonl"
    label = r"(\d+ )*\d+:[^\s:]*:[^\s:|]*(\s[^|,;]*)?\|"
    return "vw" if re.match(rf"{label}|shared \|", head[0]) or text.path.suffix == ".vw" else "csv"
