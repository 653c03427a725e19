"""Small logs whose truth is known."""

import numpy as np
import pandas as pd


def trial(labels=("a", "b"), n_rounds=600, *, shift=0.0, split=0.0, chances=None):
    """A randomized trial in which the last arm adds ``shift``, and ``split`` with a random sign."""
    rng = np.random.default_rng(0)
    chances = np.full(len(labels), 1 / len(labels)) if chances is None else np.array(chances)
    drawn = rng.choice(len(labels), n_rounds, p=chances)
    effect = (drawn == len(labels) - 1) * (shift + split * rng.choice([-1, 1], n_rounds))
    x = rng.normal(size=n_rounds)
    y = 0.3 * x + rng.normal(size=n_rounds) + effect
    return pd.DataFrame({"arm": [labels[a] for a in drawn], "p": chances[drawn], "x": x, "y": y})
