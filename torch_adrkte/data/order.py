"""The order for rows whose own order says nothing about the draws."""

import numpy as np

SEED = 20260402


def fixed_order(n_rows: int) -> np.ndarray:
    """A pseudo-random permutation that depends on ``n_rows`` alone."""
    # NumPy promises that the legacy generator's stream never changes.
    return np.random.RandomState(SEED).permutation(n_rows)
