"""The statistics of a pair that surely moved: its mean, its percentiles and its shares."""

import math
from typing import NamedTuple

import torch

from torch_adrkte.analysis.close_ups import CloseUp, Span
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.report.amounts import gap_cells, is_rate, lift_cells, ordinal
from torch_adrkte.report.numerals import number, percent, signed
from torch_adrkte.report.places import surest_event
from torch_adrkte.text import all_quoted, quoted

LEVELS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)


class Move(NamedTuple):
    """One statistic's change from the second arm to the first."""

    what: str
    span: Span
    is_share: bool = False
    aside: str = ""
    """Its relative size, or both arms' values."""
    is_metric: bool = True
    """False for a share of some outcomes, which can rise while the metric falls."""
    level: float = math.nan
    ratio: float = 0.0
    """Of a percentile: its level, and its change over the second arm's value."""

    @property
    def phrase(self) -> str:
        verb, size = (
            "raises" if self.span.sign > 0 else "lowers",
            gap_cells(self.span, self.is_share),
        )
        return f"{verb} {self.what} by {size[0].lstrip('+-')}" + f" ({self.aside})" * bool(
            self.aside
        )

    @property
    def interval(self) -> str:
        return gap_cells(self.span, self.is_share)[1]


def subject(findings: Findings) -> str:
    """What was measured, as it follows "the distribution of"."""
    return all_quoted(findings.log._subjects, limit=4)


def mean_name(findings: Findings) -> str:
    return f"the {'rate' if is_rate(findings) else 'mean'} of {subject(findings)}"


def mean_move(findings: Findings, means: MeanResult) -> Move:
    lift = findings.lift(means)
    aside = lift_cells(lift)[0] if lift else ""
    return Move(mean_name(findings), findings.span(means), is_rate(findings), aside)


def percentile_moves(findings: Findings, close_up: CloseUp) -> list[Move]:
    """The surest size is first."""
    if (effects := close_up.effects) is None or findings.measure.kind in ("rate", "few values"):
        return []
    levels, moves = findings.levels or LEVELS, []
    bases = effects.quantiles(levels)[effects.arms[1]].estimate.tolist()
    spans = map(Span._make, torch.stack(effects.quantile_differences(levels)).T.tolist())
    for level, base, span in zip(levels, bases, spans, strict=True):
        if span.sign and math.isfinite(span.high - span.low):
            ratio = span.estimate / base if base > 0 and findings.measure.has_lifts else 0.0
            aside = f"{signed(number(100 * ratio, 1000 * ratio))}%" if ratio else ""
            what = f"the {ordinal(level)} of {subject(findings)}"
            moves.append(Move(what, span, aside=aside, level=level, ratio=ratio))
    return sorted(moves, key=lambda move: -max(move.span.low, -move.span.high))


def share_moves(findings: Findings, close_up: CloseUp) -> list[Move]:
    """The share above 0, or that of the category which surely moved the most."""
    name = subject(findings)
    if close_up.nonzero is not None:
        what, span, aside = f"how often {name} is above 0", findings.span(close_up.nonzero), ""
    elif (shares := close_up.shares) is not None:
        place = int(torch.maximum(shares.difference.low, -shares.difference.high).argmax())
        what = f"the share of {quoted(shares.categories[place])} in {name}"
        span = Span(*(float(curve[place]) for curve in shares.difference))
        new, old = (float(band.estimate[place]) for band in shares.shares.values())
        aside = f"from {percent(old, new)} to {percent(new, old)}"
    else:
        return []
    return [Move(what, span, True, aside, is_metric=False)] if span.sign else []


def region_moves(findings: Findings, close_up: CloseUp) -> list[Move]:
    """The share beyond the value at which the bands part the most."""
    if close_up.effects is None or not close_up.effects.regions:
        return []
    event, span = surest_event(close_up.effects)
    return [Move(f"how often {subject(findings)} is {event}", span, True, is_metric=False)]
