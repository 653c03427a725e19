"""How numbers are written in sentences and tables."""

import math
from collections.abc import Callable

SMALLEST_PVALUE = 1e-4


def number(value: float, scale: float | None = None) -> str:
    """``value`` to the place of the third digit of ``scale``, by default of itself."""
    if not math.isfinite(value):
        return "missing" if math.isnan(value) else "unbounded"
    scale = abs(scale or value)
    if value == 0:
        return "0"
    decimals = 2 - math.floor(math.log10(scale))
    if not -10 <= decimals <= 8 or abs(value) >= 1e15:
        digits = 1 + decimals + math.floor(math.log10(abs(value)))
        return f"{value:.{min(max(digits, 1), 16)}g}"
    if value == round(value):
        return f"{value:,.0f}"
    return f"{round(value, max(decimals, 0)) + 0:,.{max(decimals, 0)}f}"


def percent(share: float) -> str:
    """A share, with more digits near 0 and 1, where they are all that differs."""
    distance = 100 * min(abs(share), abs(1 - share))
    decimals = 0 if distance >= 10 or distance < 1e-9 else 1 - math.floor(math.log10(distance))
    return f"{100 * share:.{min(decimals, 4)}f}%"


def points(share: float, rounding: Callable[[float], int]) -> str:
    """A positive bound in percentage points, to two digits, rounded so that it stays a bound."""
    step = 10.0 ** (math.floor(math.log10(100 * share)) - 1)
    return f"{rounding(round(100 * share / step, 9)) * step:g}"


def pvalue(value: float) -> str:
    return f"< {SMALLEST_PVALUE:g}" if value < SMALLEST_PVALUE else f"{value:.3g}"


def p_equals(value: float) -> str:
    return f"p {pvalue(value)}" if value < SMALLEST_PVALUE else f"p = {pvalue(value)}"
