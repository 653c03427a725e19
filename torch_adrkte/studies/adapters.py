"""Turn a function of ``(Y, X, A, pi_matrix)`` into a test of a simulated log."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from torch_adrkte.checks import check_choice
from torch_adrkte.exceptions import InputError
from torch_adrkte.simulate import Log

ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
PROBABILITIES = ("policy", "matrix", "logged", "chosen")


def on_log(
    function: Callable[..., Any], *, probabilities: str = "policy", **options: Any
) -> Callable[[Log], Any]:
    """Make a study's test from one that takes ``(Y, X, A, pi_matrix)``.

    Parameters
    ----------
    function : callable
        Such as ``adr_kte``, ``online_kte`` or a baseline.
    probabilities : {"policy", "matrix", "logged", "chosen"}
        What it is told of the agent: the whole policy in compact form, the same as a dense
        matrix, each round's logged probabilities, or only that of the arm drawn.
    **options
        Passed on to ``function``.
    """
    check_choice(probabilities, "probabilities", PROBABILITIES)
    return _OnLog(partial(function, **options), probabilities)


@dataclass(frozen=True)
class _OnLog:
    function: Callable[..., Any]
    probabilities: str

    def __call__(self, log: Log, **options: Any) -> Any:
        return self.function(log.Y, log.X, log.A, self._policy(log), **options)

    def _policy(self, log: Log) -> Any:
        if self.probabilities == "policy":
            return log.policy()
        # Imported here so that a study of NumPy tests does not load torch in every worker.
        from torch_adrkte import policies

        labels = range(log.n_arms)
        if self.probabilities == "matrix":
            return policies.Matrix(log.pi_matrix(), labels=labels)
        if self.probabilities == "logged":
            return policies.Logged(log.propensity, labels=labels)
        return policies.Chosen(log.chosen_propensity, labels=labels)


@dataclass(frozen=True)
class PreparedTest:
    """A test of a log, and whether the study must seed it."""

    call: Callable[..., Any]
    takes_rng: bool


def prepare(name: str, test: Callable[..., Any]) -> PreparedTest:
    """Tell from its signature whether ``test`` takes a log or four arrays, and an ``rng``."""
    if not callable(test):
        raise InputError(f"tests[{name!r}] is {test!r}. Give a function, such as adr_kte.")
    function = test.function if isinstance(test, _OnLog) else test
    parameters = inspect.signature(function).parameters
    required = [
        parameter
        for parameter in parameters.values()
        if parameter.default is parameter.empty
        and parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        and parameter.name != "rng"
    ]
    if len(required) > 1 and not isinstance(test, _OnLog):
        test = on_log(test)
    is_seeded = isinstance(function, partial) and "rng" in function.keywords
    return PreparedTest(test, "rng" in parameters and not is_seeded)


def identify(test: object) -> str:
    """A function's name and options, the same in every process, for a checkpoint to compare."""
    if isinstance(test, _OnLog):
        return f"{identify(test.function)} on {test.probabilities}"
    if isinstance(test, partial):
        options = [f"{key}={identify(value)}" for key, value in sorted(test.keywords.items())]
        return f"{identify(test.func)}({', '.join([*map(identify, test.args), *options])})"
    return getattr(test, "__name__", None) or ADDRESS.sub("", repr(test))
