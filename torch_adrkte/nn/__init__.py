"""The tests for training and evaluation loops."""

from torch_adrkte.nn.metric import KTEMetric
from torch_adrkte.nn.module import ADRKTE

__all__ = ["ADRKTE", "KTEMetric"]
