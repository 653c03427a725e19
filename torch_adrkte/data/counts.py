"""Was each arm drawn as often as its probabilities promise? If not, rows were probably lost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import xlog1py
from torch import Tensor

from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.faults import Fault
from torch_adrkte.data.support import minima, totals
from torch_adrkte.messages import message
from torch_adrkte.results import upper_tail
from torch_adrkte.text import quoted

RESCALINGS = 20


class Imbalance(NamedTuple):
    """A test of the arms' counts, with ``(K,)`` counts that were seen and that were promised."""

    pvalue: float
    seen: np.ndarray
    promised: np.ndarray

    @property
    def surpluses(self) -> np.ndarray:
        """Each arm's excess, in about its standard errors."""
        return (self.seen - self.promised) / np.sqrt(np.maximum(self.promised, 1))


class CountSums(NamedTuple):
    """Each arm's sum of ``pi(a) - [A = a]``, which is a martingale under any policy."""

    sums: np.ndarray
    """``(5, K)``: the counts seen and promised; that sum, its variance and its skew."""
    step: float
    """The most that one round adds."""
    is_two_sided: bool

    def join(self, other: "CountSums") -> "CountSums":
        return CountSums(self.sums + other.sums, max(self.step, other.step), self.is_two_sided)

    def imbalance(self) -> Imbalance:
        seen, promised, gaps, variance, skew = self.sums
        gaps = np.abs(gaps) if self.is_two_sided else gaps
        tails = _tails(np.maximum(gaps - self.step / 2, 0), variance, skew)
        # Of two arms, each one's gap is the other's.
        n_tests = 2 if len(seen) == 2 else 2 * len(seen)
        return Imbalance(min(1.0, n_tests * min(tails)), seen, promised)


def measure_imbalance(assignment: Assignment) -> Imbalance:
    """Test whether each arm was drawn as often as it was promised."""
    return count_sums(assignment).imbalance()


def count_sums(assignment: Assignment, marks: Tensor | None = None) -> CountSums:
    """With ``marks`` from 0 to 1, they test instead whether those fall on the arms by chance."""
    n_arms, table = len(assignment.labels), assignment.table
    if marks is None:
        seen, marks = np.array(assignment.counts, np.float64), torch.ones_like(assignment.chosen)
        step = 1.0
    else:
        marks = marks if table is None else marks - marks.mean()
        seen, step = totals(assignment.actions, n_arms, marks)[1].numpy(), float(marks.abs().max())
    if table is not None:
        spread = table * (1 - table)
        sums = [marks @ table, marks.square() @ spread]
        sums.append(marks.abs().pow_(3) @ spread.mul_((1 - 2 * table).abs_()))
        promised, variance, skew = torch.stack(sums).cpu().numpy()
        gaps = promised - seen
    else:
        promised, gaps, variance, skew = _from_chosen(assignment, marks, seen)
    return CountSums(np.stack([seen, promised, gaps, variance, skew]), step, table is not None)


def lost_rows(assignment: Assignment, imbalance: Imbalance) -> Fault:
    """The fault that an imbalance points to."""
    if assignment.is_fixed and len(assignment.labels) == 2 and _fits_if_swapped(imbalance):
        return Fault("the split seems to be the wrong way round", _swapped(assignment, imbalance))
    short, over = int(imbalance.surpluses.argmin()), int(imbalance.surpluses.argmax())
    draws = "units" if assignment.is_grouped else "rounds"
    first, second = (
        f"arm {quoted(assignment.labels[arm])} has {imbalance.seen[arm]:,.0f} {draws} where "
        f"{imbalance.promised[arm]:,.0f} are expected"
        for arm in (short, over)
    )
    hidden = ", or it was not on offer in every round" if assignment.table is None else ""
    doubt = message(
        "The arms' counts do not agree with the probabilities (a sample ratio mismatch, p = "
        "{pvalue:.1g}): {first}, and {second}. Probably rows of one arm were lost "
        "or filtered out after the draw{hidden}, and those that remain are not comparable. Find "
        "where they went, or check that these are the probabilities that were used.",
        pvalue=imbalance.pvalue,
        first=first,
        second=second,
        hidden=hidden,
    )
    return Fault(f"rows seem to be missing from arm {quoted(assignment.labels[short])}", doubt)


def after_losses(assignment: Assignment) -> Assignment:
    """The probabilities that the surviving rounds would have, had each arm lost some at random."""
    table = assignment.table
    assert table is not None
    seen = table.new_tensor(assignment.counts).clamp_min(0.5)
    for _ in range(RESCALINGS):
        table = table * (seen / table.sum(dim=0).clamp_min(1e-300))
        table = table / table.sum(dim=1, keepdim=True)
    return replace(
        assignment, table=table, chosen=table.gather(1, assignment.actions[:, None])[:, 0]
    )


def likely_floor(chosen: Tensor, n_arms: int) -> Tensor:
    """What each arm's probability is taken to be at least, in rounds that log one arm's alone."""
    return torch.minimum(chosen, (1 - chosen) / (n_arms - 1))


def _fits_if_swapped(imbalance: Imbalance) -> bool:
    return bool(abs(imbalance._replace(seen=imbalance.seen[::-1]).surpluses).max() < 3)


def _swapped(assignment: Assignment, imbalance: Imbalance) -> str:
    return (
        f"Arm {quoted(assignment.labels[0])} was drawn {imbalance.seen[0]:,.0f} times where "
        f"{imbalance.promised[0]:,.0f} are expected (a sample ratio mismatch). The counts would "
        "fit if the two arms' probabilities were exchanged, so check whose each is."
    )


def _from_chosen(assignment: Assignment, marks: Tensor, seen: np.ndarray) -> tuple[np.ndarray, ...]:
    """Promised counts, gaps, variances and skews, from the drawn arm's probability alone."""
    actions, chosen, n_arms = assignment.actions, assignment.chosen, len(assignment.labels)
    weights = totals(actions, n_arms, marks / chosen)[1]
    floor = likely_floor(chosen, n_arms).amin().expand(n_arms)
    found = [weights, minima(actions, n_arms, chosen), -minima(actions, n_arms, -chosen), floor]
    found += [each.sum().expand(n_arms) for each in (marks, marks.square())]
    stands_for, least, most, floors, n_rounds, squares = torch.stack(found).cpu().numpy()
    if (least == most).all() and abs(least.sum() - 1) < 1e-3:
        floors = least
    # An arm's inverse probabilities sum to about T. Times a floor, each lies between 0 and 1.
    gaps = floors * (n_rounds - stands_for) * (seen > 0)
    variance = squares * floors * (1 - floors)
    promised = seen * n_rounds / np.maximum(stands_for, 1)
    return promised, gaps, variance, variance * np.abs(1 - 2 * floors)


def _tails(gaps: np.ndarray, variance: np.ndarray, skew: np.ndarray) -> list[float]:
    """Normal tails, lengthened towards Poisson's where the probabilities are near 0 or 1."""
    variance = np.maximum(variance, 1e-12)
    step = np.maximum(skew / variance, 1e-3)
    ratio = step * gaps / variance
    deviance = 2 * variance / step**2 * (xlog1py(1 + ratio, ratio) - ratio)
    return [upper_tail(math.sqrt(max(each, 0))) for each in deviance]
