"""All metrics' findings in one log, with its warnings. Text, JSON and the page read from here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torch_adrkte._version import __version__
from torch_adrkte.analysis.close_ups import CloseUp, Span
from torch_adrkte.analysis.encoding import Encoding
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.analysis.glance import ArmLine
from torch_adrkte.analysis.slices import Slice
from torch_adrkte.data.faults import Fault
from torch_adrkte.inference.comparison import PairComparison
from torch_adrkte.inference.distributions import LEVELS
from torch_adrkte.inference.means import MeanResult
from torch_adrkte.inference.shares import CategoryShares
from torch_adrkte.results import plain
from torch_adrkte.text import counted

Json = dict[str, Any]
ESTIMATES = ("mean_test", "mean_over_all_rounds", "nonzero", "regions", "quantiles", "shares")


@dataclass(frozen=True, eq=False)
class Overview:
    """The analysis of a log."""

    metrics: tuple[Findings, ...]
    faults: tuple[Fault, ...]
    """Why no result can be trusted, if so. The first heads the verdict."""
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    encodings: tuple[Encoding, ...] = field(default=(), kw_only=True)

    @property
    def fullest(self) -> Findings:
        """The metric that speaks for the log: the first of those that dropped the fewest rows."""
        return max(self.metrics, key=lambda each: each.n_rows)

    @property
    def pvalue(self) -> float:
        """Of the test that any arm differs on any metric."""
        return min(each.pvalue for each in self.metrics)

    @property
    def size(self) -> str:
        """What the log has, as in "600 rounds, 2 arms"."""
        log, n_units = self.fullest.log, self.fullest.comparison.n_units
        n_rows = self.fullest.n_rows
        counts = {"round": n_rows} if n_units is None else {"row": n_rows, "unit": n_units}
        counts["arm"] = len(log.labels)
        if len(self.metrics) > 1:
            counts["metric"] = len(self.metrics)
        return ", ".join(counted(count, noun) for noun, count in counts.items())

    def to_dict(self) -> Json:
        """What ``--json`` prints."""
        comparison = self.fullest.comparison
        values = {
            "n_rounds": comparison.n_rounds,
            "n_units": comparison.n_units,
            "reliable": not self.faults,
            "pvalue": self.pvalue,
            "metrics": [*map(_metric, self.metrics)],
            "contrasts": [contrast for each in self.metrics for contrast in _contrasts(each)],
            "n_dropped": max(each.log.n_dropped for each in self.metrics),
            "alpha": self.fullest.alpha,
            "confidence_level": self.fullest.confidence_level,
            "method": comparison.method,
            "adjustment": comparison.adjustment,
            "backend": comparison.backend,
            "approximation": next((x.result.approximation for x in self.fullest.leading), None),
            "encoders": self.encodings,
            "diagnostics": comparison.diagnostics.to_dict(),
            "doubts": self.doubts,
            "notes": self.notes,
            "version": __version__,
        }
        return plain(values)


def _metric(findings: Findings) -> Json:
    return {
        "metric": findings.name,
        "kind": findings.measure.kind,
        "better": {1: "higher", -1: "lower"}.get(findings.better),
        "control": findings.control if findings.names_control else None,
        "pvalue": findings.pvalue,
        "arms": [*map(_arm, findings.standings)],
    }


def _arm(standing: ArmLine) -> Json:
    return {name: getattr(standing, name) for name in ("arm", "mean", "difference", "lift")}


def _contrasts(findings: Findings) -> list[Json]:
    close_ups = {close_up.pair: close_up for close_up in findings.leading}
    return [_contrast(findings, pair, close_ups.get(pair)) for pair in findings.comparison]


def _contrast(findings: Findings, pair: PairComparison, close_up: CloseUp | None) -> Json:
    values = {"metric": findings.name, **pair.to_dict(), "changes": findings.changes(pair)}
    values |= dict.fromkeys((*ESTIMATES, "steady_pvalue", "steady"))
    values |= {"periods": [], "segments": [], "segment_tests": [], "typical": []}
    if close_up is None:
        return values
    values["typical"] = [
        {"arm": each.arm, **findings.log._place(each.row), "cells": each.cells}
        for each in close_up.exhibits
    ]
    means = close_up.means, close_up.overall, close_up.nonzero
    values |= {key: _means(findings, x) for key, x in zip(ESTIMATES, means, strict=False) if x}
    if effects := close_up.effects:
        levels = findings.levels or LEVELS
        quantiles = {"levels": levels, **effects.quantile_differences(levels)._asdict()}
        values.update(regions=effects.regions, quantiles=quantiles)
    if close_up.shares:
        values["shares"] = _shares(close_up.shares)
    if periods := close_up.periods:
        values.update(
            steady_pvalue=findings.adjusted(periods.pvalue), steady=not close_up.is_unsteady
        )
        values["periods"] = [
            {"start": _moment(x.name[0]), "end": _moment(x.name[1]), **_slice(x, findings.span)}
            for x in periods.slices
        ]
    for by in close_up.segments:
        values["segment_tests"].append({"by": by.by, **_pvalues(by)})
        values["segments"] += [
            {"by": by.by, "value": x.name, **_slice(x, findings.segment_span), **_pvalues(x)}
            for x in by.slices
        ]
    return values


def _means(findings: Findings, means: MeanResult) -> Json:
    pvalues = {"pvalue": means.pvalue, "adjusted_pvalue": findings.adjusted(means.pvalue)}
    span = findings.span(means)
    both = [*map(findings.measure.clipped, means.means)]
    return {"means": both, **span._asdict(), **pvalues, "lift": findings.lift(means)}


def _shares(shares: CategoryShares) -> list[Json]:
    return [
        {
            "category": category,
            "shares": [band.estimate[place] for band in shares.shares.values()],
            **{name: curve[place] for name, curve in shares.difference._asdict().items()},
        }
        for place, category in enumerate(shares.categories)
    ]


def _slice(part: Slice, span: Callable[[Slice], Span]) -> Json:
    return {"n_rounds": part.n_rounds, **span(part)._asdict(), "reason": part.reason}


def _pvalues(test: Any) -> Json:
    return {"pvalue": test.pvalue, "adjusted_pvalue": test.adjusted_pvalue}


def _moment(value: Any) -> Any:
    return str(np.datetime_as_string(value, "s")) if isinstance(value, np.datetime64) else value
