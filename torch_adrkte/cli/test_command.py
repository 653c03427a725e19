"""``adr-kte test``: from a log file to a verdict, as text, JSON or a page."""

import argparse
import os

from torch_adrkte.analysis.placement import check_device
from torch_adrkte.cli.flags import (
    READING_FLAGS,
    add_json_argument,
    add_log_arguments,
    fraction,
    load_log,
)
from torch_adrkte.cli.terminal import paragraph, say, say_json
from torch_adrkte.exceptions import InputError
from torch_adrkte.files import check_destination, write_atomically
from torch_adrkte.report.numerals import SMALLEST_PVALUE
from torch_adrkte.text import all_quoted

LARGEST_LEVEL = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s FILE --outcome COL... --action COL...\n"
        "                    (--propensity COL... [--propensity-of chosen|LABEL] | --split equal)\n"
        "                    [--unit COL] [--context COL...] [--time COL] [--where COL=VALUE...]\n"
        "                    [--arms A B | --control A] [--json] [--report FILE.html] [options]"
    )
    add_log_arguments(parser)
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
    output = parser.add_argument_group("output")
    add_json_argument(output)
    output.add_argument("--report", metavar="FILE.html", help="also write a self-contained page")


def run_command(arguments: argparse.Namespace) -> int:
    report_on(arguments, os.path.basename(arguments.file))
    return 0


def report_on(arguments: argparse.Namespace, title: str, preamble: str = "") -> None:
    """Analyse the log, write its page if one was asked for, and print the findings."""
    if arguments.report is not None:
        check_report(arguments.report, arguments.file)
    check_device(arguments.device)
    log = load_log(arguments)

    from torch_adrkte.analysis.pairs import Question, analyse
    from torch_adrkte.cli.printout import printout

    findings = analyse(log, Question(*(getattr(arguments, flag) for flag in Question._fields)))
    written = ""
    if arguments.report is not None:
        from torch_adrkte.report.page import render

        page = render(findings, title, _settings(arguments))
        write_atomically(arguments.report, page.encode(), "--report")
        written = paragraph(f"Report: {arguments.report}")
    if arguments.json:
        say_json(findings.to_dict(), findings.doubts)
    else:
        say(preamble, *printout(findings, title), written)


def check_report(name: str, *inputs: str) -> None:
    check_destination(name, "--report", *inputs)
    if not name.lower().endswith((".html", ".htm")) and os.path.exists(name):
        raise InputError(
            f"--report {name!r} would replace a file that is not a page. End the name with .html."
        )


def _level(text: str) -> float:
    if not SMALLEST_PVALUE <= (level := fraction(text)) <= LARGEST_LEVEL:
        raise argparse.ArgumentTypeError(
            f"a level lies between {SMALLEST_PVALUE:g} and {LARGEST_LEVEL:g}; for 95% confidence "
            "it is 0.05"
        )
    return level


def _settings(arguments: argparse.Namespace) -> dict[str, str]:
    """The flags that were given, for the page. The file's folder is no business of a reader's."""
    settings = {}
    for flag in (*READING_FLAGS, "arms", "control"):
        if value := getattr(arguments, flag):
            values = value if isinstance(value, list) else [value]
            shown = "yes" if value is True else all_quoted(values, limit=100)
            settings[flag.replace("_", " ").capitalize()] = shown
    return settings
