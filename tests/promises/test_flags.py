"""A command line that a release accepted is still accepted, with the same defaults."""

from tests.promises.flags import commands
from tests.promises.records import for_each


def flag_breaks(released, today):
    for flag, was in released.items():
        if (now := today.get(flag)) is None:
            yield f"{flag} is gone"
            continue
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
