"""``adr-kte demo``: ``adr-kte test`` on a simulated log, a shop's or a bandit's."""

import argparse
import os
import shlex
import tempfile
from typing import Any

from torch_adrkte.cli import test_command
from torch_adrkte.cli.flags import add_json_argument
from torch_adrkte.cli.terminal import say
from torch_adrkte.exceptions import InputError
from torch_adrkte.files import check_destination, check_page, write_atomically
from torch_adrkte.report.wrapping import paragraph

FEWEST_ROUNDS, MOST_ROUNDS = 50, 1_000_000
STORIES = {
    "shop": (
        "A simulated shop tried four changes for four weeks; one was added late and one retired "
        "early. 'checkout' makes mobile users buy more often, 'ranker' makes a few requests very "
        "slow, 'banner' sends more users to the cart, and 'legacy' does nothing."
    ),
    "bandit": (
        "A simulated bandit chose between two arms, learning as it went. Arm 'new' adds 1 to the "
        "score or takes 1 from it, at the toss of a coin. So the arms have the same mean, but not "
        "the same distribution."
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--example",
        choices=tuple(STORIES),
        help="what to simulate (default: shop, but bandit with --save or --json)",
    )
    parser.add_argument(
        "--report",
        metavar="FILE.html",
        default="adr-kte-demo.html",
        help="where to write the page (default: %(default)s)",
    )
    parser.add_argument("--save", metavar="FILE.csv", help="keep the simulated log")
    parser.add_argument(
        "--rounds", type=int, default=2000, help="its draws: the shop's users (default: 2000)"
    )
    parser.add_argument("--seed", type=int, default=0, help="its random seed (default: 0)")
    add_json_argument(parser)


def run_command(arguments: argparse.Namespace) -> int:
    if not FEWEST_ROUNDS <= arguments.rounds <= MOST_ROUNDS:
        raise InputError(f"--rounds must lie between {FEWEST_ROUNDS} and {MOST_ROUNDS:,}.")
    if arguments.seed < 0:
        raise InputError("--seed must not be negative.")
    check_page(arguments.report, "--report")
    if arguments.save is not None:
        check_destination(arguments.save, "--save", arguments.report)
    # Programs read the saved log and the JSON, and those were the bandit's in release 0.1.0.
    example = arguments.example or ("bandit" if arguments.save or arguments.json else "shop")
    frame, flags = (_shop if example == "shop" else _bandit)(arguments.rounds, arguments.seed)

    parser = argparse.ArgumentParser()
    test_command.add_arguments(parser)
    with tempfile.TemporaryDirectory() as folder:
        path = arguments.save or os.path.join(folder, "log.csv")
        write_atomically(path, frame.to_csv(index=False).encode(), "--save")
        asked = parser.parse_args([os.path.abspath(path), *flags])
        asked.report, asked.json = arguments.report, arguments.json
        test_command.report_on(asked, "Simulated log", preamble=paragraph(STORIES[example]))
    if not arguments.json:
        command = shlex.join(["adr-kte", "test", arguments.save or "log.csv", *flags])
        lead = "The same from the saved log:" if arguments.save else "On a log of your own:"
        say(f"\n{lead}\n  {command}")
    return 0


def _shop(n_users: int, seed: int) -> tuple[Any, list[str]]:
    """The log as a data frame, and the flags that read it."""
    from torch_adrkte.simulate.company import KEYWORDS, as_flags, company_log

    return company_log(n_users, effect=1.5, rng=seed), as_flags(KEYWORDS)


def _bandit(n_rounds: int, seed: int) -> tuple[Any, list[str]]:
    import pandas as pd

    from torch_adrkte import simulate

    environment = simulate.Synthetic(scenario="III", effect=1.0)
    log = simulate.run(environment, simulate.EpsilonGreedy(), n_rounds, rng=seed)
    contexts = [f"x{number}" for number in range(1, 6)]
    frame = (
        pd.DataFrame(log.X, columns=contexts)
        .round(4)
        .assign(
            arm=[("control", "new")[a] for a in log.A], p_new=log.propensity, score=log.Y.round(4)
        )
    )
    flags = "--outcome score --action arm --propensity p_new --propensity-of new --context"
    return frame, [*flags.split(), *contexts]
