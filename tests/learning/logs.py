import numpy as np
import torch
from torch import nn

from torch_adrkte import simulate


def make_log(n_rounds=160, *, shift=0.0, stretch=1.0, width=20, seed=0, n_arms=2):
    """Columns of noise under a bandit. Arm 1 alters the first two."""
    rng = np.random.default_rng(seed)
    agent = simulate.EpsilonGreedy(floor=0.6)
    log = simulate.run(simulate.Synthetic(n_arms=n_arms), agent, n_rounds, rng=rng)
    Y = rng.standard_normal((n_rounds, width))
    Y[:, -1] = log.Y
    Y[log.A == 1, :2] = shift + stretch * Y[log.A == 1, :2]
    return Y, log.X, log.A, log.propensity


def perceptron(width=20):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(width, 16), nn.Tanh(), nn.Linear(16, 4))
