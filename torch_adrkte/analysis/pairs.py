"""Which tests are run on which pairs of a log file's arms, and what they warn of."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from torch_adrkte.analysis.findings import (
    CloseUp,
    Findings,
    by_evidence,
    overlap_doubts,
    rarity_doubts,
)
from torch_adrkte.analysis.measures import Measure, read_measure
from torch_adrkte.analysis.placement import run_on
from torch_adrkte.analysis.suspects import file_faults
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.faults import Fault
from torch_adrkte.data.labels import sorted_labels
from torch_adrkte.data.settings import Settings
from torch_adrkte.devices import public_call
from torch_adrkte.exceptions import ExperimentWarning, InputError, OverlapWarning, PropensityWarning
from torch_adrkte.inference.comparison import Comparison, compare_family, compare_pair
from torch_adrkte.inference.distributions import compare_distributions
from torch_adrkte.inference.means import compare_means
from torch_adrkte.inference.shares import compare_shares
from torch_adrkte.readers import LogFile

MOST_ARMS_FOR_ALL_PAIRS = 200
LEADING_PAIRS = 10
FEATURED_PAIRS = 3
MOST_FAULTS = 5


class Question(NamedTuple):
    """What to compare and how, as the flags of ``adr-kte test`` say it. Arms are as typed."""

    arms: Sequence[str] | None
    control: str | None
    alpha: float
    method: str
    adjustment: str
    backend: str
    device: str
    weighting: str = "unit"


def analyse(log: LogFile, question: Question) -> Findings:
    """Validate the log, test the pairs that were asked for, then look closer at the strongest."""
    arms, control = _chosen_arms(log, question)
    policy, wording, measure = log._policy(), log._wording(), read_measure(log.Y, log.outcome_names)

    @public_call()
    def compute(
        device: str,
    ) -> tuple[Comparison, tuple[list[Fault], list[str]], tuple[CloseUp, ...], int]:
        settings = Settings(
            backend=question.backend, device=device, rounds="shared", weighting=question.weighting
        )
        experiment = read_experiment(measure.tested, log.X, log.A, policy, settings, log.ids)
        experiment = replace(experiment, outcomes=replace(experiment.outcomes, names=measure.names))
        workspace = Workspace(experiment)
        if arms is None:
            comparison = compare_family(workspace, control, question.method, question.adjustment)
        else:
            comparison = compare_pair(workspace, arms, question.method, question.adjustment)
        suspects = file_faults(log, experiment, {arm for pair in comparison for arm in pair.arms})
        return comparison, suspects, *_look_closer(workspace, measure, comparison, question.alpha)

    size = len(log), _count_pairs(log, arms, control), _width(log)
    with wording.errors(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ExperimentWarning)
        found, placement = run_on(question.device, size, compute)
    comparison, (faults, hints), leading, n_featured = found

    doubts = [str(each.message) for each in caught if _is_doubt(each.category)]
    notes = dict.fromkeys(note for close_up in leading for note in _notes(close_up))
    dropped = [note for note in log.notes if log.n_dropped and "dropped" in note]
    return Findings(
        log=log,
        policy=policy,
        comparison=comparison,
        alpha=question.alpha,
        leading=leading,
        featured=leading[:n_featured],
        faults=tuple(faults),
        doubts=(
            *(fault.doubt for fault in faults[:MOST_FAULTS]),
            *dict.fromkeys(doubts),
            *dropped,
            *overlap_doubts(comparison),
            *rarity_doubts(log, comparison),
        ),
        notes=(
            *(note for note in log.notes if note not in dropped),
            *map(wording, notes),
            *hints,
            *placement,
        ),
    )


def _chosen_arms(log: LogFile, question: Question) -> tuple[Sequence[Any] | None, Any]:
    """The one pair to test; or else None, and the control of the family if it has one."""
    if question.arms is not None:
        return [log.find_label(typed, "--arms") for typed in question.arms], None
    control = None if question.control is None else log.find_label(question.control, "--control")
    if len(log.labels) == 2:
        # A matrix's own order of labels must not turn the comparison round.
        first, second = sorted_labels(log.labels)
        return ((first, second) if control == second else (second, first)), None
    if control is None and len(log.labels) > MOST_ARMS_FOR_ALL_PAIRS:
        raise InputError(
            f"The log has {len(log.labels):,} arms, and all pairs are compared for at most "
            f"{MOST_ARMS_FOR_ALL_PAIRS}. Name a --control or two --arms, or check that --action "
            "names the column of arms."
        )
    return None, control


def _count_pairs(log: LogFile, arms: Sequence[Any] | None, control: Any) -> int:
    if arms is not None:
        return 1
    return math.comb(len(log.labels), 2) if control is None else len(log.labels) - 1


def _width(log: LogFile) -> int:
    return sum(math.prod(values.shape[1:]) for values in (log.Y, log.X) if values is not None)


def _look_closer(
    workspace: Workspace, measure: Measure, comparison: Comparison, alpha: float
) -> tuple[tuple[CloseUp, ...], int]:
    """The leading pairs, and how many are featured: all of a few, or else those that differ."""
    pairs = by_evidence(comparison)[:LEADING_PAIRS]
    n_differing = sum(pair.adjusted_pvalue < alpha for pair in pairs)
    n_featured = (
        len(pairs) if len(pairs) <= FEATURED_PAIRS else min(n_differing, FEATURED_PAIRS) or 1
    )
    experiment, level = workspace.experiment, 1 - alpha / len(comparison)
    close_ups = []
    for rank, pair in enumerate(pairs):
        means, effects, shares = None, None, None
        part = workspace.shared_by(pair.arms)
        places = part.experiment.pair(pair.arms)
        if measure.labels is not None:
            shares = compare_shares(measure.in_categories(part), places, level)
        elif experiment.outcomes.width == 1:
            means = compare_means(part, places)
            effects = compare_distributions(part, places, level) if rank < n_featured else None
        assert pair.result is not None
        close_ups.append(CloseUp(pair, pair.result, means, effects, shares))
    return tuple(close_ups), n_featured


def _notes(close_up: CloseUp) -> list[str]:
    results = [close_up.result, close_up.means, close_up.effects]
    # Of a constant outcome, all three would say the same.
    is_constant = close_up.means is not None and close_up.means.standard_error == 0
    return [note for each in results[: 1 if is_constant else 3] if each for note in each.notes]


def _is_doubt(category: type[Warning]) -> bool:
    """Faults and poor overlap are told apart, and deprecations are no concern of the log's."""
    is_told = category in (OverlapWarning, PropensityWarning)
    return issubclass(category, ExperimentWarning | RuntimeWarning) and not is_told
