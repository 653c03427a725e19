"""Tell a file's format and hand it to that format's reader."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import filterfalse, islice
from pathlib import Path
from typing import Any

from torch_adrkte.checks import check_choice
from torch_adrkte.exceptions import InputError
from torch_adrkte.process import numpy_defaults
from torch_adrkte.readers.assemble import read_rounds
from torch_adrkte.readers.binary_formats import BINARY, binary_format, read_binary
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.contents import find_contents, shown_content
from torch_adrkte.readers.delimited import read_delimited
from torch_adrkte.readers.in_memory import read_frame
from torch_adrkte.readers.json_lines import is_remark
from torch_adrkte.readers.keywords import read_request
from torch_adrkte.readers.limits import MAX_BYTES, check_limit
from torch_adrkte.readers.log_file import LogFile
from torch_adrkte.readers.records import read_json
from torch_adrkte.readers.request import Nested, Request, find_columns
from torch_adrkte.readers.text_file import TextFile
from torch_adrkte.readers.vector_cells import spread_vectors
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

Names = str | Sequence[str] | None


@numpy_defaults()
def read_log(
    path: str | os.PathLike[str],
    *,
    outcome: Names = None,
    action: Names = None,
    propensity: Names = None,
    propensity_of: object = None,
    split: Mapping[Any, float | str] | Names = None,
    context: Names = (),
    time: str | None = None,
    unit: str | None = None,
    count: str | None = None,
    out_of: str | None = None,
    where: Mapping[str, object] | Names = None,
    since: object = None,
    until: object = None,
    keep_missing: bool = False,
    drop_incomplete: bool = False,
    format: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    labels: Sequence[object] | None = None,
    growing: bool = False,
) -> LogFile:
    """Read an experiment's log. Messages call each argument by its command-line flag.

    Parameters
    ----------
    path : path
        The file. Its format is told from its content.
    outcome, action, propensity : str, or a list for several columns
        Column names, in any case. Not needed for dsjson, VW text and npz. With several
        action columns, an arm is a combination such as ``"email=1,ad=0"``.
    propensity_of : "chosen" or a label, optional
        Whose probability a single column holds. Needed where it could be either.
    split : "equal", mapping or list of "LABEL=P", optional
        In place of ``propensity``, probabilities that were the same in every round.
    context : str or list of str, optional
        Columns of numbers or categories that were known before the arm was drawn.
    time : str, optional
        A column of numbers or dates to sort by. Ties keep the file's order.
    unit : str, optional
        The column of ids of the users or other units that rows belong to, or "none".
    count : str, optional
        A column that says how many rounds each row stands for.
    out_of : str, optional
        The same, where the outcome counts the successes among those rounds.
    where : mapping or list of "COLUMN=VALUE", optional
        Keep the rows that have, in each of these columns, one of the values given for it.
    since, until : number or date, optional
        Keep the rows whose ``time`` lies between these, which are included.
    keep_missing : bool
        Take a missing outcome as one more value: NaN, or the category "(missing)".
    drop_incomplete : bool
        Leave out rows with a missing cell, which may bias a test, instead of refusing them.
    format : {"csv", "tsv", "jsonl", "dsjson", "vw", "parquet", "xlsx", "npz", "feather", "dta"}
    sheet : str, optional
        The sheet of a workbook; by default the one that has the columns.
    encoding : str, optional
        The encoding of a text file.
    decimal : {".", ","}, optional
        The decimal mark, which settles numbers such as 1,234.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of the parts of dates such as 01/02/24.
    labels : sequence, optional
        Every arm, in the order of the probability columns if there are several.
    growing : bool
        The file is still being written and will be read again. An unfinished last line is left
        out, an empty file has no rounds, and a row that would change how earlier rows are read
        is an error.

    Returns
    -------
    LogFile

    Raises
    ------
    InputError
        If the file cannot be read or can be read in two ways.
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    (log,) = read_logs(Path(path), keywords)
    return log


@numpy_defaults()
def read_logs(source: Any, keywords: Mapping[str, Any]) -> list[LogFile]:
    """The log in a file or a frame; or one for each of ``metrics``, with rows of its own to drop.

    ``keywords`` are those of :func:`read_log`, and ``metrics``, ``by``, ``encoder`` and ``show``.
    """
    if (format := keywords.get("format")) is not None:
        check_choice(format, "--format", FORMATS)
    request = read_request(keywords)
    if isinstance(source, str | os.PathLike):
        table, folder = _read_table(Path(source), format, request), Path(source).parent
    else:
        table, folder = read_frame(source, request), Path()
    table = spread_vectors(table, request)
    contents = find_contents(table, request, folder)
    shown = [shown_content(each, folder) for each in table.columns["show"]]
    return [read_rounds(each, request, contents, shown) for each in _by_metric(table, request)]


def _by_metric(table: Table, request: Request) -> list[Table]:
    """A name that stands for a list or an object is one metric of several columns."""
    if not request.has_metrics or len(request.outcome) == 1:
        return [table]
    columns, tables = table.columns["outcome"], []
    for name in request.outcome:
        own = [
            columns[at] for at in find_columns(name, [Nested(x.name) for x in columns], "metrics")
        ]
        tables.append(replace(table, columns=table.columns | {"outcome": own}))
    return tables


def _read_table(path: Path, format: str | None, request: Request) -> Table:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{str(path)!r} is a folder, pipe or device. Name a file.")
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
