"""The panel: ways in which one arm of a 50/50 experiment can differ, sized for middling power."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.field import FieldLog
from torch_adrkte.simulate.synthetic import BETA

CHANGES = {
    "shift": "a shift",
    "scale": "a wider spread",
    "humps": "two humps, with the same mean and variance",
    "skew": "a skew, with the same mean and variance",
    "tail": "a few outcomes far out",
    "revenue": "more revenue, where 3 in 4 spend nothing",
    "stars": "ratings of 1 to 5 stars, higher and more divided",
    "spike": "a spike in the middle",
    "column": "a shift in 1 of 10 columns",
}
OTHER_CHANGES = {
    "correlation": "a correlation between 2 columns, and nothing else",
    "latency": "1.5% of log-normal latencies 4 times as long",
}
EXPLAINED = 0.4
"""The share of the latent outcome's variance that the five contexts explain."""
SHORT, LONG = 200, 2000
# How large each change is, in short logs and in long ones.
SIZES = {
    "shift": (0.35, 0.1155),
    "scale": (0.28, 0.0924),
    "humps": (0.62, 0.2046),
    "skew": (0.22, 0.0726),
    "tail": (0.08, 0.02),
    "revenue": (1.105, 0.3485),
    "stars": (1.3, 0.38),
    "spike": (0.18, 0.05),
    "column": (0.5, 0.135),
    "correlation": (0.5, 0.17),
    "latency": (0.015, 0.015),
}


@dataclass(frozen=True)
class Panel:
    """A standard normal latent outcome, which arm 1 changes unless ``is_null``."""

    change: str
    is_null: bool = False
    has_contexts: bool = True

    def run(self, n_rounds: int, *, rng: Any = None) -> FieldLog:
        random = np.random.default_rng(rng)
        X, A = random.normal(size=(n_rounds, len(BETA))), random.integers(2, size=n_rounds)
        signal = X @ BETA / np.linalg.norm(BETA)
        latent = random.normal(np.sqrt(EXPLAINED) * signal, np.sqrt(1 - EXPLAINED))
        size = SIZES[self.change][n_rounds > SHORT] * A * (not self.is_null)
        Y = self._outcomes(latent, size, random)
        # Given as a logged column, so that every test takes the rows in this order.
        half = np.full(n_rounds, 0.5)
        return FieldLog(Y, X if self.has_contexts else None, A, half, None, 0 * half)

    def _outcomes(self, z: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise, chance = rng.normal(size=len(z)), rng.random(len(z))
        is_hit = chance < size
        match self.change:
            case "shift":
                return z + size
            case "scale":
                return z * np.exp(size)
            case "humps":
                return np.where(is_hit, np.copysign(0.95, z) + 0.312 * noise, z)
            case "skew":
                return (z + size * (z**2 - 1)) / np.sqrt(1 + 2 * size**2)
            case "tail":
                return np.where(is_hit, 4 + noise / 2, z)
            case "revenue":
                return np.where(chance < 0.25, np.exp(z + size), 0)
            case "stars":
                return (3.6 + 1.1 * (z * np.exp(size / 4) + 0.22 * size)).round().clip(1, 5)
            case "spike":
                return np.where(is_hit, 0.5 + 0.02 * noise, z)
            case "column":
                return np.column_stack([z + size, rng.normal(size=(len(z), 9))])
            case "correlation":
                return np.column_stack([z, size * z + np.sqrt(1 - size**2) * noise])
        return 100 * np.exp(z / 2) * np.where(is_hit, 4, 1)
