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


def signed(text: str) -> str:
    """A number's spelling, with a plus if it is positive."""
    return f"+{text}" if text[0].isdigit() and text.strip("0.%") else text


def percent(share: float, beside: float | None = None) -> str:
    """A share, with more digits near 0 and 1, and enough to show its gap from one ``beside`` it."""
    gap = 1.0 if beside is None else 3 * abs(share - beside)
    nearest = [abs(end) for x in (share, beside) if x is not None for end in (x, 1 - x)]
    distance = 100 * min((each for each in (*nearest, gap) if each > 1e-11), default=1.0)
    return f"{100 * share:.{min(max(1 - math.floor(math.log10(distance)), 0), 4)}f}%"


def against(first: float, second: float) -> str:
    """Two shares."""
    return f"{percent(first, second)} against {percent(second, first)}"


def points(share: float, rounding: Callable[[float], int]) -> str:
    """A positive bound in percentage points, to two digits, rounded so that it stays a bound."""
    step = 10.0 ** (math.floor(math.log10(100 * share)) - 1)
    return f"{rounding(round(100 * share / step, 9)) * step:g}"


def pvalue(value: float) -> str:
    return f"< {SMALLEST_PVALUE:g}" if value < SMALLEST_PVALUE else f"{value:.3g}"


def p_equals(value: float) -> str:
    return f"p {pvalue(value)}" if value < SMALLEST_PVALUE else f"p = {pvalue(value)}"
