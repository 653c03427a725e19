"""Parse the command line, run a subcommand, and end without a traceback whatever happens."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from torch_adrkte._version import __version__
from torch_adrkte.cli.terminal import complain
from torch_adrkte.exceptions import BackendError, InputError

FINISHED, UNFINISHED = 0, 2
COMMANDS = {
    "demo": "simulate an experiment, test it and write a report",
    "test": "test whether the arms of a logged experiment differ",
    "monitor": "follow a running experiment, with evidence that may be read at any time",
    "info": "show the version and the available back ends",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _, is_surplus, words = message.partition("unrecognized arguments: ")
        if is_surplus and os.path.exists(words.split(" ")[0]):
            message = (
                f"more than one FILE, such as {words.split(' ')[0]!r}. For a log in partitions, "
                "name their folder, or put the pattern in quotes"
            )
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``adr-kte`` on ``argv``, by default the process's own, and return the exit status."""
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        if sys.stdout is not None:
            sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Files are written before anything is printed.
        _abandon_output()
        return FINISHED
    except KeyboardInterrupt:
        # Not complain(): the interruption may have cut short an import that it needs.
        print("adr-kte: interrupted", file=sys.stderr)
    except (InputError, BackendError) as error:
        complain(f"error: {error}")
    except MemoryError:
        complain("error: out of memory. Name fewer columns, or export fewer rounds.")
    except OSError as error:
        complain(f"error: {error}")
        _abandon_output()
    except Exception as error:
        if os.environ.get("ADRKTE_TRACEBACK"):
            raise
        complain(
            f"internal error: {type(error).__name__}: {error!s:.500}. Set ADRKTE_TRACEBACK=1 to "
            "see where it arose."
        )
    return UNFINISHED


def _run(argv: Sequence[str]) -> int:
    parser = build_parser()
    try:
        arguments = parser.parse_args(argv or ["--help"])
    except SystemExit:
        return FINISHED if argv else UNFINISHED
    return arguments.run(arguments)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="adr-kte",
        description="Test whether the arms of an adaptive experiment differ in their outcomes' "
        "distributions, not only in their means.",
        epilog="Start with 'adr-kte demo'.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        module = import_module(f"{__package__}.{name}_command")
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run_command)
    return parser


def _abandon_output() -> None:
    """If standard output is broken, keep Python from failing on it again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
