"""The errors and warnings that the package raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from torch_adrkte.messages import message

_NOT_THE_USERS = ("torch_adrkte", "torch", "contextlib")


class InputError(ValueError):
    """An argument or file cannot be analysed. The message names the cause and the fix.

    Attributes
    ----------
    argument : str or None
        The argument at fault, such as ``"Y"`` or ``"ridge"``, if it is one alone.
    row : int or None
        Its first bad row, counted from 0.
    column : str, int or None
        That row's bad column, by header or else by position.
    """

    def __init__(
        self, *args: Any, argument: str | None = None, row: int | None = None, column: Any = None
    ) -> None:
        super().__init__(*args)
        self.argument, self.row, self.column = argument, row, column

    @classmethod
    def _about(cls, argument: str | None, template: str, /, **values: Any) -> "InputError":
        """The error with a :func:`message` that the command can word for a file and its flags."""
        text = message(template, argument=argument, **values)
        return cls(text, argument=argument, row=values.get("row"), column=values.get("column"))


class SupportError(InputError):
    """Too few rounds were spent on an arm for any test to be trusted."""


class ItemError(InputError):
    """One item of a batch cannot be encoded. Its ``row`` counts from the batch's start."""

    def _among(self, argument: str | None, first_row: int) -> InputError:
        """This error, for a batch that starts at ``first_row`` of ``argument``."""
        text = self.args[0]
        values = {name: value for name, value in text.values.items() if name != "argument"}
        return self._about(argument, text.template, **values | {"row": first_row + values["row"]})


class MemoryBudgetError(InputError):
    """The work asked for would need more memory than ``memory_budget`` allows."""


class WriteError(InputError, OSError):
    """A file cannot be written. Code that waits for the system's own error catches this too."""


class BackendError(RuntimeError):
    """A back end that was asked for by name cannot run on this machine."""


class ExperimentWarning(UserWarning):
    """Base class of the package's warnings about a log."""


class OverlapWarning(ExperimentWarning):
    """An arm was so unlikely that a few rounds carry most of the evidence."""


class PropensityWarning(ExperimentWarning):
    """The logged probabilities do not agree with the actions that were drawn."""


class ValidityWarning(ExperimentWarning):
    """A method is being used on a design where its p-value does not hold."""


@contextmanager
def blaming(argument: str, column: Any = None) -> Iterator[None]:
    """Say whose fault an error is, where the code that raises it sees only a part."""
    try:
        yield
    except InputError as error:
        error.argument, error.column = argument, column
        raise


def warn(text: str, category: type[ExperimentWarning]) -> None:
    """Warn at the line of the user's code that called the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)
