"""From a file, a folder or a frame to its rounds."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch_adrkte.exceptions import InputError
from torch_adrkte.process import numpy_defaults
from torch_adrkte.readers.any_file import read_table
from torch_adrkte.readers.assemble import read_rounds
from torch_adrkte.readers.cells import Table
from torch_adrkte.readers.contents import find_contents, shown_content
from torch_adrkte.readers.in_memory import read_frame
from torch_adrkte.readers.keywords import read_request
from torch_adrkte.readers.limits import MAX_CELLS, MAX_ROWS
from torch_adrkte.readers.log_file import LogFile
from torch_adrkte.readers.partitions import Folder, find_folder
from torch_adrkte.readers.request import Nested, Request, find_columns
from torch_adrkte.readers.succession import check_log_order
from torch_adrkte.readers.vector_cells import spread_vectors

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
        The file, whose format is told from its content; or a folder or a pattern such as
        ``"logs/*.parquet"``, whose files are partitions of one log.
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
    """The whole log; or one for each of ``metrics``, with rows of its own to drop.

    ``keywords`` are those of :func:`read_log`, and ``metrics``, ``by``, ``encoder`` and ``show``.
    """
    request = read_request(keywords)
    if (folder := find_folder(source, request)) is None:
        return logs_of(read_source(source, request), request, home_of(source))
    table = folder.gather(min(MAX_ROWS, MAX_CELLS // folder.head.width))
    if not isinstance(table, Table):
        raise InputError(
            f"The log has about {table:,} rows, which are too many to hold. torch_adrkte.analyze "
            "and adr-kte test read it in chapters."
        )
    return logs_of(table, request, folder.root, folder)


def read_source(source: Any, request: Request) -> Table:
    """The cells of one file or frame."""
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source), request)
    return read_frame(source, request)


def home_of(source: Any) -> Path:
    """What the paths in a file or frame start from."""
    return Path(source).parent if isinstance(source, str | os.PathLike) else Path()


def logs_of(
    table: Table, request: Request, home: Path, folder: Folder | None = None
) -> list[LogFile]:
    """Each metric's rounds. If they come from a ``folder``, its partitions must be in order."""
    table = spread_vectors(table, request)
    contents = find_contents(table, request, home)
    shown = [shown_content(each, home) for each in table.columns["show"]]
    logs = [read_rounds(each, request, contents, shown) for each in by_metric(table, request)]
    if folder is not None:
        check_log_order(max(logs, key=len), folder.leaves)
    return logs


def by_metric(table: Table, request: Request) -> list[Table]:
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
