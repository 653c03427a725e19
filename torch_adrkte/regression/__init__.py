"""Ridge regressions that predict each round from earlier rounds alone."""

from torch_adrkte.regression.base import Block, Regression, Targets
from torch_adrkte.regression.exact import PerArmRidge, PooledRidge
from torch_adrkte.regression.low_rank import ContextFeatures, LowRankRidge

__all__ = [
    "Block",
    "ContextFeatures",
    "LowRankRidge",
    "PerArmRidge",
    "PooledRidge",
    "Regression",
    "Targets",
]
