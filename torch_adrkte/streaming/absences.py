"""Arms that whole chapters lack, in a log with only the drawn arm's probability.

Such a chapter cannot tell by itself that the arm was promised any draws. The other chapters can.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.counts import likely_floor
from torch_adrkte.data.faults import Fault
from torch_adrkte.data.segments import never_drawn
from torch_adrkte.data.support import ArmSupport
from torch_adrkte.text import counted


class Absence(NamedTuple):
    """A chapter in which some arms were never drawn."""

    arms: np.ndarray
    where: str
    n_rounds: int
    floor: float
    """What every arm's probability is taken to be at least, as far as the chapter shows."""


def find_absence(assignment: Assignment, where: str) -> list[Absence]:
    arms = np.flatnonzero(np.equal(assignment.counts, 0))
    if assignment.table is not None or not len(arms):
        return []
    floor = float(likely_floor(assignment.chosen, len(assignment.labels)).min())
    return [Absence(arms, where, len(assignment), floor)]


def absence_faults(
    absences: Sequence[Absence], support: Sequence[ArmSupport], level: float
) -> list[Fault]:
    """``level`` is one chapter's. An arm is promised no more than its least logged probability."""
    faults = []
    for place, arm in enumerate(support):
        least = arm.min_probability or 0.0
        unlikely = [
            each
            for each in absences
            if place in each.arms
            and each.n_rounds * math.log1p(-min(each.floor, least)) < math.log(level / len(support))
        ]
        if unlikely:
            first, *later = unlikely
            where = f"in the chapter from {first.where}"
            where += f" and in {counted(len(later), 'later chapter')}" * bool(later)
            n_rounds = sum(each.n_rounds for each in unlikely)
            faults.append(never_drawn(place, arm.label, where, n_rounds, is_time=True))
    return faults
