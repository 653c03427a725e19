"""Batches and modules for the tests of training loops."""

import torch

from torch_adrkte import ADRKTE
from torch_adrkte.kernels import Gaussian


def batch(n_rounds=32, width=3, seed=0):
    generator = torch.Generator().manual_seed(seed)
    Y, X = (torch.randn(n_rounds, d, generator=generator, dtype=torch.float64) for d in (width, 2))
    p = 0.2 + 0.6 * X[:, 0].sigmoid()
    A = torch.bernoulli(p, generator=generator).long()
    return Y + X[:, :1] + 0.5 * A[:, None], X, A, p


def module(**options):
    fixed = {"arms": (1, 0), "outcome_kernel": Gaussian(2.0), "context_kernel": Gaussian(1.5)}
    return ADRKTE(**fixed | options)


def changed(values, row, value):
    values = values.clone()
    values[row] = value
    return values
