"""Watch a running experiment with a test that may be read after every round."""

from torch_adrkte.monitor.monitor import Monitor
from torch_adrkte.monitor.summary import EvidenceTrace, MonitorResult

__all__ = ["EvidenceTrace", "Monitor", "MonitorResult"]
