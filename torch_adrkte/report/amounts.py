"""Estimates with their intervals, in a metric's own units."""

from torch_adrkte.analysis.close_ups import Span
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.report.numerals import number, signed


def confidence(findings: Findings) -> str:
    return f"{100 * (1 - findings.alpha):g}%"


def ordinal(level: float) -> str:
    """A quantile's name."""
    if level == 0.5:
        return "median"
    digits = f"{100 * level:.10g}"
    is_plain = digits[-2:-1] == "1" or "." in digits
    ending = "th" if is_plain else {"1": "st", "2": "nd", "3": "rd"}.get(digits[-1], "th")
    return f"{digits}{ending} percentile"


def spelt(span: Span, factor: float = 1.0) -> list[str]:
    """The estimate and both ends, to the digits that the interval supports."""
    width = span.high - span.low
    scale = 4 * factor * width if 0 < width < float("inf") else None
    return [number(factor * each, scale) for each in span]


def mean_cells(findings: Findings, span: Span) -> tuple[str, str]:
    """An arm's mean and its interval. A rate is in percent."""
    factor, unit = (100, "%") if is_rate(findings) else (1, "")
    estimate, low, high = (each + unit for each in spelt(span, factor))
    return estimate, f"{low} to {high}" if span.low < span.high else "never varied"


def gap_cells(span: Span, is_share: bool) -> tuple[str, str]:
    """A difference and its interval, with signs. That of two shares is in percentage points."""
    estimate, low, high = map(signed, spelt(span, 100 if is_share else 1))
    return estimate + " points" * is_share, f"{low} to {high}"


def lift_cells(lift: Span) -> tuple[str, str]:
    estimate, low, high = (f"{signed(each)}%" for each in spelt(lift, 100))
    return estimate, f"{low} to {high}"


def is_rate(findings: Findings) -> bool:
    return findings.measure.kind == "rate"
