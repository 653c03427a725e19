"""Pictures of a test's result. Each function draws on ``ax``, or a new figure, and returns it."""

from torch_adrkte.plots.allocation import assignment_probabilities
from torch_adrkte.plots.direction import witness
from torch_adrkte.plots.effects import distribution_difference, distributions, quantile_effects
from torch_adrkte.plots.evidence import evidence
from torch_adrkte.plots.images import typical_images

__all__ = [
    "assignment_probabilities",
    "distribution_difference",
    "distributions",
    "evidence",
    "quantile_effects",
    "typical_images",
    "witness",
]
