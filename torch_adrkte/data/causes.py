"""Run the checks of a log, and name the likeliest cause of those that fail.

One mistake sets off several checks: swapped arms also upset the counts, and a log that was sorted
by arm lacks each arm for a long period. So a cause is named only if nothing is wrong beyond it.
"""

from functools import partial

import numpy as np

from torch_adrkte.data.agreement import agreement_pvalue
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.counts import after_losses, lost_rows, measure_imbalance
from torch_adrkte.data.covariates import covariates_of
from torch_adrkte.data.faults import ALARM_LEVEL, Fault
from torch_adrkte.data.segments import Shortfall, beyond_losses, find_shortfalls
from torch_adrkte.data.variable import Variable
from torch_adrkte.messages import message


def find_faults(
    assignment: Assignment, contexts: Variable | None, level: float = ALARM_LEVEL
) -> tuple[float, tuple[Fault, ...]]:
    """The p-value of the probabilities against the actions, and the faults, likeliest first."""
    agreement, imbalance = agreement_pvalue(assignment, contexts), measure_imbalance(assignment)
    covariates = partial(covariates_of, assignment, contexts)
    shortfalls = find_shortfalls(assignment, covariates, level)
    absences = [each for each in shortfalls if each.is_total]
    agrees, is_imbalanced = agreement > level, imbalance.pvalue <= level

    explains = partial(_agrees_outside, assignment, contexts, level)
    causes = []
    if absences and (agrees or explains(absences)):
        causes = [each.fault for each in absences]
    elif is_imbalanced and (agrees or _agrees_after_losses(assignment, contexts, level)):
        local = beyond_losses(shortfalls, assignment, covariates, level)
        causes = [*(each.fault for each in local), lost_rows(assignment, imbalance)]
    elif shortfalls and (agrees or (_is_steady(assignment) and explains(shortfalls))):
        causes = [each.fault for each in shortfalls]

    may_be_sorted = not (agrees or causes or assignment.is_fixed) and _is_steady(assignment)
    faults = *causes, *(() if agrees else disagreement(agreement, may_be_sorted=may_be_sorted))
    return imbalance.pvalue if agrees and is_imbalanced else agreement, faults


def disagreement(pvalue: float, *, may_be_sorted: bool = False) -> tuple[Fault, ...]:
    """The fault, if any, that a p-value of the probabilities against the actions amounts to."""
    if pvalue > ALARM_LEVEL:
        return ()
    doubt = message(
        "The probabilities do not agree with the actions (p = {pvalue:.1g}), so no result from "
        "this log can be trusted. Check that the drawn arm's probability was not given as one "
        "fixed arm's or the reverse, that the arms are not swapped, and that the rounds are in "
        "time order, also where they share a time, with none filtered out."
        + " If this is a fixed design that was sorted by arm, say so with {fixed}."
        * may_be_sorted,
        pvalue=pvalue,
    )
    return (Fault("the logged probabilities do not fit the arms drawn", doubt),)


def _agrees_outside(
    assignment: Assignment, contexts: Variable | None, level: float, shortfalls: list[Shortfall]
) -> bool:
    rounds = np.flatnonzero(~np.any([each.rounds for each in shortfalls], axis=0))
    if not len(rounds):
        # Every round lacks some arm: the arms took turns, or the log was sorted.
        return not _is_steady(assignment)
    rest = assignment.logged().at(rounds)
    assert rest.layout is not None
    contexts = None if contexts is None else contexts.at(rest.layout.firsts)
    return agreement_pvalue(rest, contexts) > level


def _agrees_after_losses(assignment: Assignment, contexts: Variable | None, level: float) -> bool:
    if assignment.table is None:
        return _is_steady(assignment)
    return agreement_pvalue(after_losses(assignment), contexts) > level


def _is_steady(assignment: Assignment) -> bool:
    """Whether the probabilities look like those of a fixed design."""
    return len(assignment.chosen.unique()) <= len(assignment.labels)
