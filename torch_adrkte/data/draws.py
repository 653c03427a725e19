"""From rows to rounds: was the arm drawn once for a unit or in each row, and in what order?"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import logsumexp

from torch_adrkte.data.assignment import Assignment, read_assignment
from torch_adrkte.data.ids import first_rows, keeps_arm, read_ids
from torch_adrkte.data.layout import Layout
from torch_adrkte.data.order import fixed_order
from torch_adrkte.data.support import FEW_EFFECTIVE_ROUNDS
from torch_adrkte.exceptions import ExperimentWarning, InputError, warn
from torch_adrkte.text import quoted

MIXTURE_LEVEL = 1e-3
STAKES = (0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9)


def read_draws(A: Any, pi_matrix: Any, unit: Any, device: torch.device) -> Assignment:
    """Make each draw one round, and put a fixed design's in an order that says nothing."""
    units = None if unit is None else read_ids(unit)[0]
    assignment = read_assignment(A, pi_matrix, device, units=units)
    if units is not None:
        assignment = _with_units(assignment, units)
    if assignment.is_fixed:
        assignment = assignment.at(fixed_order(len(assignment)))
    if units is not None and not assignment.is_grouped:
        _check_drawn_anew(assignment)
    return assignment


def describe_units(assignment: Assignment, weighting: str) -> tuple[str, ...]:
    """The note that says how the arm was drawn, if units were named."""
    layout = assignment.layout
    if layout is None or layout.n_units is None:
        return ()
    size = f"{layout.n_units:,} units in {len(layout.rows):,} rows"
    if assignment.is_grouped:
        counts = "Each unit counts once" if weighting == "unit" else "Each row counts once"
        return (f"The arm was drawn once for each unit ({size}). {counts}.",)
    if layout.n_units == len(layout.rows):
        return (f"Each of the {layout.n_units:,} units has one row.",)
    return (f"The arm was drawn anew in each row ({size}), so each row is a round.",)


def warn_of_large_units(assignment: Assignment) -> None:
    """Where each row counts once, a few large units can be all that an arm's mean rests on."""
    if assignment.layout is None or (sizes := assignment.layout.sizes) is None:
        return
    actions = assignment.actions.cpu().numpy()
    count, total, squares = (np.bincount(actions, sizes**power) for power in (0, 1, 2))
    effective = total**2 / np.maximum(squares, 1)
    for arm in np.flatnonzero(effective < np.minimum(FEW_EFFECTIVE_ROUNDS, count / 2))[:1]:
        warn(
            f"A few units hold most rows of arm {quoted(assignment.labels[arm])}, so its "
            f"{count[arm]:,.0f} units count as {effective[arm]:.1f}. With each row counted once, "
            "p-values and intervals are rough. Count each unit once, or collect more units.",
            ExperimentWarning,
        )


class Repeats(NamedTuple):
    """Evidence against a fresh draw in each of a unit's rounds, as logs of e-values."""

    too_many: float
    too_few: float
    changes: np.ndarray
    """The rounds in which a unit's arm is not its last one."""


def count_repeats(assignment: Assignment, units: np.ndarray) -> Repeats:
    """Bet on whether each round repeats its unit's last arm. A unit of -1 is unknown.

    These are bets like those of :mod:`torch_adrkte.data.agreement`, and fair under any policy.
    """
    order = np.argsort(units, kind="stable")
    is_later = (units[order[1:]] == units[order[:-1]]) & (units[order[1:]] >= 0)
    now, before = order[1:][is_later], order[:-1][is_later]
    actions, chosen = assignment.actions.cpu().numpy(), assignment.chosen.cpu().numpy()
    kept = actions[now] == actions[before]
    if np.count_nonzero(np.diff(actions)) < len(assignment.labels):
        # The log is sorted by arm, which the other checks will say.
        return Repeats(0.0, 0.0, now[~kept])
    on_change = np.ones(len(now))
    if assignment.table is not None:
        of_change = 1 - assignment.table.cpu().numpy()[now, actions[before]]
        np.divide(~kept, of_change, out=on_change, where=of_change > 0)
    too_many, too_few = (
        logsumexp([np.log1p(stake * (payoffs - 1)).sum() for stake in STAKES], b=1 / len(STAKES))
        for payoffs in (kept / chosen[now], on_change)
    )
    return Repeats(float(too_many), float(too_few), now[~kept])


def _with_units(assignment: Assignment, units: np.ndarray) -> Assignment:
    if units.max() + 1 < len(units) and keeps_arm(units, assignment.actions.cpu().numpy()):
        return replace(assignment.at(first_rows(units)), layout=Layout.by_unit(units))
    return replace(assignment, layout=Layout(np.arange(len(units)), units=units))


def _check_drawn_anew(assignment: Assignment) -> None:
    """Refuse units that keep their last arm more often, or less, than fresh draws would."""
    layout = assignment.layout
    assert layout is not None and layout.units is not None
    too_many, too_few, changes = count_repeats(assignment, units := layout.units[layout.rows])
    if max(too_many, too_few) < math.log(2 / MIXTURE_LEVEL):
        return
    raise InputError._about(
        "unit",
        "The arm was neither drawn once for each unit nor anew in each row: {changed:,} of the "
        "{n_units:,} units change arm, as at {row}, but far {how} often than fresh draws "
        "with these probabilities would. " + (_TOO_SELDOM if too_many > too_few else _TOO_OFTEN),
        changed=len(np.unique(units[changes])),
        n_units=layout.n_units,
        row=int(layout.rows[changes].min()),
        how="less" if too_many > too_few else "more",
    )


_TOO_SELDOM = (
    "If some units strayed from their arm, give all their rows the arm that was first drawn. If "
    "a ramp-up moved them, keep one of its stages{select_period}. If the arm was drawn again for "
    "each visit or day, give {argument} ids that tell those apart. Otherwise, check the "
    "probabilities."
)
_TOO_OFTEN = (
    "If units take the arms in turn, log each row's probability given the unit's earlier arms, "
    "which is 1 where those settle it."
)
