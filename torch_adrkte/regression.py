"""The names that release 0.1.0 exported from here. The regressions live in ``core``."""

from torch_adrkte.core.exact import PerArmRidge, PooledRidge
from torch_adrkte.core.low_rank import LowRankRidge
from torch_adrkte.core.regressors import ContextFeatures
from torch_adrkte.core.ridge import Regression, Targets
from torch_adrkte.core.ridge import Residuals as Block

__all__ = [
    "Block",
    "ContextFeatures",
    "LowRankRidge",
    "PerArmRidge",
    "PooledRidge",
    "Regression",
    "Targets",
]
