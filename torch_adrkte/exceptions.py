"""The errors and warnings that the package raises."""

import sys
import warnings
from types import FrameType

_NOT_THE_USERS = ("torch_adrkte", "torch", "contextlib")


class InputError(ValueError):
    """An argument or file cannot be analysed. The message names the cause and the mend."""


class SupportError(InputError):
    """Too few rounds were spent on an arm for any test to be trusted."""


class MemoryBudgetError(InputError):
    """The work asked for would need more memory than ``memory_budget`` allows."""


class BackendError(RuntimeError):
    """A back end that was asked for by name cannot run on this machine."""


class ExperimentWarning(UserWarning):
    """Base class of the doubts that the package has about a log."""


class OverlapWarning(ExperimentWarning):
    """An arm was so unlikely that a few rounds carry most of the evidence."""


class PropensityWarning(ExperimentWarning):
    """The logged probabilities do not agree with the actions that were drawn."""


class ValidityWarning(ExperimentWarning):
    """A method is being used on a design where its p-value does not hold."""


def warn(message: str, category: type[ExperimentWarning]) -> None:
    """Warn at the line of the user's code that called the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
