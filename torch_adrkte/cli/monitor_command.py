"""``adr-kte monitor``: bring a saved monitor up to date with a log that is still growing."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torch_adrkte.cli.flags import add_json_argument, add_log_arguments, fraction
from torch_adrkte.cli.terminal import say, say_json
from torch_adrkte.exceptions import InputError
from torch_adrkte.files import check_destination, locked, write_atomically
from torch_adrkte.report.wrapping import bullets, paragraph

if TYPE_CHECKING:
    from torch_adrkte.cli.catch_up import Progress
    from torch_adrkte.monitor import Monitor

PICTURES = ("png", "svg", "pdf")
NO_EVIDENCE: dict[str, Any] = {
    "arms": None,
    "n_rounds": 0,
    "evalue": 1.0,
    "log_evalue": 0.0,
    "pvalue": 1.0,
    "rejected": False,
    "stopping_round": None,
    "reliable": True,
    "n_units": None,
    "n_passed_over": 0,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s FILE --state STATE --min-propensity P --outcome COL... --action COL\n"
        "                       --propensity COL... [--arms A B] [--plot FILE.png] [options]\n"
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
    monitor.add_argument(
        "--arms", nargs=2, metavar=("A", "B"), help="compare A against B; needed beyond two arms"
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

    if_busy = (
        f"Another run is using the state {arguments.state!r}, and has not finished within "
        f"{arguments.wait:g} s. Try again later, or raise --wait."
    )
    with locked(arguments.state, arguments.wait, if_busy):
        progress = catch_up(arguments)
        if arguments.plot is not None and progress.monitor is not None:
            write_atomically(arguments.plot, _picture(progress.monitor, arguments.plot), "--plot")
    if arguments.json:
        _print_json(progress)
    else:
        _print_text(progress, arguments.plot)
    return 0


def _print_json(progress: Progress) -> None:
    reading = NO_EVIDENCE if progress.result is None else progress.result.to_dict()
    extras = {"n_new": progress.n_new, "warnings": progress.doubts, "notes": progress.notes}
    say_json(reading | extras, progress.doubts)


def _print_text(progress: Progress, plot: str | None) -> None:
    if progress.monitor is None:
        say(paragraph("The log does not show two arms yet, so there is nothing to compare."))
        return
    say(
        str(progress.result),
        f"New rounds in this run: {progress.n_new:,}",
        bullets("Warnings", progress.doubts),
        bullets("Notes", progress.notes),
        "" if plot is None else paragraph(f"Plot: {plot}"),
    )


def _picture(monitor: Monitor, name: str) -> bytes:
    from torch_adrkte.plots import canvas, evidence

    return canvas.rendered(lambda ax: evidence(monitor, ax=ax), format=_extension(name), dpi=150)


def _extension(name: str) -> str:
    return Path(name).suffix[1:].lower()


def _seconds(text: str) -> float:
    try:
        if 0 <= (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")
