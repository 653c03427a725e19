"""A command line that a release accepted is still accepted, with the same defaults."""

import pytest

from tests.promises.flags import commands
from tests.promises.records import for_each
from torch_adrkte.cli.program import build_parser

# These took one value and now take several. The last test shows that FILE may still follow them.
WIDENED = ("--action",)
# The changelog announces these. The old value is still a choice, and gives what it gave.
NEW_DEFAULTS = {("--method", "online_kte"): "omnibus_kte"}


def flag_breaks(released, today):
    for flag, was in released.items():
        if (now := today.get(flag)) is None:
            yield f"{flag} is gone"
            continue
        if flag in WIDENED and (was["nargs"], now["nargs"]) == (None, "+"):
            was = was | {"nargs": "+"}
        if new_default := NEW_DEFAULTS.get((flag, str(was.get("default")))):
            was = was | {"default": new_default}
        for key in ("nargs", "default", "accumulates"):
            if now.get(key) != was.get(key):
                yield f"{flag}: {key} was {was.get(key)!r} and is {now.get(key)!r}"
        if "choices" in now and not ("choices" in was and {*was["choices"]} <= {*now["choices"]}):
            yield f"{flag} took {was.get('choices', 'anything')} and takes {now['choices']}"
        for rival in now.get("excludes", ()):
            if rival in released and rival not in was.get("excludes", ()):
                yield f"{flag} now excludes {rival}"
    for flag, now in today.items():
        if "required" in now and "required" not in released.get(flag, ()):
            yield f"{flag} is now required"


@for_each("flags")
def test_a_command_keeps_its_flags(version, name, released):
    assert list(flag_breaks(released, commands()[name])) == []


@pytest.mark.parametrize("flag", WIDENED)
@pytest.mark.parametrize("command", ["test", "monitor --state s"])
@pytest.mark.parametrize(
    "line",
    [
        *(
            "log {0} a",
            "{0} a log",
            "{0} a log --json",
            "{0} a --json log",
            "{0}=a log",
            "{0} a -- log",
        ),
        *("{0} b log {0} a", "{0} b {0} a log"),
    ],
)
def test_a_widened_flag_still_takes_one_value_beside_the_file(flag, command, line):
    arguments = build_parser().parse_args(f"{command} {line.format(flag)}".split())
    assert (arguments.file, getattr(arguments, flag[2:])) == ("log", ["a"])
