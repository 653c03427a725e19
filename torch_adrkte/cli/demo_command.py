"""``adr-kte demo``: ``adr-kte test`` on a simulated log whose arms differ, but not in mean."""

import argparse
import os
import shlex
import tempfile

from torch_adrkte.cli import test_command
from torch_adrkte.cli.flags import add_json_argument
from torch_adrkte.cli.terminal import paragraph, say
from torch_adrkte.exceptions import InputError
from torch_adrkte.files import check_destination, write_atomically

ARMS = ("control", "new")
CONTEXTS = ("x1", "x2", "x3", "x4", "x5")
FLAGS = (
    *("--outcome", "score", "--action", "arm", "--propensity", "p_new", "--propensity-of", "new"),
    *("--context", *CONTEXTS),
)
FEWEST_ROUNDS, MOST_ROUNDS = 50, 1_000_000
STORY = (
    "A simulated bandit chose between two arms, learning as it went. Arm 'new' adds 1 to the "
    "score or takes 1 from it, at the toss of a coin. So the arms have the same mean, but not the "
    "same distribution."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report",
        metavar="FILE.html",
        default="adr-kte-demo.html",
        help="where to write the page (default: %(default)s)",
    )
    parser.add_argument("--save", metavar="FILE.csv", help="keep the simulated log")
    parser.add_argument("--rounds", type=int, default=2000, help="its length (default: 2000)")
    parser.add_argument("--seed", type=int, default=0, help="its random seed (default: 0)")
    add_json_argument(parser)


def run_command(arguments: argparse.Namespace) -> int:
    if not FEWEST_ROUNDS <= arguments.rounds <= MOST_ROUNDS:
        raise InputError(f"--rounds must lie between {FEWEST_ROUNDS} and {MOST_ROUNDS:,}.")
    if arguments.seed < 0:
        raise InputError("--seed must not be negative.")
    test_command.check_report(arguments.report)
    if arguments.save is not None:
        check_destination(arguments.save, "--save", arguments.report)

    parser = argparse.ArgumentParser()
    test_command.add_arguments(parser)
    with tempfile.TemporaryDirectory() as folder:
        path = arguments.save or os.path.join(folder, "log.csv")
        write_atomically(path, _simulate(arguments.rounds, arguments.seed).encode(), "--save")
        asked = parser.parse_args([os.path.abspath(path), *FLAGS])
        asked.report, asked.json = arguments.report, arguments.json
        test_command.report_on(asked, "Simulated log", preamble=paragraph(STORY))
    if not arguments.json:
        command = shlex.join(["adr-kte", "test", arguments.save or "log.csv", *FLAGS])
        lead = "The same from the saved log:" if arguments.save else "On a log of your own:"
        say(f"\n{lead}\n  {command}")
    return 0


def _simulate(n_rounds: int, seed: int) -> str:
    """The log, as the text of a CSV file."""
    import pandas as pd

    from torch_adrkte import simulate

    environment = simulate.Synthetic(scenario="III", effect=1.0)
    log = simulate.run(environment, simulate.EpsilonGreedy(), n_rounds, rng=seed)
    frame = pd.DataFrame(log.X, columns=list(CONTEXTS)).round(4)
    frame = frame.assign(arm=[ARMS[a] for a in log.A], p_new=log.propensity, score=log.Y.round(4))
    return frame.to_csv(index=False)
