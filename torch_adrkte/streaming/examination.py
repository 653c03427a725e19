"""One metric of a long log, from its chapters to its tested pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from torch_adrkte.analysis.events import usual_outcome
from torch_adrkte.analysis.findings import by_evidence
from torch_adrkte.analysis.measures import fit_measure
from torch_adrkte.analysis.pairs import Tested, count_leading
from torch_adrkte.analysis.question import Pairing, Question
from torch_adrkte.data.availability import FEWEST_SHARED, too_few_shared
from torch_adrkte.data.experiment import ALWAYS_OFFERED, SHARED
from torch_adrkte.data.labels import Label, find_pair
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.vetting import Diagnostics, vet_pair
from torch_adrkte.exceptions import SupportError
from torch_adrkte.inference.comparison import (
    Pair,
    PairComparison,
    adjusted_family,
    family_of,
    pair_line,
    untestable,
)
from torch_adrkte.process import full_precision
from torch_adrkte.readers import LogFile
from torch_adrkte.results import CONSTANT
from torch_adrkte.streaming.auditing import Audited, audit_log, concerning
from torch_adrkte.streaming.chapter_passes import Door, Passes
from torch_adrkte.streaming.chapters import Chapter
from torch_adrkte.streaming.long_lens import LongLens
from torch_adrkte.streaming.relay import relay_tests
from torch_adrkte.text import all_quoted, sentence
from torch_adrkte.workers import Workers

THIN = (
    "Arms {} were compared on {:,} of the {:,} rows in which both could be drawn. The others lie "
    f"in chapters with fewer than {FEWEST_SHARED} such rows."
)


def examine_chapters(
    chapters: Mapping[tuple[str, ...], list[Chapter]],
    workers: Workers,
    sample: LogFile,
    family: Pairing,
    question: Question,
    settings: Settings,
    n_tests: int,
) -> Tested:
    """Check, test and describe a metric. ``chapters`` go by the names of each one's columns."""
    names, settings = sample.outcome_names, replace(settings, approximation="low_rank")
    settled = chapters[names][0].reading.settled
    assert settled is not None
    reread = fit_measure(sample.Y, names, settled.categories.get(names[0], ()))
    passes = Passes(chapters[names], sample, reread(sample.Y), Door(reread, settings), workers)
    experiment, usual = passes.workspace.experiment, usual_outcome(sample)
    labels = experiment.assignment.labels
    pairs = [find_pair(family.pair, labels)] if family.pair else family_of(labels, family.control)

    audited = audit_log(passes, pairs, usual)
    with full_precision(experiment.device), sample._wording().errors():
        lines = _compare(passes, audited, pairs, is_named=family.pair is not None)
    comparison = adjusted_family(lines, experiment, question.method, question.adjustment)
    comparison = replace(comparison, n_rounds=audited.n_rounds, diagnostics=audited.diagnostics)

    alpha = question.alpha / n_tests
    lens = LongLens(passes.workspace, audited.log, passes.measure, alpha, passes, usual)
    tested = by_evidence(comparison)
    leading = lens.close_ups(tested[: count_leading(tested, sample, question.alpha)])
    faults = concerning(audited, {arm for pair in pairs for arm in pair})
    return Tested(lens, comparison, leading, faults, audited.hints, audited.events)


def _compare(
    passes: Passes, audited: Audited, pairs: list[Pair], is_named: bool
) -> list[PairComparison]:
    """A pair that ``is_named`` alone is tested on few draws too, or else refused."""
    experiment, whole = passes.workspace.experiment, audited.diagnostics
    supports: dict[Pair, Diagnostics] = {}
    reasons = {pair: _too_few(experiment.arms(pair), audited.n_shared[pair]) for pair in pairs}
    for pair, sums in audited.by_pair.items():
        own = sums.arms(experiment.assignment.labels, whole.chosen_only)
        supports[pair] = whole if own == whole.arms else replace(whole, arms=own)
        reasons[pair] = untestable(supports[pair], [pair])[pair]
        if is_named and all(own[arm].count for arm in pair):
            vet_pair(supports[pair], pair)
            reasons[pair] = ""
    if is_named and reasons[pairs[0]]:
        raise SupportError(f"{sentence(reasons[pairs[0]])}.")

    lengths = {pair: audited.by_pair[pair].n_rounds for pair in pairs if not reasons[pair]}
    results, lines = relay_tests(passes, lengths), []
    for pair in pairs:
        arms, result = experiment.arms(pair), results.get(pair)
        n_rounds = audited.by_pair[pair].n_rounds if pair in supports else 0
        if result is not None:
            notes = [ALWAYS_OFFERED] * whole.chosen_only + [CONSTANT] * (CONSTANT in result.notes)
            if n_rounds < (n_shared := audited.n_shared[pair]):
                notes.append(THIN.format(all_quoted(arms), n_rounds, n_shared))
            elif n_rounds < audited.n_rounds:
                notes.append(SHARED.format(all_quoted(arms), n_rounds, audited.n_rounds))
            result = replace(result, n_rounds=n_rounds, diagnostics=supports[pair], notes=(*notes,))
        first, second = (supports[pair].arms[arm].count if n_rounds else 0 for arm in pair)
        lines.append(pair_line(arms, (first, second), n_rounds, reasons[pair], result))
    return lines


def _too_few(arms: Sequence[Label], n_shared: int) -> str:
    """Why two arms cannot be compared, if no chapter has enough rounds with both on offer."""
    if n_shared < FEWEST_SHARED:
        return too_few_shared(arms, n_shared)
    return (
        f"arms {all_quoted(arms)} share {n_shared:,} rounds, but no chapter has the "
        f"{FEWEST_SHARED} that are needed; save those rounds as a log of their own"
    )
