"""Kernels on outcomes and contexts. Kernels hold formulas; back ends hold the loops."""

from torch_adrkte.kernels.base import Kernel, Sum
from torch_adrkte.kernels.custom import Custom, Precomputed
from torch_adrkte.kernels.radial import Gaussian, Laplacian, Matern

__all__ = ["Custom", "Gaussian", "Kernel", "Laplacian", "Matern", "Precomputed", "Sum"]
