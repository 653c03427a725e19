"""Ridge regressions that predict each round from earlier rounds alone."""

from torch_adrkte.regression.base import Regression, Residuals, Targets
from torch_adrkte.regression.exact import PerArmRidge, PooledRidge
from torch_adrkte.regression.low_rank import LowRankRidge

__all__ = ["LowRankRidge", "PerArmRidge", "PooledRidge", "Regression", "Residuals", "Targets"]
