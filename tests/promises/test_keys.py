"""JSON keeps every released key, with values of the same type. It may gain keys."""

import pytest

from tests.promises.keys import keys_of
from tests.promises.records import for_each

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")

# These lists stay, but whether a log earns a sentence in them may change.
SENTENCES = ("doubts[]", "notes[]", "warnings[]")


def keeps_type(was, now):
    """A value that could be null, such as an unbounded limit, may now always be known."""
    kinds = set(was.split(" | "))
    return now is not None and kinds - {"null"} <= set(now.split(" | ")) <= kinds


@for_each("keys")
def test_the_released_keys_are_there(version, name, released):
    today = {path: "string" for path in released if path.endswith(SENTENCES)} | keys_of(name)
    changes = {path: (was, today.get(path)) for path, was in released.items()}
    assert {path: change for path, change in changes.items() if not keeps_type(*change)} == {}
