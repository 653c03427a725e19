"""Which tests are run on which metrics and pairs of arms, under one adjustment."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from torch_adrkte.analysis.close_ups import CloseUp, Lens
from torch_adrkte.analysis.doubts import metric_doubts, overlap_doubts, untested_doubts
from torch_adrkte.analysis.encoding import Encoders
from torch_adrkte.analysis.events import Events, count_events, usual_outcome
from torch_adrkte.analysis.findings import Findings, by_evidence
from torch_adrkte.analysis.glance import find_standings
from torch_adrkte.analysis.measures import fit_measure
from torch_adrkte.analysis.overview import Overview
from torch_adrkte.analysis.placement import run_on
from torch_adrkte.analysis.question import Pairing, Question, choose_family, preferences
from torch_adrkte.analysis.suspects import file_faults
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.faults import Fault
from torch_adrkte.data.settings import Settings
from torch_adrkte.devices import DEFAULT_MEMORY_BUDGET, public_call
from torch_adrkte.exceptions import ExperimentWarning, InputError, OverlapWarning, PropensityWarning
from torch_adrkte.inference.comparison import (
    Comparison,
    PairComparison,
    adjust,
    compare_family,
    compare_pair,
)
from torch_adrkte.readers import LogFile
from torch_adrkte.text import all_quoted, quoted

LEADING_PAIRS, MOST_PAIRS = 10, 50
"""The first get estimates. So do more, if there are segments or if they may differ."""
FEATURED_PAIRS = 3
MOST_FAULTS = 5
SEGMENTS_SHARE = 0.25
"""Of the level, if there are segments. The tests of whole distributions keep the rest."""


class Tested(NamedTuple):
    """One metric, before the adjustment over all."""

    lens: Lens
    comparison: Comparison
    leading: list[CloseUp]
    faults: list[Fault]
    hints: list[str]
    events: Events | None


Examiner = Callable[[LogFile, Pairing, Question, Settings, int], Tested]


def analyse(
    logs: Sequence[LogFile],
    question: Question,
    examine: Examiner | None = None,
    n_rows: int | None = None,
) -> Overview:
    """Test each metric's log, adjust all p-values at once, then look closer at the strongest.

    The logs may be samples of ``n_rows`` rows, which ``examine`` tests in their place.
    """
    better, families = preferences(logs, question), [choose_family(log, question) for log in logs]
    n_tests = sum(each.size(len(log.labels)) for each, log in zip(families, logs, strict=True))

    @public_call()
    def compute(device: str) -> tuple[list[Tested], list[Findings]]:
        settings = Settings(
            approximation=question.approximation,
            backend=question.backend,
            memory_budget=question.memory_budget or DEFAULT_MEMORY_BUDGET,
            device=device,
            rounds="shared",
            weighting=question.weighting,
        )
        cases = zip(logs, families, strict=True)
        tested = []
        for log, family in cases:
            with _naming(log, logs):
                tested.append((examine or _test)(log, family, question, settings, n_tests))
        tested = _adjusted(tested, question.adjustment)
        found = zip(tested, families, better, strict=True)
        return tested, [_findings(*each, question, n_tests) for each in found]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ExperimentWarning)
        logs = [*map(encoders := Encoders(question.device), logs)]
        size = n_rows or len(logs[0]), n_tests, max(map(_width, logs))
        (tested, metrics), placement = run_on(question.device, size, compute)

    logs = [each.log for each in metrics]
    faults = list({fault.doubt: fault for each in tested for fault in each.faults}.values())
    doubts = [fault.doubt for fault in faults[:MOST_FAULTS]]
    doubts += [str(each.message) for each in caught if _is_doubt(each.category)]
    doubts += [note for log in logs for note in log.notes if log.n_dropped and "dropped" in note]
    doubts += [doubt for each in metrics for doubt in overlap_doubts(each.comparison)]
    doubts += [doubt for each in metrics for doubt in metric_doubts(each)]
    fullest = max(metrics, key=lambda each: each.n_rows)
    doubts += [doubt for each in metrics for doubt in untested_doubts(each, fullest)]
    notes = [note for log in logs for note in log.notes if note not in doubts]
    notes += [*encoders.notes, *(note for each in metrics for note in _notes(each))]
    notes += [*(hint for each in tested for hint in each.hints), *placement]
    said = (tuple(dict.fromkeys(each)) for each in (doubts, notes))
    return Overview(tuple(metrics), tuple(faults), *said, encodings=(*encoders.used.values(),))


@contextmanager
def _naming(log: LogFile, logs: Sequence[LogFile]) -> Iterator[None]:
    """Say whose error it is, if this metric's blanks left it other rows than the rest have."""
    try:
        yield
    except InputError as error:
        if len(log) < max(map(len, logs)):
            error.args = (f"In the rows that have {all_quoted(log._subjects)}: {error}",)
        raise


def _test(
    log: LogFile, family: Pairing, question: Question, settings: Settings, n_tests: int
) -> Tested:
    measure = fit_measure(log.Y, log._features or log.outcome_names)(log.Y)
    how = question.method, question.adjustment
    with log._wording().errors():
        experiment = read_experiment(measure.tested, log.X, log.A, log._policy(), settings, log.ids)
        experiment = replace(experiment, outcomes=replace(experiment.outcomes, names=measure.names))
        lens = Lens(Workspace(experiment), log, measure, question.alpha / n_tests)
        if family.pair is None:
            comparison = compare_family(lens.workspace, family.control, *how)
        else:
            comparison = compare_pair(lens.workspace, family.pair, *how)
        suspects = file_faults(log, experiment, {arm for pair in comparison for arm in pair.arms})
        pairs = by_evidence(comparison)
        leading = lens.close_ups(pairs[: count_leading(pairs, log, question.alpha)])
    usual = usual_outcome(log)
    events = None if usual is None else Events.of(usual, log.labels, count_events(log, usual))
    return Tested(lens, comparison, leading, *suspects, events)


def count_leading(pairs: Sequence[PairComparison], log: LogFile, alpha: float) -> int:
    """How many of the tested pairs get estimates."""
    count = len(pairs) if log._segments else sum(each.pvalue < alpha for each in pairs)
    return min(max(count, LEADING_PAIRS), MOST_PAIRS)


def _adjusted(tested: list[Tested], adjustment: str) -> list[Tested]:
    """One family: every metric's pairs, and every pair's segments, looked at or not."""
    whole = [pair.pvalue for each in tested for pair in each.comparison]
    breakdowns = [by for each in tested for close_up in each.leading for by in close_up.segments]
    parts = [each.pvalue for by in breakdowns for each in by.tests]
    parts += [1.0] * (sum(map(_count_segment_tests, tested)) - len(parts))
    weight = SEGMENTS_SHARE / (1 - SEGMENTS_SHARE) * len(whole) / max(len(parts), 1)
    adjusted = adjust(whole + parts, adjustment, [1.0] * len(whole) + [weight] * len(parts))
    of_whole, of_parts = iter(adjusted[: len(whole)]), iter(adjusted[len(whole) :])

    def metric(each: Tested) -> Tested:
        pairs = {x.arms: replace(x, adjusted_pvalue=next(of_whole)) for x in each.comparison}
        leading = [
            replace(
                x,
                pair=pairs[x.pair.arms],
                segments=tuple(by.adjusted(of_parts) for by in x.segments),
            )
            for x in each.leading
        ]
        comparison = replace(each.comparison, contrasts=tuple(pairs.values()))
        return each._replace(comparison=comparison, leading=leading)

    return [*map(metric, tested)]


def _count_segment_tests(tested: Tested) -> int:
    per_pair = sum(len(each.categories) + 1 for each in tested.lens.log._segments.values())
    return per_pair * len(tested.comparison) * tested.lens.has_means


def _findings(
    tested: Tested, family: Pairing, better: int, question: Question, n_tests: int
) -> Findings:
    """Pairs are featured if they are few, or else if they differ. Those get their bands."""
    lens, leading = tested.lens, tested.leading
    n_featured = len(leading)
    if n_featured > FEATURED_PAIRS:
        n_differing = sum(each.pair.adjusted_pvalue < question.alpha for each in leading)
        n_featured = min(n_differing, FEATURED_PAIRS + (family.control is not None)) or 1
    n_banded = len(leading) if question.quantiles else n_featured
    with lens.log._wording().errors():
        leading = [*map(lens.with_bands, leading[:n_banded]), *leading[n_banded:]]
        for place, each in enumerate(leading[:n_featured]):
            if each.pair.adjusted_pvalue < question.alpha:
                leading[place] = lens.with_exhibits(each)
        standings = find_standings(lens, tested.comparison, leading, family.control)
    return Findings(
        log=lens.log,
        measure=lens.measure,
        comparison=tested.comparison,
        control=family.control,
        names_control=question.control is not None or question.arms is not None,
        alpha=question.alpha,
        n_tests=n_tests,
        better=better,
        levels=tuple(map(float, question.quantiles or ())),
        leading=tuple(leading),
        featured=tuple(leading[:n_featured]),
        standings=standings,
        events=tested.events,
    )


def _width(log: LogFile) -> int:
    return sum(math.prod(values.shape[1:]) for values in (log.Y, log.X) if values is not None)


def _notes(findings: Findings) -> Iterator[str]:
    wording = findings.log._wording()
    name, has_means = quoted(findings.name), any(each.means for each in findings.leading)
    if (findings.log._segments or findings.levels) and findings.leading and not has_means:
        yield f"{name} is not one number in every row, so it has no segments and no percentiles."
    elif findings.log._segments and len(findings.leading) < len(findings.tested):
        yield f"Only the {MOST_PAIRS} strongest pairs of arms were broken down by segment."
    for close_up in findings.leading:
        results = [close_up.result, close_up.means, close_up.effects]
        # Of a constant outcome, all three would say the same.
        is_constant = close_up.means is not None and close_up.means.standard_error == 0
        for result in filter(None, results[: 1 if is_constant else 3]):
            yield from map(wording, result.notes)
        for level in findings.unbounded_levels(close_up):
            yield (
                f"The log has too few rounds to bound the {100 * level:.10g}% quantile of "
                f"{quoted(findings.name)}, so its estimate means little."
            )


def _is_doubt(category: type[Warning]) -> bool:
    """Faults and poor overlap are told apart, and deprecations are no concern of the log's."""
    is_told = category in (OverlapWarning, PropensityWarning)
    return issubclass(category, ExperimentWarning | RuntimeWarning) and not is_told
