"""Learn, from the past alone, the witness and nuisance that the next rounds are scored with."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.core.features import FeatureMap
from torch_adrkte.core.low_rank import WindowRidge
from torch_adrkte.core.overlap import trailing_mean
from torch_adrkte.monitor.feature_sums import FeatureSums
from torch_adrkte.monitor.recipe import Recipe, is_current, unexplained
from torch_adrkte.monitor.stretch import Stretch, Values

RIDGE = 1.0
CLIP = 1.5
"""The witness is clipped this many standard deviations from its mean."""
FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Memory:
    """All that is kept of the outcomes that have left the window."""

    features: FeatureMap
    total: Tensor
    """``(m,)``: the weighted sum of every round's score, in these features."""
    renewed_at: int
    unexplained: float
    """What the features missed of the outcomes that they were fitted on."""

    def combined(self, coefficients: Tensor, outcomes: Values) -> Tensor:
        """The ``(n,)`` values of the function with these coefficients on the landmarks."""
        return coefficients @ self.features.similarities(outcomes)


@dataclass(frozen=True, eq=False)
class Forecast:
    """A witness brought into [0, 1], and its regression on the context under each arm."""

    coefficients: Tensor
    """``(m,)``, on the outcome's landmarks or the dictionary: the witness, of norm 1 or 0."""
    low: float
    high: float
    context_features: FeatureMap | None
    slopes: Tensor
    """``(2, 1 + r)``, on a constant and the context's features."""

    @property
    def is_flat(self) -> bool:
        """Whether the past shows no difference to bet on, as when all outcomes were equal."""
        return _is_flat(self.low, self.high)


class Model(NamedTuple):
    """What a refit leaves behind."""

    memory: Memory | FeatureSums
    forecast: Forecast

    def witness(self, outcomes: Values) -> Tensor:
        """The ``(n,)`` witness at ``n`` outcomes."""
        return self.memory.combined(self.forecast.coefficients, outcomes)

    def predict(self, rounds: Stretch) -> tuple[Tensor, Tensor]:
        """The rounds' ``(n,)`` bounded witness and its ``(2, n)`` forecasts, all in [0, 1]."""
        forecast = self.forecast
        means = forecast.slopes @ _design(forecast.context_features, rounds)
        targets = bounded(self.witness(rounds.outcomes), forecast.low, forecast.high)
        return targets, means.nan_to_num_(0.5).clamp_(0, 1)


def refit(
    model: Model | None,
    window: Stretch,
    n_new: int,
    n_rounds: int,
    recipes: tuple[Recipe, Recipe],
) -> Model:
    """Learn from the last ``n_new`` rounds of ``window``, which ends at round ``n_rounds``."""
    holds_all = len(window) == n_rounds
    old = None if model is None else model.memory
    assert not isinstance(old, FeatureSums)
    memory = _renew(old, window, n_new, n_rounds, recipes[0])
    kept = model if memory is old and holds_all else None
    context_features, regression = regress_window(window, recipes[1], kept)

    outcomes = memory.features(window.outcomes)
    if holds_all:
        # Early scores are worth taking again, with the better regression of today.
        total = _total_score(window, len(window), outcomes, regression)
    else:
        total = memory.total + _total_score(window, n_new, outcomes, regression)
    memory = replace(memory, total=total)

    direction = _direction(total, outcomes)
    witness = direction @ outcomes
    low, high = _ends(witness, direction @ memory.features(memory.features.landmarks))
    slopes = regression.slopes(bounded(witness, low, high)[None])[..., 0]
    coefficients = memory.features.whitening @ direction
    return Model(memory, Forecast(coefficients, low, high, context_features, slopes))


def regress_window(
    window: Stretch, recipe: Recipe, kept: Model | None
) -> tuple[FeatureMap | None, WindowRidge]:
    """The contexts' features, which are new unless a model is ``kept``, and the regression."""
    if window.contexts is None:
        features = None
    else:
        features = recipe.fit(window.contexts) if kept is None else kept.forecast.context_features
    return features, WindowRidge(_design(features, window), window.draws.drawn, RIDGE)


def _design(features: FeatureMap | None, rounds: Stretch) -> Tensor:
    if features is None or rounds.contexts is None:
        return torch.ones(1, len(rounds), dtype=torch.float64, device="cpu")
    return pad(features(rounds.contexts), (0, 0, 1, 0), value=1.0)


def _renew(
    old: Memory | None, window: Stretch, n_new: int, n_rounds: int, recipe: Recipe
) -> Memory:
    """The old memory while its features serve, and else its sum in new ones."""
    if old is not None and is_current(old, window.outcomes[-n_new:], n_rounds):
        return old
    features = recipe.fit(window.outcomes, None if old is None else old.features)
    if old is None or len(window) == n_rounds:
        total = features.whitening.new_zeros(len(features.whitening))
    else:
        # A weighted sum of the old features is one over their landmarks.
        total = features(old.features.landmarks) @ (old.features.whitening @ old.total)
    return Memory(features, total, n_rounds, unexplained(features, window.outcomes))


def _total_score(window: Stretch, n_new: int, outcomes: Tensor, regression: WindowRidge) -> Tensor:
    """The sum of the newest rounds' scores, each weighted by the overlap of its time."""
    new = slice(-n_new, None)
    weights = trailing_mean(window.draws.least.reciprocal().sum(dim=0))[new].reciprocal()
    on_outcomes, on_means = window.draws[new].contrast.score_weights()
    on_slopes = (weights * on_means) @ regression.design[:, new].T
    explained = on_slopes.flatten() @ regression.slopes(outcomes).flatten(0, 1)
    return outcomes[:, new] @ (weights * on_outcomes) + explained


def _direction(total: Tensor, outcomes: Tensor) -> Tensor:
    """The unit vector along ``total``, or zero where that is only rounding error."""
    norm = float(total.norm())
    return total / norm if norm > FLAT * float(outcomes.abs().max()) else torch.zeros_like(total)


def _ends(witness: Tensor, at_landmarks: Tensor) -> tuple[float, float]:
    """Where to clip. Landmarks stand in for rare values that the window lacks."""
    values = torch.cat([witness, at_landmarks])
    mean, reach = float(values.mean()), CLIP * float(values.std())
    return max(float(values.min()), mean - reach), min(float(values.max()), mean + reach)


def _is_flat(low: float, high: float) -> bool:
    return not high - low > FLAT * abs(high)


def bounded(witness: Tensor, low: float, high: float) -> Tensor:
    """The witness, clipped at these ends and mapped to [0, 1]."""
    if _is_flat(low, high):
        return torch.full_like(witness, 0.5)
    return ((witness - low) / (high - low)).nan_to_num_(0.5).clamp_(0, 1)
