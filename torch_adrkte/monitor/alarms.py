"""What it means when a side bet against the log has won."""

from torch_adrkte.data.faults import Fault
from torch_adrkte.monitor.audit import COUNTS_LIMIT, RUNS_LIMIT
from torch_adrkte.monitor.ledger import Ledger
from torch_adrkte.monitor.plan import Plan
from torch_adrkte.text import all_quoted

OVERDUE = 7
"""Each arm is due this many draws before it is a warning that neither has had one."""
MISCOUNTED = (
    "Arms {} are not being drawn as often as their probabilities say, so the e-value cannot be "
    "trusted. Check whose probability was logged and how the arms are spelt."
)
IN_RUNS = (
    "The same arm comes up in runs too long for its probability, as in a log that is sorted by "
    "arm, so the e-value cannot be trusted."
)
OR_SORTED = "The log may also be sorted by arm."
REORDER = (
    "The monitor needs rows in the order of the draws, and never reorders them. If the split was "
    "fixed, `adr-kte test --split` takes them in any order, as the tests do with policies.Fixed. "
    "If users keep their arm over several rows, give a new monitor their ids (--unit, or unit=)."
)


def audit_fault(ledger: Ledger, plan: Plan) -> Fault | None:
    """The fault, if the guarantee's one checkable assumption has failed.

    A bet that has once won stays won: a sorted log's counts come right again at its end, but its
    e-value does not.
    """
    is_absent = not ledger.counts.any() and ledger.n_rounds * plan.min_propensity >= OVERDUE
    counts_are_off = is_absent or bool(ledger.audit.max() > COUNTS_LIMIT)
    has_runs = ledger.runs_peak > RUNS_LIMIT
    if has_runs and not counts_are_off:
        return Fault("the rows look sorted or grouped by arm", f"{IN_RUNS} {REORDER}")
    if counts_are_off or ledger.audit_peak > COUNTS_LIMIT:
        # An arm that is likelier than logged makes long runs too.
        causes = [MISCOUNTED.format(all_quoted(plan.arms)), *[OR_SORTED, REORDER] * has_runs]
        return Fault("the arms drawn do not fit their probabilities", " ".join(causes))
    return None
