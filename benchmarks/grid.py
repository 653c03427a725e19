"""The designs on which level and power are measured."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from benchmarks.field import Field
from benchmarks.panel import CHANGES, LONG, OTHER_CHANGES, SHORT, Panel
from torch_adrkte.simulate import (
    Clicks,
    Design,
    EpsilonGreedy,
    EqualMarginals,
    ExploreThenCommit,
    Logistic,
    Synthetic,
    Thompson,
)


@dataclass(frozen=True)
class Case:
    """One row of the grid.

    ``null`` says that the two ``arms`` (1 and 0 where that is None) have the same law, and
    ``gate`` is then the most that a test at level 0.05 may reject in 4,000 runs. ``log`` says
    whether a test sees every arm's probability or only that of the arm drawn. Of a ``Field``,
    ``n_rounds`` counts units.
    """

    name: str
    description: str
    design: Design | Field | Panel
    n_rounds: int
    null: bool = False
    gate: float | None = None
    arms: tuple[int, int] | None = None
    log: Literal["full", "chosen"] = "full"


def _both_logs(case: Case) -> tuple[Case, Case]:
    description = f"{case.description}, chosen arm's probability only"
    return case, replace(case, name=f"{case.name}-chosen", description=description, log="chosen")


GATE = 0.06
# Only the asymptotics cover equal marginals, so a short run of them gets more room.
SHORT_EQUAL_MARGINALS_GATE = 0.075

GREEDY = EpsilonGreedy()
THOMPSON = Thompson(n_batches=10, floor=0.05)
NO_EFFECT = Synthetic()
SHIFT = Synthetic(scenario="II", effect=0.4)
MIXTURE = Synthetic(scenario="III", effect=0.7)

# fmt: off
GRID: tuple[Case, ...] = (
    Case("greedy-100", "null, epsilon-greedy", Design(NO_EFFECT, GREEDY), 100, True, GATE),
    Case("greedy-200", "null, epsilon-greedy", Design(NO_EFFECT, GREEDY), 200, True, GATE),
    Case("sigmoidal", "null, sigmoidal base, sd 0.1",
         Design(Synthetic(base="sigmoidal", noise=0.1), GREEDY), 100, True, GATE),
    Case("greedy-text", "null, epsilon-greedy as in the text",
         Design(NO_EFFECT, EpsilonGreedy.from_paper_text()), 300, True, GATE),
    Case("thompson", "null, Thompson in 10 batches, floor 0.05",
         Design(NO_EFFECT, THOMPSON), 200, True, GATE),
    Case("commit", "null, commit after 15 rounds, epsilon 0.05",
         Design(NO_EFFECT, ExploreThenCommit(epsilon=0.05)), 200, True, GATE),
    Case("commit-hard", "null, commit after 15 rounds, epsilon 0.001",
         Design(NO_EFFECT, ExploreThenCommit(epsilon=0.001)), 300, True, GATE),
    Case("marginals-200", "null, Y(a) = +-X_1 + noise (equal marginals)",
         Design(EqualMarginals(), GREEDY), 200, True, SHORT_EQUAL_MARGINALS_GATE),
    Case("marginals-600", "null, Y(a) = +-X_1 + noise (equal marginals)",
         Design(EqualMarginals(), GREEDY), 600, True, GATE),
    Case("binary", "null, binary outcome 1[Y > 1.3]",
         Design(Synthetic(threshold=1.3), GREEDY), 200, True, GATE),
    Case("logistic", "null, i.i.d. logistic policy, sigmoidal",
         Design(Synthetic(base="sigmoidal"), Logistic()), 100, True, GATE),
    Case("shift", "shift 0.4", Design(SHIFT, GREEDY), 200),
    Case("mixture", "mixture +-0.7", Design(MIXTURE, GREEDY), 200),
    Case("uniform", "uniform on [-1.2, 1.2]",
         Design(Synthetic(scenario="IV", effect=1.2), GREEDY), 200),
    Case("mixture-thompson", "mixture +-0.7, Thompson", Design(MIXTURE, THOMPSON), 200),
)

ONE_SLOPE = EqualMarginals(slopes=(0, 1))
# Arm 1 is better than arms 0 and 2, so a bandit starves the equal pair.
THREE_ARMS = replace(SHIFT, n_arms=3)
ON_FIRST_CONTEXT = Logistic(weights=(1, 0, 0, 0, 0))
WIDE_THOMPSON = Thompson(n_batches=10, floor=0.01)

EXTENDED: tuple[Case, ...] = (
    *_both_logs(Case("five-arms", "null, 5 arms, Thompson",
         Design(Synthetic(n_arms=5), THOMPSON), 500, True, GATE, (1, 0))),
    *_both_logs(Case("five-arms-mixture", "mixture +-0.7, 5 arms, Thompson",
         Design(replace(MIXTURE, n_arms=5), THOMPSON), 500, arms=(1, 0))),
    Case("clicks", "null, clicks at 1%, Thompson", Design(Clicks(), THOMPSON), 5000, True, GATE),
    Case("clicks-lift", "clicks at 2.5% against 1%, Thompson",
         Design(Clicks(rates=(0.01, 0.025)), THOMPSON), 5000),
    Case("heavy-tails", "null, Student noise with 2 degrees of freedom",
         Design(Synthetic(degrees_of_freedom=2), GREEDY), 200, True, GATE),
    Case("heavy-tails-shift", "shift 0.4, Student noise with 2 degrees of freedom",
         Design(replace(SHIFT, degrees_of_freedom=2), GREEDY), 200),
    Case("trend", "null, both arms drift up by 2, Thompson",
         Design(Synthetic(trend=2.0), THOMPSON), 300, True, GATE),
    Case("trend-shift", "shift 0.4, both arms drift up by 2, Thompson",
         Design(replace(SHIFT, trend=2.0), THOMPSON), 300),
    Case("one-slope-200", "null, equal marginals, only arm 1 depends on X",
         Design(ONE_SLOPE, GREEDY), 200, True, SHORT_EQUAL_MARGINALS_GATE),
    Case("one-slope-600", "null, equal marginals, only arm 1 depends on X",
         Design(ONE_SLOPE, GREEDY), 600, True, GATE),
    Case("marginals-logistic-200", "null, equal marginals, logistic policy on X_1",
         Design(EqualMarginals(), ON_FIRST_CONTEXT), 200, True, SHORT_EQUAL_MARGINALS_GATE),
    Case("marginals-logistic-600", "null, equal marginals, logistic policy on X_1",
         Design(EqualMarginals(), ON_FIRST_CONTEXT), 600, True, GATE),
    Case("one-slope-shift", "shift 0.4, only arm 1 depends on X",
         Design(replace(ONE_SLOPE, scenario="II", effect=0.4), GREEDY), 600),
    *_both_logs(Case("third-arm", "null, an equal pair beside a better arm, Thompson",
         Design(THREE_ARMS, THOMPSON), 500, True, GATE, (2, 0))),
    *_both_logs(Case("third-arm-shift", "shift 0.4, one of 3 arms, Thompson",
         Design(THREE_ARMS, THOMPSON), 500, arms=(1, 0))),
    *_both_logs(Case("third-arm-greedy", "null, an equal pair beside a better arm, epsilon-greedy",
         Design(THREE_ARMS, GREEDY), 500, True, GATE, (2, 0))),
    *_both_logs(Case("third-arm-greedy-shift", "shift 0.4, one of 3 arms, epsilon-greedy",
         Design(THREE_ARMS, GREEDY), 500, arms=(1, 0))),
    *_both_logs(Case("twenty-arms", "null, 20 equal arms, Thompson with floor 0.01",
         Design(Synthetic(n_arms=20), WIDE_THOMPSON), 2000, True, GATE, (1, 0))),
    *_both_logs(Case("twenty-arms-mixture", "mixture +-0.7, 20 arms, Thompson with floor 0.01",
         Design(replace(MIXTURE, n_arms=20), WIDE_THOMPSON), 2000, arms=(1, 0))),
)


def _under_both(
    name: str, description: str, n_units: int, effect: float, **design: Any
) -> Iterator[Case]:
    """A null and a shift, each under a fixed split and under Thompson sampling."""
    arms = (2, 1) if design.get("turnover") else None
    for policy, agent in (("fixed", "fixed split"), ("thompson", "Thompson")):
        field, text = Field(policy == "thompson", **design), f"{description}, {agent}"
        yield Case(f"{name}-{policy}", f"null, {text}", field, n_units, True, GATE, arms)
        yield Case(f"{name}-{policy}-shift", f"shift {effect}, {text}",
                   replace(field, effect=effect), n_units, arms=arms)


FIELD: tuple[Case, ...] = (
    *_under_both("units", "units of 1 to 100 rows", 300, 0.3, sizes="varied"),
    *_under_both("churn", "units that leave after a bad outcome", 200, 0.3, sizes="by outcome"),
    *_under_both("engagement", "units that one arm makes 3 times as large", 300, 0.3,
                 sizes="by arm"),
    *_under_both("schools", "40 large units", 40, 0.8, sizes="large"),
    *_under_both("turnover", "an arm added against one retired, under a trend", 900, 0.5,
                 turnover=True),
    *_under_both("categories", "5 categories", 400, 0.3, is_categorical=True),
)

PANELS = {
    length: tuple(Case(f"panel-{name}-{length}", text, Panel(name), length)
                  for name, text in CHANGES.items())
    for length in (SHORT, LONG)
}
# Each kind of outcome in the panel with equal arms, and two more changes.
BESIDE_PANEL: tuple[Case, ...] = (
    *(Case(f"panel-null-{name}", f"null, {text}", Panel(name, is_null=True), SHORT, True, GATE)
      for name, text in {"shift": "normal", "revenue": "revenue", "stars": "stars",
                         "column": "10 columns"}.items()),
    Case("panel-null-latency", "null, latency", Panel("latency", is_null=True), LONG, True, GATE),
    *(Case(f"panel-correlation-{length}", OTHER_CHANGES["correlation"], Panel("correlation"),
           length) for length in (SHORT, LONG)),
    Case("panel-latency", OTHER_CHANGES["latency"], Panel("latency"), 10_000),
)
# fmt: on
