"""``adr-kte test``: from a log file to a verdict, as text, JSON or a page."""

import argparse
import math
import re
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from torch_adrkte.cli.flags import (
    READING_FLAGS,
    add_json_argument,
    add_list,
    add_log_arguments,
    fraction,
)
from torch_adrkte.cli.terminal import say, say_json
from torch_adrkte.exceptions import InputError
from torch_adrkte.files import check_page, write_atomically
from torch_adrkte.report.numerals import SMALLEST_PVALUE
from torch_adrkte.report.wrapping import paragraph

LARGEST_LEVEL = 0.5
ASKING_FLAGS = (
    *("by", "arms", "control", "quantiles", "higher_is_better", "lower_is_better"),
    *("alpha", "method", "adjustment", "weighting", "backend", "device"),
    *("encoder", "show", "approximation", "n_jobs", "memory_budget"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s FILE (--metrics COL... | --outcome COL...) --action COL...\n"
        "                    (--propensity COL... [--propensity-of chosen|LABEL] | --split equal)\n"
        "                    [--unit COL] [--context COL...] [--time COL] [--by COL...]\n"
        "                    [--arms A B | --control A] [--json] [--report FILE.html] [options]"
    )
    add_log_arguments(parser)
    card = parser.add_argument_group("scorecard")
    add_list(card, "--metrics", "COL", "in place of --outcome, columns to test each alone")
    add_list(card, "--by", "COL", "columns known before the draw, whose values make segments")
    card.add_argument(
        "--quantiles",
        nargs="+",
        action="extend",
        type=fraction,
        metavar="LEVEL",
        help="the percentiles to report, as in 0.5 0.99",
    )
    for way in ("higher", "lower"):
        add_list(card, f"--{way}-is-better", "COL", f"metrics on which {way} is called better")
    rich = parser.add_argument_group(
        "text and images", "Free text, paths to images and vectors in a cell are recognized."
    )
    rich.add_argument(
        "--encoder",
        action="append",
        metavar="[COL=]NAME",
        help="a pretrained model's name or folder; builtin, which needs no download; or none",
    )
    rich.add_argument(
        "--show",
        action="append",
        metavar="COL",
        help="a column of text or paths to show for each arm's most typical rounds",
    )
    test = parser.add_argument_group("test", "By default, every pair of arms is compared.")
    pairs = test.add_mutually_exclusive_group()
    pairs.add_argument("--arms", nargs=2, metavar=("A", "B"), help="compare only A against B")
    pairs.add_argument("--control", metavar="A", help="compare every other arm against A")
    test.add_argument("--alpha", type=_level, default=0.05, help="the level (default: 0.05)")
    test.add_argument(
        "--method",
        choices=("omnibus_kte", "online_kte", "adr_kte"),
        default="omnibus_kte",
        help="the default, omnibus_kte, is the most powerful; the others use one fixed kernel",
    )
    test.add_argument(
        "--adjustment",
        choices=("holm", "bh"),
        default="holm",
        help="for many pairs: Holm's (default) or Benjamini and Hochberg's",
    )
    test.add_argument(
        "--weighting",
        choices=("unit", "row"),
        default="unit",
        help="where a --unit keeps its arm: count each unit once (default), or each of its rows",
    )
    test.add_argument(
        "--approximation",
        choices=("auto", "exact", "low_rank"),
        default="auto",
        help="exact takes memory that grows with the rounds' square (default: exact up to 300)",
    )
    test.add_argument(
        "--backend",
        choices=("auto", "dense", "tiled", "keops"),
        default="auto",
        help="what computes the kernel sums (default: auto)",
    )
    test.add_argument(
        "--device",
        default="auto",
        metavar="auto|cpu|cuda",
        help="where to compute (default: auto, which takes a GPU for a large log)",
    )
    long = parser.add_argument_group(
        "long logs", "FILE may be a folder of partitions, or a pattern in quotes: 'logs/*.parquet'."
    )
    where = long.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        dest="n_jobs",
        type=_jobs,
        metavar="N",
        help="work in N processes; -1 for all cores",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="work on the Dask cluster of this scheduler"
    )
    long.add_argument(
        "--memory-budget",
        type=_size,
        metavar="SIZE",
        help="refuse work that needs more memory, as in 16GiB (default: 4GiB)",
    )
    output = parser.add_argument_group("output")
    add_json_argument(output)
    output.add_argument("--report", metavar="FILE.html", help="also write a self-contained page")


def run_command(arguments: argparse.Namespace) -> int:
    report_on(arguments)
    return 0


def report_on(arguments: argparse.Namespace, title: str | None = None, preamble: str = "") -> None:
    """Analyse the log, write its page if one was asked for, and print the findings."""
    if arguments.report is not None:
        check_page(arguments.report, "--report", arguments.file)

    from torch_adrkte.analysis.placement import check_device
    from torch_adrkte.readers.read_ahead import read_ahead

    keywords = {
        flag: getattr(arguments, flag) for flag in ("metrics", *READING_FLAGS, *ASKING_FLAGS)
    }
    check_device(arguments.device)
    source = read_ahead(arguments.file, keywords)

    from torch_adrkte.scorecard import score_log

    with _cluster(arguments.scheduler) as client:
        scorecard, written = score_log(source, keywords | {"client": client}, title), ""
    if arguments.report is not None:
        write_atomically(arguments.report, scorecard.to_html().encode(), "--report")
        written = paragraph(f"Report: {arguments.report}")
    if arguments.json:
        say_json(scorecard.to_dict(), scorecard.doubts)
    else:
        say(preamble, repr(scorecard), written)


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'torch_adrkte[dask]'.") from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}.") from error


def _jobs(text: str) -> int:
    if not re.fullmatch(r"-?0*[1-9]\d*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of processes, or -1 for all")
    return int(text)


def _size(text: str) -> int:
    found = re.fullmatch(r"(\d+\.?\d*) ?([MGT])(i?B)?", text.strip(), re.I)
    if found is None or not float(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500MiB or 16GiB")
    base = 1000 if (found[3] or "").upper() == "B" else 1024
    return math.ceil(float(found[1]) * base ** (2 + "MGT".index(found[2].upper())))


def _level(text: str) -> float:
    if not SMALLEST_PVALUE <= (level := fraction(text)) <= LARGEST_LEVEL:
        raise argparse.ArgumentTypeError(
            f"a level lies between {SMALLEST_PVALUE:g} and {LARGEST_LEVEL:g}; for 95% confidence "
            "it is 0.05"
        )
    return level
