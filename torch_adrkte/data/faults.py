"""Something wrong with a log, such that no result from it can be trusted."""

from typing import NamedTuple

ALARM_LEVEL = 1e-3
"""Each check's chance of a false alarm, so that all together stay well under 1%."""


class Fault(NamedTuple):
    summary: str
    """A clause that can stand in a headline."""
    doubt: str
    """What was seen, its likely cause, and what to do."""
    arm: int | None = None
    """The position of the arm whose comparisons it spoils, unless it spoils all."""
