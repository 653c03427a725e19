"""Kernel tests for distributional treatment effects in adaptive experiments.

Names are imported on first use, so that the command line can answer ``--help`` without torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torch_adrkte._moved import keep_old_modules
from torch_adrkte._version import __version__
from torch_adrkte.exceptions import (
    BackendError,
    ExperimentWarning,
    InputError,
    MemoryBudgetError,
    OverlapWarning,
    PropensityWarning,
    SupportError,
    ValidityWarning,
)

if TYPE_CHECKING:
    from torch_adrkte import baselines, encoders, kernels, plots, policies, simulate, studies
    from torch_adrkte.diagnostics import Diagnostics, diagnose
    from torch_adrkte.inference.comparison import Comparison, compare_arms
    from torch_adrkte.inference.distributions import DistributionEffects, distribution_effects
    from torch_adrkte.inference.kte_result import KTEResult
    from torch_adrkte.inference.means import MeanResult, mean_test
    from torch_adrkte.inference.omnibus import OmnibusResult, omnibus_kte
    from torch_adrkte.inference.online import online_kte
    from torch_adrkte.inference.shares import CategoryShares, category_shares
    from torch_adrkte.inference.split import adr_kte
    from torch_adrkte.learning import LearntResult, learnt_kte
    from torch_adrkte.monitor import Monitor
    from torch_adrkte.nn import ADRKTE, KTEMetric
    from torch_adrkte.scorecard import Scorecard, analyze

keep_old_modules()

_SUBMODULES = ("baselines", "encoders", "kernels", "plots", "policies", "simulate", "studies")
_EXPORTS = {
    "diagnostics": ("Diagnostics", "diagnose"),
    "inference.comparison": ("Comparison", "compare_arms"),
    "inference.distributions": ("DistributionEffects", "distribution_effects"),
    "inference.kte_result": ("KTEResult",),
    "inference.means": ("MeanResult", "mean_test"),
    "inference.omnibus": ("OmnibusResult", "omnibus_kte"),
    "inference.online": ("online_kte",),
    "inference.shares": ("CategoryShares", "category_shares"),
    "inference.split": ("adr_kte",),
    "learning": ("LearntResult", "learnt_kte"),
    "monitor": ("Monitor",),
    "nn": ("ADRKTE", "KTEMetric"),
    "scorecard": ("Scorecard", "analyze"),
}
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names}

__all__ = [
    "ADRKTE",
    "BackendError",
    "CategoryShares",
    "Comparison",
    "Diagnostics",
    "DistributionEffects",
    "ExperimentWarning",
    "InputError",
    "KTEMetric",
    "KTEResult",
    "LearntResult",
    "MeanResult",
    "MemoryBudgetError",
    "Monitor",
    "OmnibusResult",
    "OverlapWarning",
    "PropensityWarning",
    "Scorecard",
    "SupportError",
    "ValidityWarning",
    "__version__",
    "adr_kte",
    "analyze",
    "baselines",
    "category_shares",
    "compare_arms",
    "diagnose",
    "distribution_effects",
    "encoders",
    "kernels",
    "learnt_kte",
    "mean_test",
    "omnibus_kte",
    "online_kte",
    "plots",
    "policies",
    "simulate",
    "studies",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
