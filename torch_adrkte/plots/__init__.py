"""Pictures of a test's result. Each function draws on ``ax``, or a new figure, and returns it."""

from torch_adrkte.plots.bars import categories
from torch_adrkte.plots.direction import typical_images, witness
from torch_adrkte.plots.effects import distribution_difference, distributions, quantile_effects
from torch_adrkte.plots.timeline import assignment_probabilities, evidence

__all__ = [
    "assignment_probabilities",
    "categories",
    "distribution_difference",
    "distributions",
    "evidence",
    "quantile_effects",
    "typical_images",
    "witness",
]
