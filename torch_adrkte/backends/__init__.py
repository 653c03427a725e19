"""The loops behind kernel reductions: dense, tiled and KeOps. Internal."""

from torch_adrkte.backends.choice import available_backends, choose_backend
from torch_adrkte.backends.matvec import Backend, gram_block
from torch_adrkte.backends.median import median_distance, median_of_squared

__all__ = [
    "Backend",
    "available_backends",
    "choose_backend",
    "gram_block",
    "median_distance",
    "median_of_squared",
]
