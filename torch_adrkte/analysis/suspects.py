"""The faults that only a file can show: in its other columns, its times and its blank cells."""

import math
from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from torch_adrkte.data.assignment import Assignment, read_assignment
from torch_adrkte.data.counts import CountSums, count_sums, measure_imbalance
from torch_adrkte.data.covariates import Covariate
from torch_adrkte.data.draws import count_repeats
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.data.faults import ALARM_LEVEL, Fault
from torch_adrkte.data.ids import first_rows, read_ids
from torch_adrkte.data.labels import Label
from torch_adrkte.data.segments import beyond_losses, find_shortfalls
from torch_adrkte.devices import CPU
from torch_adrkte.policies import Chosen, Logged
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.id_candidates import is_id_name, names_content, names_units
from torch_adrkte.text import quoted

STRAYS = 0.05
"""The share of a column's values that may see two arms, as a few users do in any real log."""
UNITS_PER_ARM = 12
"""A column with fewer values, and no telling name, is more likely one that the arm determines."""


def file_faults(
    log: LogFile, experiment: Experiment, arms: Collection[Label]
) -> tuple[list[Fault], list[str]]:
    """All faults that concern these arms, in the file's terms and root causes first; and notes."""
    assignment, wording = experiment.assignment, log._wording()
    units, notes = unit_suspects(log, assignment, ALARM_LEVEL)
    if units:
        # The other checks take rows for draws, so their alarms would mean nothing.
        return units, notes
    asked = {assignment.labels.index(arm) for arm in arms}
    faults = [
        *blank_faults(blank_sums(log, assignment), log.labels),
        *(fault for fault in period_faults(log, assignment, ALARM_LEVEL) if fault.arm in asked),
        *experiment.diagnostics._faults_of(asked),
    ]
    return [Fault(str(wording(each.summary)), str(wording(each.doubt))) for each in faults], notes


def unit_suspects(
    log: LogFile, assignment: Assignment, level: float, stride: int = 1
) -> tuple[list[Fault], list[str]]:
    """A fault for a column that seems to hold the units, and notes on less likely ones.

    The rounds may be those of one in ``stride`` of the columns' values.
    """
    about = "about " * (stride > 1)
    rows = slice(None) if assignment.layout is None else assignment.layout.firsts
    actions, chosen = assignment.actions.cpu().numpy(), assignment.chosen.cpu().numpy()
    likely, notes = {}, []
    for header, codes in log._candidates.items():
        n_values, evidence = _keeping(codes[rows], actions, chosen)
        has_many = n_values >= UNITS_PER_ARM * len(assignment.labels) and not names_content(header)
        if has_many and is_id_name(header):
            evidence = max(evidence, _mostly_keeping(codes[rows], n_values, assignment))
        if evidence < math.log(2 * len(log._candidates) / level):
            continue
        if names_units(header) or (has_many and log.ids is None):
            likely[header] = n_values, evidence
        else:
            notes.append(
                f"The arm does not change within column {quoted(header)}, which was taken to "
                "follow from the arm. If the arm was drawn for each of its "
                f"{about}{n_values * stride:,} values, name it with --unit."
            )
    if not likely:
        return [], notes
    # Of nested columns, such as visits and users, the coarsest has the most repeats.
    header = max(likely, key=lambda header: (names_units(header), likely[header][1]))
    way_out = "and each row was a draw of its own, pass --unit none"
    doubt = (
        f"The arm seldom or never changes within column {quoted(header)}, so it seems to have been "
        f"drawn once for each of its {about}{likely[header][0] * stride:,} values. They were taken "
        "for more draws than that, which makes false alarms common. Name that column with --unit. "
        f"If the arm determines it, {way_out if log.ids is None else 'remove it from the file'}."
    )
    return [Fault(f"the arm seems to be drawn once for each {quoted(header)}", doubt)], notes


class BlankSums(NamedTuple):
    """How the rows that were dropped for a blank fall on the arms."""

    counts: CountSums
    by_arm: np.ndarray
    column: str
    advice: str

    def join(self, other: "BlankSums") -> "BlankSums":
        counts, by_arm = self.counts.join(other.counts), self.by_arm + other.by_arm
        return self._replace(counts=counts, by_arm=by_arm)


def blank_sums(log: LogFile, assignment: Assignment) -> BlankSums | None:
    if log._dropped is None or not log._dropped.is_blank.any():
        return None
    A, probabilities, column, advice, is_blank, ids = log._dropped
    draws, shares = is_blank, None
    if ids is not None and assignment.is_grouped:
        units = read_ids(ids)[0]
        draws = first_rows(units)
        shares = torch.from_numpy(np.bincount(units, is_blank) / np.bincount(units))
    policy = (Chosen if probabilities.ndim == 1 else Logged)(
        probabilities[draws], labels=log.labels
    )
    counts = count_sums(read_assignment(A[draws], policy, CPU), shares)
    return BlankSums(
        counts, np.array([(A[is_blank] == x).sum() for x in log.labels]), column, advice
    )


def blank_faults(sums: BlankSums | None, labels: Sequence[Label]) -> list[Fault]:
    """A fault if the rows that were dropped for a blank fall on some arm beyond chance."""
    if sums is None or (imbalance := sums.counts.imbalance()).pvalue > ALARM_LEVEL:
        return []
    _, by_arm, column, advice = sums
    arm = labels[place := int(imbalance.surpluses.argmax())]
    doubt = (
        f"Of the {by_arm.sum():,} rows with blanks that were dropped, mostly in column "
        f"{quoted(column)}, {by_arm[place]:,} are on arm {quoted(arm)} (p = "
        f"{imbalance.pvalue:.1g}). That arm probably causes them, by timeouts or errors say, so "
        f"what remains of it is not comparable. {advice}"
    )
    return [Fault(f"the blank cells fall mostly on arm {quoted(arm)}", doubt)]


def period_faults(log: LogFile, assignment: Assignment, level: float) -> list[Fault]:
    """A fixed design's order is not checked, since it may be sorted by arm. Its times are."""
    if not assignment.is_fixed or log.times is None:
        return []
    found = find_shortfalls(assignment, times := partial(_times, log, assignment), level)
    if measure_imbalance(assignment).pvalue <= level:
        found = beyond_losses(found, assignment, times, level)
    return [each.fault for each in found]


def _times(log: LogFile, assignment: Assignment, rounds: np.ndarray) -> list[Covariate]:
    assert log.times is not None and assignment.layout is not None
    name = quoted(log._headers.get("time", ["time"])[0])
    return [Covariate(name, log.times[assignment.layout.firsts[rounds]], is_time=True)]


def _mostly_keeping(codes: np.ndarray, n_values: int, assignment: Assignment) -> float:
    """Like :func:`_keeping`, for ids of which many stray at some point, as in a ramp-up."""
    repeats, shares = count_repeats(assignment, codes), np.array(assignment.counts) / len(codes)
    # Wrong probabilities win that bet too, but do not make changes of arm rare.
    by_chance = (1 - shares @ shares) * (np.count_nonzero(codes >= 0) - n_values)
    return repeats.too_many if len(repeats.changes) < by_chance / 2 else 0.0


def _keeping(codes: np.ndarray, actions: np.ndarray, chosen: np.ndarray) -> tuple[int, float]:
    """How many values a column has, and the log e-value of a bet that each keeps its first arm.

    If every round is a draw of its own, the chance of that is the product of the later rounds'
    probabilities. A small stake is held back for strays.
    """
    is_known = codes >= 0
    values, actions, chosen = read_ids(codes[is_known])[0], actions[is_known], chosen[is_known]
    firsts = first_rows(values)
    surprises = -np.log(chosen)
    surprises[firsts] = 0
    strays = np.bincount(values, actions != actions[firsts][values]) > 0
    if strays.sum() > STRAYS * (np.bincount(values) > 1).sum():
        return len(firsts), 0.0
    payoffs = np.where(strays, -np.inf, np.bincount(values, surprises) + math.log1p(-STRAYS))
    return len(firsts), float(np.logaddexp(payoffs, math.log(STRAYS)).sum())
