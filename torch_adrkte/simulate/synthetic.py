"""Environments with scalar outcomes and Gaussian contexts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from torch_adrkte.checks import check_choice, check_count, check_number, check_positive
from torch_adrkte.simulate.protocols import Rounds

BETA = (0.1, 0.2, 0.3, 0.4, 0.5)
BASES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "cosine": np.cos,
    "linear": lambda index: index,
    "sigmoidal": lambda index: np.sign(index - 0.5) * np.log1p(np.abs(16 * index - 8)),
}
PAPER_EFFECTS = {"I": 0.0, "II": 2.0, "III": 2.0, "IV": 4.0}


def check_scenario(scenario: str, effect: float | None) -> None:
    """Refuse an unknown scenario or an effect that is not a number."""
    check_choice(scenario, "scenario", PAPER_EFFECTS)
    if effect is not None:
        check_number(effect, "effect")


def draw_effects(
    scenario: str, effect: float | None, n_rounds: int, rng: np.random.Generator
) -> np.ndarray:
    """What each round adds to arm 1: nothing, a shift, a random sign or a uniform draw."""
    size = PAPER_EFFECTS[scenario] if effect is None else effect
    if scenario == "III":
        return np.where(rng.random(n_rounds) < 0.5, -size, size)
    if scenario == "IV":
        return size * rng.uniform(-1, 1, n_rounds)
    return np.full(n_rounds, size if scenario == "II" else 0.0)


@dataclass(frozen=True, kw_only=True)
class Synthetic:
    """``Y(a) = f(beta' X) + [a = 1] delta + noise``, with ``X ~ N(0, I_5)``.

    Parameters
    ----------
    base : {"cosine", "linear", "sigmoidal"}
        The function ``f``; ``beta`` is (0.1, ..., 0.5).
    scenario : {"I", "II", "III", "IV"}
        ``delta`` is 0 (the null, whatever ``effect`` is), ``effect``, ``+-effect`` with a random
        sign, or uniform between ``-effect`` and ``effect``. Only II moves the mean.
    effect : float, optional
        By default the paper's: 2, 2 and 4 in Scenarios II, III and IV.
    noise : float
        Standard deviation of the noise, which each arm draws on its own. The paper's text has
        variance 0.5, that is ``noise=0.5 ** 0.5``.
    n_arms : int
        All arms but arm 1 share one law.
    degrees_of_freedom : float, optional
        Makes the noise Student's t, scaled by ``noise``.
    trend : float
        A drift common to all arms, rising evenly from 0 in the first round to this in the last.
    threshold : float, optional
        Makes the outcome binary: 1 where it passes this value.
    """

    base: str = "cosine"
    scenario: str = "I"
    effect: float | None = None
    noise: float = 0.5
    n_arms: int = 2
    degrees_of_freedom: float | None = None
    trend: float = 0.0
    threshold: float | None = None

    def __post_init__(self) -> None:
        check_choice(self.base, "base", BASES)
        check_scenario(self.scenario, self.effect)
        check_number(self.noise, "noise", 0)
        check_count(self.n_arms, "n_arms", 2)
        check_number(self.trend, "trend")
        if self.degrees_of_freedom is not None:
            check_positive(self.degrees_of_freedom, "degrees_of_freedom")
        if self.threshold is not None:
            check_number(self.threshold, "threshold")

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        """Draw the contexts and every arm's potential outcomes."""
        X = rng.standard_normal((n_rounds, len(BETA)))
        shape = (n_rounds, self.n_arms)
        if self.degrees_of_freedom is None:
            noise = rng.standard_normal(shape)
        else:
            noise = rng.standard_t(self.degrees_of_freedom, shape)
        common = BASES[self.base](X @ BETA) + np.linspace(0, self.trend, n_rounds)
        outcomes = common[:, None] + self.noise * noise
        outcomes[:, 1] += draw_effects(self.scenario, self.effect, n_rounds, rng)
        if self.threshold is not None:
            outcomes = (outcomes > self.threshold).astype(float)
        return Rounds(X, outcomes)


@dataclass(frozen=True, kw_only=True)
class EqualMarginals:
    """``Y(a) = slopes[a] X_1 + noise``: arms that differ given ``X`` but share one marginal law.

    Parameters
    ----------
    slopes : tuple of float
        One per arm. An arm with a smaller slope gets more noise, so that all variances agree.
    noise : float
        Standard deviation of the noise of the steepest arm.
    scenario, effect
        Added to arm 1, as in :class:`Synthetic`. The marginals are equal in Scenario I.
    """

    slopes: tuple[float, ...] = (-1.0, 1.0)
    noise: float = 0.5
    scenario: str = "I"
    effect: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "slopes", _one_per_arm("slopes", self.slopes, -np.inf, np.inf))
        check_number(self.noise, "noise", 0)
        check_scenario(self.scenario, self.effect)

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        """Draw the contexts and every arm's potential outcomes."""
        X = rng.standard_normal((n_rounds, len(BETA)))
        slopes = np.array(self.slopes)
        scales = np.sqrt(self.noise**2 + (np.max(slopes**2) - slopes**2))
        outcomes = X[:, :1] * slopes + scales * rng.standard_normal((n_rounds, len(slopes)))
        outcomes[:, 1] += draw_effects(self.scenario, self.effect, n_rounds, rng)
        return Rounds(X, outcomes)


@dataclass(frozen=True, kw_only=True)
class Clicks:
    """``Y(a)`` is 1 with probability ``rates[a]``, whatever the context ``X ~ N(0, I_5)``."""

    rates: tuple[float, ...] = (0.01, 0.01)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", _one_per_arm("rates", self.rates, 0, 1))

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        """Draw the contexts and every arm's potential outcomes."""
        X = rng.standard_normal((n_rounds, len(BETA)))
        return Rounds(X, (rng.random((n_rounds, len(self.rates))) < self.rates).astype(float))


@dataclass(frozen=True, kw_only=True)
class RandomLinear:
    """``Y(a) = v' X + noise`` on two arms, with a new random unit vector ``v`` in each draw.

    This is the null behind the paper's explore-then-commit histogram.
    """

    n_features: int = 5
    noise: float = 1.0

    def __post_init__(self) -> None:
        check_count(self.n_features, "n_features")
        check_number(self.noise, "noise", 0)

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        """Draw the contexts and every arm's potential outcomes."""
        direction = rng.standard_normal(self.n_features)
        X = rng.standard_normal((n_rounds, self.n_features))
        common = X @ direction / np.linalg.norm(direction)
        return Rounds(X, common[:, None] + self.noise * rng.standard_normal((n_rounds, 2)))


def _one_per_arm(
    name: str, values: tuple[float, ...], low: float, high: float
) -> tuple[float, ...]:
    check_count(np.size(values), f"The number of {name}", 2)
    for arm, value in enumerate(values):
        check_number(value, f"{name}[{arm}]", low, high)
    return tuple(map(float, values))
