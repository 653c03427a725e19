"""Which rows of a log are a pair's rounds, and how they were drawn."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from torch_adrkte.data.assignment import Assignment, read_assignment
from torch_adrkte.data.availability import shared_rounds
from torch_adrkte.data.faults import Fault
from torch_adrkte.devices import CPU
from torch_adrkte.monitor.intake import read_intake, take_in
from torch_adrkte.monitor.plan import Plan
from torch_adrkte.monitor.roster import Roster, hash_ids
from torch_adrkte.monitor.state import State
from torch_adrkte.policies import Chosen, Logged
from torch_adrkte.readers import LogFile
from torch_adrkte.text import quoted

ABSENCE_LEVEL = 1e-4


@dataclass(frozen=True, eq=False)
class FileRounds:
    """A whole log. Nothing is computed until it is asked for."""

    log: LogFile

    @cached_property
    def assignment(self) -> Assignment:
        with self.log._wording().errors():
            return read_assignment(self.log.A, self.log._policy(), CPU)

    @cached_property
    def firsts(self) -> np.ndarray:
        """The rows that are rounds: all of them, or each unit's first."""
        if self.log.ids is None:
            return np.arange(len(self.log))
        with self.log._wording().errors():
            return Roster().newcomers(hash_ids(self.log.ids))

    def shared(self, plan: Plan) -> np.ndarray:
        """Those in which both arms could be drawn, which is known before the draw.

        First rows are found first: a unit that came before an arm was added is not new to it.
        """
        if (table := self.assignment.table) is None:
            return self.firsts
        is_shared = np.zeros(len(self.log), bool)
        is_shared[shared_rounds(table, self._places(plan))] = True
        return self.firsts[is_shared[self.firsts]]

    def play(self, state: State, rows: np.ndarray) -> State:
        """A pair's state after these rows, each of which is a round."""
        if len(rows) == 0:
            return state
        log, table = self.log, self.assignment.table
        X = None if log.X is None else getattr(log.X, "iloc", log.X)[rows]
        propensity = (
            Chosen(log.probabilities[rows])
            if table is None
            else Logged(table.numpy()[rows], labels=self.assignment.labels)
        )
        with replace(log, lines=log.lines[rows])._wording().errors():
            intake = read_intake(log.Y[rows], X, log.A[rows], propensity, None, state)
            return take_in(state, intake, range(len(rows)))[0]

    def weights(self, plan: Plan, rows: np.ndarray) -> np.ndarray:
        """``(2, n)``: one over each arm's probability where it was drawn, and 0 elsewhere."""
        drawn = self.assignment.drawn(self._places(plan)).numpy()[:, rows]
        return drawn / self.assignment.chosen.numpy()[rows]

    def absence_fault(self, plan: Plan) -> Fault | None:
        """A fault if an arm stays away too long for the floor, in a log that cannot show why.

        Given the floor f, the rounds from t on lack an arm L times running with probability at
        most (1 - f)^L. Round t is allowed 1 / (t (t + 1)) of each arm's half of the level.
        """
        if self.assignment.table is not None:
            return None
        actions = self.assignment.actions.numpy()[self.firsts]
        for arm, place in zip(plan.arms, self._places(plan), strict=True):
            draws = np.r_[-1, np.flatnonzero(actions == place), len(actions)]
            starts, lengths = draws[:-1] + 1, np.diff(draws) - 1
            allowed = np.log(ABSENCE_LEVEL / 2 / ((starts + 1.0) * (starts + 2.0)))
            if (too_long := np.flatnonzero(lengths * math.log1p(-plan.lowest) < allowed)).size:
                start, length = starts[too_long[0]], lengths[too_long[0]]
                return Fault(
                    f"arm {quoted(arm)} was not always on offer",
                    f"Arm {quoted(arm)} is not drawn in the {length:,} rounds from "
                    f"{self.log.where(self.firsts[start])} on, too long for a --min-propensity of "
                    f"{plan.min_propensity:g}, so its e-value cannot be trusted. To follow an arm "
                    "that was added late or retired, give --propensity one column for each arm.",
                )
        return None

    def _places(self, plan: Plan) -> tuple[int, int]:
        labels = self.assignment.labels
        return labels.index(plan.arms[0]), labels.index(plan.arms[1])
