"""The flags that subcommands share."""

import argparse
import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch_adrkte.readers import LogFile

READING_FLAGS = (
    *("outcome", "action", "propensity", "propensity_of", "split", "context", "time", "unit"),
    *("count", "out_of", "where", "since", "until", "keep_missing", "drop_incomplete"),
    *("labels", "format", "sheet", "encoding", "decimal", "date_order"),
)


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the flags that say how to read it; :func:`load_log` does the reading."""
    file = parser.add_argument(
        "file",
        action=_File,
        metavar="FILE",
        help="the log: CSV, TSV, Parquet, Feather, JSON, xlsx, Stata, npz, or Vowpal Wabbit's",
    )
    columns = parser.add_argument_group(
        "columns", "Vowpal Wabbit's formats, and npz with Y, X, A and pi_matrix, need none."
    )
    add_list(columns, "--outcome", "COL", "what was measured; several columns are tested jointly")
    columns.add_argument(
        "--action",
        nargs="+",
        action=_ColumnsThenFile,
        file=file,
        metavar="COL",
        help="the arm that was drawn; with several columns, each combination is an arm",
    )
    add_list(columns, "--propensity", "COL", "the logged probability, or one column for each arm")
    columns.add_argument(
        "--propensity-of",
        metavar="chosen|LABEL",
        help="whose probability a single column holds: the drawn arm's, or always arm LABEL's",
    )
    add_list(
        columns,
        "--split",
        "equal|LABEL=P",
        "in place of --propensity, probabilities that never changed, as in old=0.9 new=0.1",
    )
    add_list(columns, "--context", "COL", "what was known before the draw: numbers or categories")
    columns.add_argument(
        "--time", metavar="COL", help="numbers or dates to sort by (default: the file's order)"
    )
    columns.add_argument(
        "--unit",
        metavar="COL|none",
        help="the id of the user or other unit, if one can have several rows",
    )
    columns.add_argument("--count", metavar="COL", help="how many rounds a row stands for")
    columns.add_argument(
        "--out-of", metavar="COL", help="the same, where the outcome counts their successes"
    )

    rows = parser.add_argument_group("rows", "Select only by what was known before the draw.")
    add_list(rows, "--where", "COL=VALUE", "keep rows that have one of each column's values")
    rows.add_argument("--from", dest="since", metavar="T", help="keep rows from this --time on")
    rows.add_argument("--until", metavar="T", help="keep rows up to and including this --time")

    reading = parser.add_argument_group("reading", "Needed only where an error asks for them.")
    reading.add_argument(
        "--keep-missing",
        action="store_true",
        help="count a missing outcome as one more value that the arm can affect",
    )
    reading.add_argument(
        "--drop-incomplete",
        action="store_true",
        help="leave out rows with a blank cell, which may bias the test",
    )
    add_list(reading, "--labels", "LABEL", "every arm, in the order of the probability columns")
    reading.add_argument(
        "--format", help="csv, tsv, jsonl, dsjson, vw, parquet, feather, xlsx, dta, npz"
    )
    reading.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    reading.add_argument("--encoding", metavar="NAME", help="a text file's encoding, as cp1252")
    reading.add_argument("--decimal", metavar=".|,", help="the decimal mark")
    reading.add_argument("--date-order", metavar="dmy|mdy|ymd", help="how to read 01/02/24")


def add_json_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of text")


def fraction(text: str) -> float:
    """The ``type`` of a level or a probability."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number strictly between 0 and 1")
    return value


def add_list(group: argparse._ActionsContainer, flag: str, metavar: str, help: str) -> None:
    # A flag that is given twice adds to its list; by default the first would be lost.
    group.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=help)


class _File(argparse.Action):
    """FILE, which may have been taken from the end of a list of columns until it turns up."""

    lender: list[str] | None = None

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if self.lender is not None and namespace.file is not None:
            self.lender.append(namespace.file)
        namespace.file, self.lender = value, None


class _ColumnsThenFile(argparse.Action):
    """A list that leaves its last word to FILE, so ``--action arm log.csv`` names one column."""

    def __init__(self, *args: Any, file: _File, **options: Any) -> None:
        super().__init__(*args, **options)
        self.file = file

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if namespace.file is None and len(values) > 1:
            namespace.file, self.file.lender = values.pop(), values
        # argparse would miss FILE, since it did not see that word go there.
        self.file.required = namespace.file is None
        setattr(namespace, self.dest, values)


def load_log(arguments: argparse.Namespace, **keywords: Any) -> "LogFile":
    """Read the file as the flags of :func:`add_log_arguments` ask, and with these ``keywords``."""
    from torch_adrkte.readers.read import read_logs

    flags = {flag: getattr(arguments, flag) for flag in READING_FLAGS}
    return read_logs(arguments.file, flags | keywords)[0]
