"""How numbers, arms and lists are written in sentences and tables."""

import math
from collections.abc import Callable, Sequence

from torch_adrkte.text import shorten

SMALLEST_PVALUE = 1e-4


def number(value: float, scale: float | None = None) -> str:
    """``value`` to the place of the third digit of ``scale``, by default of itself."""
    if math.isinf(value):
        return "unbounded"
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


def quoted(label: object) -> str:
    """A label or a column's name. Quotes show where a user's text starts and ends."""
    return f"'{shorten(label, 80)}'" if isinstance(label, str) else str(label)


def versus(arms: Sequence[object]) -> str:
    return f"arm {quoted(arms[0])} against arm {quoted(arms[1])}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listing(items: Sequence[str], limit: int = 8) -> str:
    """Items as "a, b and c", cut short where there are many."""
    if len(items) > limit:
        items = [*items[: limit - 1], f"{len(items) - limit + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
