"""What release 0.1.0 pickled names its classes by the modules that held them then."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

# The old module: its classes, and their module now.
MOVED = {
    "assignment": ("Assignment", "data.assignment"),
    "backends.dense": ("Dense", "backends.matvec"),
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
    "monitor.features": ("Features Placing", "core.features"),
    "monitor.learning": ("Forecast Memory Model", "monitor.forecast"),
    "monitor.result": ("EvidenceTrace MonitorResult", "monitor.summary"),
    "monitor.rounds": ("Draws Rounds", "monitor.stretch"),
    "scores.witness": ("Witness", "core.witness"),
    "settings": ("Settings", "data.settings"),
}
RENAMED = {"Features": "FeatureMap", "Rounds": "Stretch"}


class OldModule(ModuleType):
    """Answers for the classes that a module once held, importing them on first use."""

    def __getattr__(self, name: str) -> Any:
        classes, home = MOVED[self.__name__.removeprefix(f"{__package__}.")]
        if name not in classes.split():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        # A class that is gone only carries its fields, to the ``__setstate__`` of its owner.
        module = import_module(f"{__package__}.{home}")
        return getattr(module, RENAMED.get(name, name), SimpleNamespace)


def keep_old_modules() -> None:
    """Let pickle find each old module."""
    for name in (f"{__package__}.{old}" for old in MOVED):
        sys.modules.setdefault(name, OldModule(name)).__spec__ = ModuleSpec(name, None)
