"""The tests that the paper compares with. They take the same four leading arguments as ours."""

from torch_adrkte.baselines.adaptive_weights import aw_aipw
from torch_adrkte.baselines.answers import KernelBaselineResult, MeanBaselineResult
from torch_adrkte.baselines.cross_mmd import dr_xkte
from torch_adrkte.baselines.stabilized import cadr
from torch_adrkte.baselines.weighted_mmd import kte

__all__ = ["KernelBaselineResult", "MeanBaselineResult", "aw_aipw", "cadr", "dr_xkte", "kte"]
