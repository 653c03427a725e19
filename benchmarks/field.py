"""Simulated logs of ordinary experiments: users with many rows, arms that come and go, labels."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from torch_adrkte import policies
from torch_adrkte.simulate import Thompson, Uniform
from torch_adrkte.simulate.batched import chance_of_being_best, raise_to_floor

THOMPSON = Thompson(n_batches=10, floor=0.05)
PLANS = np.array(["a: none", "b: trial", "c: basic", "d: pro", "e: team"])
PLAN_EDGES = (0.0, 0.6, 1.3, 2.2)
CHURN = -1.2
REFERENCE_ROWS = 4 * 10**6

Sizes = Literal["one", "varied", "by outcome", "by arm", "large"]


class FieldLog(NamedTuple):
    Y: np.ndarray
    X: np.ndarray | None
    A: np.ndarray
    pi_matrix: Any
    unit: np.ndarray | None
    drift: np.ndarray
    """What the trend has added to each row's outcome."""


@dataclass(frozen=True)
class Field:
    """A row's outcome is ``x / 2 + u + noise``, with x and u its unit's. The last arm adds
    ``effect``, and the length of a run counts units.

    ``sizes`` is how many rows a unit has: one; from 1 to 100, evenly on a log scale; until the
    first outcome under ``CHURN``, and at most 100; three times as many on the last arm; or from
    100 to 300. With ``turnover`` there are three arms under a trend: arm 2 is added after a third
    of the log, and arm 1 retired after two thirds.
    """

    is_adaptive: bool
    effect: float = 0.0
    sizes: Sizes = "one"
    turnover: bool = False
    is_categorical: bool = False

    @property
    def n_arms(self) -> int:
        return 3 if self.turnover else 2

    def run(self, n_rounds: int, *, rng: Any = None) -> FieldLog:
        rng = np.random.default_rng(rng)
        x, outcomes, is_seen = self._units(n_rounds, rng)
        drift = np.linspace(0, 2 * self.turnover, n_rounds)
        outcomes = outcomes + drift[:, None, None]
        A, table = self._draw(np.mean(outcomes, axis=2, where=is_seen), rng)
        units, steps = is_seen[np.arange(n_rounds), A].nonzero()
        # Units arrive in order, and their later rows are strewn over the rest of the log.
        times = units + (steps > 0) * rng.random(len(units)) * (n_rounds - units)
        order = np.argsort(times, kind="stable")
        units, steps = units[order], steps[order]
        Y = outcomes[units, A[units], steps]
        is_fixed = not (self.is_adaptive or self.turnover)
        return FieldLog(
            PLANS[np.digitize(Y, PLAN_EDGES)] if self.is_categorical else Y,
            x[units],
            A[units],
            0.5 if is_fixed else policies.Logged(table[units], labels=range(self.n_arms)),
            None if self.sizes == "one" else units,
            drift[units],
        )

    def _units(self, n_units: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Contexts, and for every arm the ``(n, K, most)`` outcomes and which of them occur."""
        most = {"one": 1, "large": 300}.get(self.sizes, 100)
        x, is_last = rng.normal(size=n_units), np.arange(self.n_arms)[:, None] == self.n_arms - 1
        levels = x / 2 + rng.normal(0, 0.6, n_units)
        outcomes = (
            rng.normal(levels[:, None, None], 0.6, (n_units, 1, most)) + self.effect * is_last
        )
        share = rng.random((n_units, 1, 1))
        if self.sizes == "by outcome":
            has_left = outcomes < CHURN
            return x, outcomes, has_left.cumsum(axis=2) - has_left == 0
        counts = {
            "one": 1,
            "varied": np.floor(101**share),
            "by arm": np.floor(34**share) * (1 + 2 * is_last),
            "large": 100 + 200 * share,
        }[self.sizes]
        return x, outcomes, np.broadcast_to(np.arange(most) < counts, outcomes.shape)

    def _draw(self, rewards: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's arm, and every arm's probability."""
        if not self.turnover:
            decisions = (THOMPSON if self.is_adaptive else Uniform()).play(None, rewards, rng)
            return decisions.A, np.column_stack([1 - decisions.propensity, decisions.propensity])
        A, table = np.zeros(len(rewards), int), np.zeros(rewards.shape)
        for batch, (start, stop) in enumerate(pairwise(np.linspace(0, len(A), 13).astype(int))):
            arms = [[0, 1], [0, 1, 2], [0, 2]][batch // 4]
            chances = np.full(len(arms), 1 / len(arms))
            if self.is_adaptive and start:
                paid = rewards[np.arange(start), A[:start]]
                counts = np.bincount(A[:start], minlength=3)[arms] + 1
                means = np.bincount(A[:start], paid, 3)[arms] / counts
                best = chance_of_being_best(means, np.sqrt(paid.var() / counts))
                chances = raise_to_floor(best, THOMPSON.floor)
            table[start:stop, arms] = chances
            A[start:stop] = rng.choice(arms, stop - start, p=chances)
        return A, table


@cache
def population(design: Field, weighting: str) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Each arm's true law before any trend: a grid, its distribution function, and its mean."""
    n_units = REFERENCE_ROWS // {"one": 4, "large": 100}.get(design.sizes, 40)
    _, outcomes, is_seen = design._units(n_units, np.random.default_rng(0))
    grid, laws = np.linspace(-8, 8, 3201), []
    for values, seen in zip(outcomes.swapaxes(0, 1), is_seen.swapaxes(0, 1), strict=True):
        weights = (seen / seen.sum(axis=1, keepdims=True) if weighting == "unit" else seen)[seen]
        weights = weights / weights.sum()
        cdf = np.append(0, np.histogram(values[seen], grid, weights=weights)[0].cumsum())
        laws.append((grid, cdf, float(weights @ values[seen])))
    return laws
