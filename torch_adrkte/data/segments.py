"""Was each arm drawn as often as promised in every period and every segment of the contexts?"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import rel_entr

from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.counts import after_losses, likely_floor
from torch_adrkte.data.covariates import Covariate
from torch_adrkte.data.faults import Fault
from torch_adrkte.data.labels import Label
from torch_adrkte.messages import message
from torch_adrkte.text import quoted

SAMPLED_ROUNDS = 2**15
"""A longer log is checked on this many rounds, evenly spread, and in full only if they fail."""
UNLIKELY_ABSENCE = 5.0
"""An arm that this many draws were promised is not missing by chance."""


class Shortfall(NamedTuple):
    """Rounds in which an arm was drawn too seldom."""

    fault: Fault
    is_total: bool
    """Whether it was never drawn there."""
    rounds: np.ndarray
    """``(T,)`` bool."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of a log's draws, on the host."""

    assignment: Assignment
    rounds: np.ndarray

    @cached_property
    def actions(self) -> np.ndarray:
        return self._of(self.assignment.actions)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """``(K, n)``, or ``(n,)`` for the arm drawn if no more is known."""
        table = self.assignment.table
        return self._of(self.assignment.chosen) if table is None else self._of(table).T.copy()

    def tally(self, groups: np.ndarray) -> np.ndarray:
        """``(3, K, G)``: each group's rounds, each arm's draws in it, and those it was promised.

        With only the drawn arm's probability, a draw stands for its inverse. That is scaled by the
        group's least probability, so that it is at most 1 as a count is.
        """
        n_arms, n_groups, p = len(self.assignment.labels), groups.max() + 1, self.probabilities
        sizes, cells = np.bincount(groups), self.actions * n_groups + groups
        seen = np.bincount(cells, 1 / p if p.ndim == 1 else None, n_arms * n_groups)
        seen = seen.reshape(n_arms, n_groups)
        if p.ndim == 2:
            promised = np.stack([np.bincount(groups, each) for each in p])
        else:
            in_group, of_arm = np.ones(n_groups), np.ones(n_arms)
            np.minimum.at(in_group, groups, likely_floor(torch.from_numpy(p), n_arms).numpy())
            np.minimum.at(of_arm, self.actions, p)
            floors = np.minimum(in_group, of_arm[:, None])
            seen, promised = floors * seen, floors * sizes
        return np.stack(np.broadcast_arrays(sizes, seen, promised))

    def _of(self, values: torch.Tensor) -> np.ndarray:
        return values[torch.from_numpy(self.rounds).to(values.device)].cpu().numpy()


def find_shortfalls(
    assignment: Assignment, covariates: Callable[[np.ndarray], Sequence[Covariate]], level: float
) -> list[Shortfall]:
    """For each arm, the period or segment in which it falls furthest short, if beyond chance.

    ``covariates`` gives their values in some rounds.
    """
    n_rounds = len(assignment)
    if n_rounds > SAMPLED_ROUNDS:
        spread = Sample(assignment, np.arange(SAMPLED_ROUNDS) * n_rounds // SAMPLED_ROUNDS)
        if not any(_alarms(spread, covariates(spread.rounds), level)):
            return []
    whole = Sample(assignment, np.arange(n_rounds))
    return [_describe(whole, *alarm) for alarm in _alarms(whole, covariates(whole.rounds), level)]


def beyond_losses(
    shortfalls: list[Shortfall],
    assignment: Assignment,
    covariates: Callable[[np.ndarray], Sequence[Covariate]],
    level: float,
) -> list[Shortfall]:
    """Those that stand out from an arm's loss of rows, which makes any large group fall short."""
    if not shortfalls or assignment.table is None:
        return []
    arms = {each.fault.arm for each in shortfalls}
    found = find_shortfalls(after_losses(assignment), covariates, level)
    return [each for each in found if each.fault.arm in arms]


def _alarms(
    sample: Sample, covariates: Sequence[Covariate], level: float
) -> Iterator[tuple[int, Covariate, np.ndarray]]:
    """Each arm that falls short, with the covariate that shows it best, and the rounds."""
    found = []
    for covariate in covariates:
        groups = covariate.groups()
        tally = sample.tally(groups)
        first = last = np.arange(tally.shape[2])
        if covariate.levels is None:
            # Groups of a number are in order, so any run of them is a group too.
            first, last = np.triu_indices(len(first))
            sums = tally.cumsum(axis=2)
            tally = sums[..., last] - sums[..., first] + tally[..., first]
        found.append((covariate, groups, first, last, _surprise(*tally)))
    n_tests = sum(surprise.size for *_, surprise in found)
    for arm, count in enumerate(sample.assignment.counts if found else ()):
        covariate, groups, first, last, surprise = max(found, key=lambda each: each[4][arm].max())
        worst = surprise[arm].argmax()
        if count and surprise[arm, worst] > math.log(n_tests / level):
            yield arm, covariate, (groups >= first[worst]) & (groups <= last[worst])


def _surprise(sizes: np.ndarray, seen: np.ndarray, promised: np.ndarray) -> np.ndarray:
    """Minus the log of Chernoff's bound on the chance of so few draws."""
    seen = np.clip(seen, 0, promised)
    others = np.maximum(sizes - promised, 1e-9)
    return rel_entr(seen, promised) + rel_entr(others + promised - seen, others)


def _describe(whole: Sample, arm: int, covariate: Covariate, rounds: np.ndarray) -> Shortfall:
    label, is_drawn = whole.assignment.labels[arm], whole.actions == arm
    absent = _absence(whole, arm, covariate, rounds)
    is_total = 2 * absent.sum() >= rounds.sum()
    rounds = absent if is_total else rounds
    where, count = covariate.describe(rounds), int(rounds.sum())
    values = {"arm": quoted(label), "where": where, "count": count}
    if covariate.is_gap(rounds):
        summary = message("the gaps in {name} depend on the arm", name=covariate.name)
        doubt = message(
            "Arm {arm} was drawn too seldom in the {count:,} rounds that lack {name}. Probably the "
            "gaps arose after the draw, so leave that column out of the contexts.",
            name=covariate.name,
            **values,
        )
        return Shortfall(Fault(summary, doubt), bool(is_total), rounds)
    if is_total:
        fault = never_drawn(arm, label, where, count, covariate.is_time)
        return Shortfall(fault, True, rounds)
    summary = message("arm {arm} was drawn too seldom {where}", **values)
    doubt = message(
        "Arm {arm} was drawn too seldom {where}: in {drawn:,} of {count:,} rounds, far fewer "
        "than the probabilities promise. Probably some of its rows were lost there, it was "
        "not always on offer, or its probability there was not the one given.",
        drawn=int(is_drawn[rounds].sum()),
        **values,
    )
    return Shortfall(Fault(summary, doubt, arm), False, rounds)


def never_drawn(arm: int, label: Label, where: str, count: int, is_time: bool) -> Fault:
    """The fault of an arm that a period or a segment of ``count`` rounds lacks."""
    values = {"arm": quoted(label), "where": where, "count": count}
    doubt = message(
        "Arm {arm} was never drawn {where} ({count:,} rounds), though the probabilities do "
        "not show that it was withheld. It was probably not on offer there, so it has seen "
        "other rounds than the other arms have. Keep only the rounds in which it was on "
        "offer{select}, or log every arm's probability in every round, zeros included.",
        select=message("{select_period}" if is_time else "{select_segment}"),
        **values,
    )
    return Fault(message("arm {arm} was never drawn {where}", **values), doubt, arm)


def _absence(whole: Sample, arm: int, covariate: Covariate, rounds: np.ndarray) -> np.ndarray:
    """The levels in which an arm was never drawn, or the stretch that most overlaps ``rounds``."""
    values, is_drawn = covariate.values, whole.actions == arm
    if covariate.levels is not None:
        _, seen, promised = whole.tally(values)[:, arm]
        return ((seen == 0) & (promised > UNLIKELY_ABSENCE))[values]
    at_draws = np.unique(values[is_drawn])
    is_clear, stretches = ~np.isin(values, at_draws), np.searchsorted(at_draws, values)
    longest = np.bincount(stretches[is_clear & rounds], minlength=1).argmax()
    return is_clear & (stretches == longest)
