"""Learn an outcome kernel on the pilot rounds, and test with it on the rest."""

from torch_adrkte.learning.learnt import LearntResult, learnt_kte

__all__ = ["LearntResult", "learnt_kte"]
