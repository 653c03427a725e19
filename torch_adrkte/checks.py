"""Checks on the settings of environments, agents and studies."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from torch_adrkte.exceptions import InputError


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, ends: bool = True
) -> None:
    """Refuse anything but a finite number from ``low`` to ``high``, with or without the ends."""
    number = float(value) if isinstance(value, Real) else math.nan
    if not (math.isfinite(number) and (low <= number <= high if ends else low < number < high)):
        interval = f"[{low:g}, {high:g}]" if ends else f"({low:g}, {high:g})"
        raise InputError(f"{name} is {value!r}. Give a finite number in {interval}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(map(repr, choices))}.")
