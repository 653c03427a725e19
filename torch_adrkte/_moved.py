"""Results that release 0.1.0 pickled name their classes by the modules that held them then."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# The old module: its classes, and their module now.
MOVED = {
    "assignment": ("Assignment", "data.assignment"),
    "baselines.results": ("KernelBaselineResult MeanBaselineResult", "baselines.answers"),
    "diagnostics.summary": ("Diagnostics", "data.vetting"),
    "diagnostics.support": ("ArmSupport", "data.support"),
    "experiment": ("Experiment", "data.experiment"),
    "features.scaling": ("Scaling", "core.scaling"),
    "features.space": ("Space", "core.space"),
    "inference.contrasts": ("Comparison PairComparison", "inference.comparison"),
    "inference.result": ("KTEResult", "inference.kte_result"),
    "inference.thresholds": ("Thresholds", "inference.bands"),
    "inputs.frames": ("EncodedFrame", "data.frames"),
    "inputs.variable": ("Reader Variable", "data.variable"),
    "learning.result": ("LearntResult", "learning.learnt"),
    "monitor.result": ("EvidenceTrace MonitorResult", "monitor.summary"),
    "scores.witness": ("Witness", "core.witness"),
    "settings": ("Settings", "data.settings"),
}


class OldModule(ModuleType):
    """Answers for the classes that a module once held, importing them on first use."""

    def __getattr__(self, name: str) -> Any:
        classes, home = MOVED[self.__name__.removeprefix(f"{__package__}.")]
        if name not in classes.split():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__package__}.{home}"), name)


def keep_old_modules() -> None:
    """Let pickle find each old module."""
    for old in MOVED:
        sys.modules.setdefault(f"{__package__}.{old}", OldModule(f"{__package__}.{old}"))
