"""The kernels as a textbook states them, on float64 differences."""

import math

import torch


def distances(x, y, scale):
    return torch.cdist(
        x.double() / scale, y.double() / scale, compute_mode="donot_use_mm_for_euclid_dist"
    )


def gaussian(x, y, scale):
    return torch.exp(-(distances(x, y, scale) ** 2) / 2)


def laplacian(x, y, scale):
    return torch.exp(-distances(x, y, scale))


def matern_three_halves(x, y, scale):
    d = distances(x, y, scale)
    return (1 + math.sqrt(3) * d) * torch.exp(-math.sqrt(3) * d)


def matern_five_halves(x, y, scale):
    d = distances(x, y, scale)
    return (1 + math.sqrt(5) * d + 5 * d**2 / 3) * torch.exp(-math.sqrt(5) * d)


def normal(*shape, seed=0, dtype=torch.float64):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(*shape, generator=generator, dtype=torch.float64).to(dtype)


def assert_near(actual, expected, tolerance=1e-10):
    torch.testing.assert_close(actual, expected, rtol=tolerance, atol=tolerance)
