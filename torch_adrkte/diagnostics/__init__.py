"""Can this log be trusted? Checks that need the actions and probabilities alone."""

from torch_adrkte.diagnostics.summary import Diagnostics, diagnose, examine
from torch_adrkte.diagnostics.support import ArmSupport

__all__ = ["ArmSupport", "Diagnostics", "diagnose", "examine"]
