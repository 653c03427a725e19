"""The flags that subcommands share."""

import argparse
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torch_adrkte.readers import LogFile

READING_FLAGS = (
    *("outcome", "action", "propensity", "propensity_of", "context", "time", "drop_incomplete"),
    *("labels", "format", "sheet", "encoding", "decimal", "date_order"),
)


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the flags that say how to read it; :func:`load_log` does the reading."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="the log: CSV, TSV, Parquet, JSON Lines, xlsx, npz, or Vowpal Wabbit's dsjson or text",
    )
    columns = parser.add_argument_group(
        "columns", "Vowpal Wabbit's formats, and npz with Y, X, A and pi_matrix, need none."
    )
    _add_list(columns, "--outcome", "COL", "what was measured; several columns are tested jointly")
    columns.add_argument("--action", metavar="COL", help="the arm that was drawn")
    _add_list(columns, "--propensity", "COL", "the logged probability, or one column for each arm")
    columns.add_argument(
        "--propensity-of",
        metavar="chosen|LABEL",
        help="whose probability a single column holds: the drawn arm's, or always arm LABEL's",
    )
    _add_list(columns, "--context", "COL", "what was known before the draw: numbers or categories")
    columns.add_argument(
        "--time", metavar="COL", help="numbers or dates to sort by (default: the file's order)"
    )

    reading = parser.add_argument_group("reading", "Needed only where an error asks for them.")
    reading.add_argument(
        "--drop-incomplete",
        action="store_true",
        help="leave out rows with a blank cell, which may bias the test",
    )
    _add_list(reading, "--labels", "LABEL", "every arm, in the order of the probability columns")
    reading.add_argument("--format", help="csv, tsv, jsonl, dsjson, vw, parquet, xlsx or npz")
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


def _add_list(group: argparse._ActionsContainer, flag: str, metavar: str, help: str) -> None:
    # A flag that is given twice adds to its list; by default the first would be lost.
    group.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=help)


def load_log(arguments: argparse.Namespace, *, growing: bool = False) -> "LogFile":
    """Read the file as the flags of :func:`add_log_arguments` ask."""
    from torch_adrkte.readers import read_log

    flags = {flag: getattr(arguments, flag) for flag in READING_FLAGS}
    return read_log(arguments.file, growing=growing, **flags)
