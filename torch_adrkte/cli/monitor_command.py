"""``adr-kte monitor``: bring a saved monitor up to date with a log that is still growing."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from torch_adrkte.cli.flags import add_json_argument, add_log_arguments, fraction
from torch_adrkte.cli.terminal import say, say_json
from torch_adrkte.exceptions import InputError
from torch_adrkte.files import check_destination, locked, write_atomically
from torch_adrkte.report.wrapping import paragraph

PICTURES = ("png", "svg", "pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s FILE --state STATE --min-propensity P --outcome COL... --action COL\n"
        "                       --propensity COL... [--arms A B | --control A] [options]\n"
        "       %(prog)s FILE --state STATE --outcome COL... --action COL --split equal [options]\n"
        "       %(prog)s FILE --state STATE [--json] [--plot FILE.png]"
    )
    add_log_arguments(parser)
    monitor = parser.add_argument_group(
        "monitor", "The state remembers the first run's flags, so later runs need only --state."
    )
    monitor.add_argument("--state", required=True, help="the file that holds the evidence so far")
    monitor.add_argument(
        "--min-propensity",
        type=fraction,
        metavar="P",
        help="the smallest probability that the policy ever gives to either compared arm "
        "(with --split, the default is that of the split)",
    )
    pairs = monitor.add_mutually_exclusive_group()
    pairs.add_argument("--arms", nargs=2, metavar=("A", "B"), help="compare only A against B")
    pairs.add_argument(
        "--control", metavar="A", help="compare every other arm against A, sharing --alpha"
    )
    monitor.add_argument(
        "--alpha", type=fraction, help="the chance of ever raising a false alarm (default: 0.05)"
    )
    monitor.add_argument(
        "--witness",
        choices=("kernel", "omnibus"),
        help="what to bet on: omnibus also watches tails and narrow ranges (default: kernel)",
    )
    monitor.add_argument(
        "--wait",
        type=_seconds,
        default=600.0,
        metavar="SECONDS",
        help="how long to wait for another run on the same state (default: 600)",
    )
    output = parser.add_argument_group("output")
    add_json_argument(output)
    output.add_argument(
        "--plot", metavar="FILE.png", help="draw the evidence over time, as PNG, SVG or PDF"
    )


def run_command(arguments: argparse.Namespace) -> int:
    check_destination(arguments.state, "--state", arguments.file)
    if arguments.plot is not None:
        check_destination(arguments.plot, "--plot", arguments.file, arguments.state)
        if _extension(arguments.plot) not in PICTURES:
            raise InputError(f"--plot {arguments.plot!r} must end with .png, .svg or .pdf.")

    from torch_adrkte.cli.catch_up import catch_up
    from torch_adrkte.cli.monitor_printout import monitor_blocks

    if_busy = (
        f"Another run is using the state {arguments.state!r}, and has not finished within "
        f"{arguments.wait:g} s. Try again later, or raise --wait."
    )
    with locked(arguments.state, arguments.wait, if_busy):
        progress = catch_up(arguments)
        plotted = ""
        if arguments.plot is not None and progress.pairs:
            from torch_adrkte.cli.monitor_picture import evidence_picture

            picture = evidence_picture(progress, _extension(arguments.plot))
            write_atomically(arguments.plot, picture, "--plot")
            plotted = paragraph(f"Plot: {arguments.plot}")
    if not arguments.json:
        say(*monitor_blocks(progress), plotted)
    elif arguments.control is not None and not progress.pairs:
        say_json(progress.to_dict() | {"pairs": []})
    else:
        say_json(progress.to_dict(), progress.doubts)
    return 0


def _extension(name: str) -> str:
    return Path(name).suffix[1:].lower()


def _seconds(text: str) -> float:
    try:
        if 0 <= (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")
