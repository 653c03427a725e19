"""Checks of single options, for every public function and class."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from torch_adrkte.exceptions import InputError


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        _refuse(value, name, f"one of {', '.join(map(repr, choices))}")


def check_count(value: Any, name: str, minimum: int = 1) -> None:
    """Refuse anything but a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        _refuse(value, name, f"a whole number of at least {minimum}")


def check_number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> None:
    """Refuse anything but a finite number from ``low`` to ``high``."""
    if not (math.isfinite(_real(value)) and low <= _real(value) <= high):
        _refuse(value, name, f"a finite number in [{low:g}, {high:g}]")


def check_positive(value: Any, name: str) -> float:
    """Refuse anything but a finite number above zero, and return it as a float."""
    if not 0 < _real(value) < math.inf:
        _refuse(value, name, "a positive, finite number")
    return float(value)


def check_fraction(value: Any, name: str, low: float = 0) -> None:
    """Refuse a level or probability that is not strictly between ``low`` and 1."""
    if not low < _real(value) < 1:
        _refuse(value, name, f"strictly between {low:g} and 1")


def read_rng(rng: Any) -> np.random.Generator:
    """The generator that an ``rng`` argument stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        _refuse(rng, "rng", "a seed, from 0 up, or a NumPy Generator")


def _real(value: Any) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _refuse(value: Any, name: str, wanted: str) -> NoReturn:
    raise InputError(f"{name} must be {wanted}, not {value!r}.", argument=name.partition("[")[0])
