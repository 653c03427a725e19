"""Learn the omnibus witness from the past: the posterior mean of the effect, and what to stake.

The posterior mean over the noise's variance is also the bet that would grow fastest. So it sets
the size of the bets, and is clipped only where they could not afford it.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.low_rank import WindowRidge
from torch_adrkte.core.overlap import forecast_inverse_overlap, guess_probabilities
from torch_adrkte.core.witness import ROUNDING
from torch_adrkte.monitor.feature_sums import FeatureSums, renew_sums
from torch_adrkte.monitor.forecast import CLIP, Forecast, Model, bounded, regress_window
from torch_adrkte.monitor.recipe import Recipe
from torch_adrkte.monitor.stretch import Draws, Stretch

HORIZON = 2.0
"""A stream has no end, so the prior expects an effect to show in this many times its past."""
FIRST_ROUNDS = 20
"""A feature's error variance starts at 1, as if from this many rounds."""
BOLDNESS = 2.0
"""The largest bet over the posterior's own. The smaller ones hedge against its errors."""
AFFORDABLE = 0.85
"""The share of its wealth that the largest bet may lose to a rare outcome."""
LOW_QUANTILE = 0.1


def refit_omnibus(
    model: Model | None,
    window: Stretch,
    n_new: int,
    n_rounds: int,
    recipes: tuple[Recipe, Recipe],
) -> tuple[Model, float]:
    """As :func:`refit`, and also the largest bet to place on the bounded witness."""
    holds_all = len(window) == n_rounds
    old = None if model is None else model.memory
    assert old is None or isinstance(old, FeatureSums)
    sums = renew_sums(old, window, n_new, n_rounds, recipes[0])
    kept = model if sums is old and holds_all else None
    context_features, regression = regress_window(window, recipes[1], kept)

    outcomes, contrast = sums.dictionary(window.outcomes), _contrast(window.draws)
    overlap = forecast_inverse_overlap(contrast.inverse_overlap).reciprocal_()
    # Early scores are worth taking again, with the better regression of today.
    new = slice(None if holds_all else -n_new, None)
    errors = _errors(outcomes, regression, new)
    total, variance = _sums(errors, contrast[new], overlap[new])
    if not holds_all:
        total, variance = sums.total + total, sums.variance + variance
    sums = replace(sums, total=total, variance=variance)

    # Landmarks stand in for rare values that the window lacks.
    examples = torch.cat([outcomes, sums.dictionary(sums.features.landmarks)], dim=1)
    direction, length = _posterior_mean(sums, examples, float(overlap.mean()), n_rounds)
    witness, scale = direction @ examples, BOLDNESS * length * float(overlap[-1])
    low, high = _affordable_ends(witness, scale, window.draws[-n_new:])
    slopes = regression.slopes(bounded(witness[: len(window)], low, high)[None])[..., 0]
    forecast = Forecast(direction, low, high, context_features, slopes)
    return Model(sums, forecast), scale * (high - low)


def _contrast(draws: Draws) -> Contrast:
    """With both arms' probabilities: guessed, where the log has only the drawn arm's."""
    if (draws.least == draws.chosen)[draws.drawn].all():
        return Contrast(draws.drawn, draws.least)
    guesses = guess_probabilities(draws.drawn, draws.chosen, n_arms=2)
    return Contrast(draws.drawn, torch.maximum(guesses, draws.least))


def _errors(outcomes: Tensor, regression: WindowRidge, rounds: slice) -> Tensor:
    """From the fit halfway between the arms. A rare arm's own fit would hide its noise."""
    halfway = regression.slopes(outcomes).mean(dim=0)
    return outcomes[:, rounds] - halfway.T @ regression.design[:, rounds]


def _sums(errors: Tensor, contrast: Contrast, overlap: Tensor) -> tuple[Tensor, Tensor]:
    """The weighted sum of the scores, and the larger of its realized and imputed variances."""
    weights, squares = overlap * contrast.score_factors[0], errors.square()
    imputed = contrast.in_pair * (overlap / contrast.probabilities).prod(dim=0)
    return errors @ weights, torch.maximum(squares @ weights.square(), squares @ imputed)


def _posterior_mean(
    sums: FeatureSums, examples: Tensor, overlap: float, n_rounds: int
) -> tuple[Tensor, float]:
    """Its direction and length, or zeros where the sums are only rounding error."""
    mixture, total = sums.mixture, sums.total[:, None]
    variance = mixture.pooled(sums.variance[:, None].clone())
    # Variances count on one more of each feature's largest values.
    peaks = mixture.pooled(examples.square().amax(dim=1, keepdim=True))
    final = (variance + overlap * (peaks + FIRST_ROUNDS)) * n_rounds / (n_rounds + FIRST_ROUNDS)
    mean = mixture.posterior(total, variance, HORIZON * final)[0][:, 0]
    if not ROUNDING < float(mean @ sums.total) < torch.inf:
        return torch.zeros_like(mean), 0.0
    return mean / mean.norm(), float(mean.norm())


def _affordable_ends(witness: Tensor, scale: float, recent: Draws) -> tuple[float, float]:
    """Where to clip a witness that will be staked ``scale`` times.

    A low value loses on the first arm, and a high one on the second, by its distance from the mean
    over that arm's probability. Beyond that a bet must give up some of the regression, whose loss
    adds noise to every round. That pays for common values only.
    """
    if not scale > 0:
        return 0.0, 0.0
    affordable = AFFORDABLE * recent.least.quantile(LOW_QUANTILE, dim=1) / scale
    down, up = affordable.clamp_min(CLIP * witness.std()).tolist()
    mean = float(witness.mean())
    return max(float(witness.min()), mean - down), min(float(witness.max()), mean + up)
