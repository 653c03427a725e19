"""Learn, from the past alone, the witness and nuisance that the next rounds are scored with."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torch_adrkte.core.features import FeatureMap
from torch_adrkte.core.low_rank import WindowRidge
from torch_adrkte.core.overlap import trailing_mean
from torch_adrkte.monitor.recipe import Recipe, unexplained
from torch_adrkte.monitor.stretch import Stretch, Values

RIDGE = 1.0
CLIP = 1.5
"""The witness is clipped this many standard deviations from its mean."""
YOUNG = 32
"""Up to this round, scales and landmarks are renewed at every refit."""
STALE = 0.1
"""How much more of the outcomes' variance the features may miss than twice what they once did."""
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


@dataclass(frozen=True, eq=False)
class Forecast:
    """A witness brought into [0, 1], and its regression on the context under each arm."""

    coefficients: Tensor
    """``(m,)``, on the outcome's landmarks: the witness, of norm 1 or 0."""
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

    memory: Memory
    forecast: Forecast

    def witness(self, outcomes: Values) -> Tensor:
        """The ``(n,)`` witness at ``n`` outcomes."""
        return self.forecast.coefficients @ self.memory.features.similarities(outcomes)

    def predict(self, rounds: Stretch) -> tuple[Tensor, Tensor]:
        """The rounds' ``(n,)`` bounded witness and its ``(2, n)`` forecasts, all in [0, 1]."""
        forecast = self.forecast
        means = forecast.slopes @ _design(forecast.context_features, rounds)
        targets = _bounded(self.witness(rounds.outcomes), forecast.low, forecast.high)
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
    memory = _renew(old, window, n_new, n_rounds, recipes[0])
    if window.contexts is None:
        context_features = None
    elif model is None or memory is not old or not holds_all:
        context_features = recipes[1].fit(window.contexts)
    else:
        context_features = model.forecast.context_features
    regression = WindowRidge(_design(context_features, window), window.draws.drawn, RIDGE)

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
    slopes = regression.slopes(_bounded(witness, low, high)[None])[..., 0]
    coefficients = memory.features.whitening @ direction
    return Model(memory, Forecast(coefficients, low, high, context_features, slopes))


def _design(features: FeatureMap | None, rounds: Stretch) -> Tensor:
    if features is None or rounds.contexts is None:
        return torch.ones(1, len(rounds), dtype=torch.float64, device="cpu")
    return pad(features(rounds.contexts), (0, 0, 1, 0), value=1.0)


def _renew(
    old: Memory | None, window: Stretch, n_new: int, n_rounds: int, recipe: Recipe
) -> Memory:
    """New outcome features when the stream has doubled, or has moved out of the old ones' reach."""
    if old is not None and old.features.whitening.any() and YOUNG < n_rounds < 2 * old.renewed_at:
        missed = unexplained(old.features, window.outcomes[-n_new:])
        if missed <= 2 * old.unexplained + STALE:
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


def _bounded(witness: Tensor, low: float, high: float) -> Tensor:
    if _is_flat(low, high):
        return torch.full_like(witness, 0.5)
    return ((witness - low) / (high - low)).nan_to_num_(0.5).clamp_(0, 1)
