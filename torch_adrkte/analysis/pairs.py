"""Run the tests that ``adr-kte test`` reports, and gather what they doubt."""

import argparse
import math
import warnings
from collections.abc import Sequence
from typing import Any

from torch_adrkte.analysis.cautions import overlap_doubts, rarity_doubts
from torch_adrkte.analysis.findings import CloseUp, Findings, by_evidence
from torch_adrkte.analysis.placement import run_on
from torch_adrkte.cli.logs import in_file_terms, policy_of, reword
from torch_adrkte.diagnostics import DISAGREEMENT_LEVEL
from torch_adrkte.exceptions import ExperimentWarning, InputError, OverlapWarning
from torch_adrkte.inference.comparison import Comparison, PairComparison, compare_arms
from torch_adrkte.inference.distributions import distribution_effects
from torch_adrkte.inference.means import mean_test
from torch_adrkte.inference.online import online_kte
from torch_adrkte.inference.split import adr_kte
from torch_adrkte.readers import LogFile

MOST_ARMS_FOR_ALL_PAIRS = 200
LEADING_PAIRS = 10
FEATURED_PAIRS = 3


def analyse(log: LogFile, arguments: argparse.Namespace) -> Findings:
    """Test the pairs that the flags ask for, then look closer at the strongest."""
    arms, control = _chosen_arms(log, arguments)
    policy = policy_of(log)
    rounds = (log.Y, log.X, log.A, policy)

    def compute(device: str) -> tuple[Comparison, tuple[CloseUp, ...], int]:
        if arms is None:
            options = {key: getattr(arguments, key) for key in ("method", "adjustment", "backend")}
            comparison = compare_arms(*rounds, control=control, device=device, **options)
        else:
            comparison = _compare_pair(rounds, arms, arguments, device)
        return comparison, *_look_closer(rounds, comparison, arguments.alpha, device)

    size = len(log), _count_pairs(log, arms, control), _width(log)
    with in_file_terms(log), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ExperimentWarning)
        (comparison, leading, n_featured), placement = run_on(arguments.device, size, compute)

    doubts = [str(each.message) for each in caught if _is_doubt(each.category)]
    notes = dict.fromkeys(note for close_up in leading for note in _notes(close_up))
    dropped = [note for note in log.notes if log.n_dropped and "dropped" in note]
    return Findings(
        log=log,
        policy=policy,
        comparison=comparison,
        alpha=arguments.alpha,
        leading=leading,
        featured=leading[:n_featured],
        is_trusted=comparison.diagnostics.agreement_pvalue > DISAGREEMENT_LEVEL,
        doubts=(
            *(reword(doubt, log) for doubt in dict.fromkeys(doubts)),
            *dropped,
            *overlap_doubts(comparison),
            *rarity_doubts(log, comparison),
        ),
        notes=(
            *(note for note in log.notes if note not in dropped),
            *(reword(note, log) for note in notes),
            *placement,
        ),
    )


def _chosen_arms(log: LogFile, arguments: argparse.Namespace) -> tuple[Sequence[Any] | None, Any]:
    """The one pair to test; or else None, and the control of the family if it has one."""
    if arguments.arms is not None:
        return [log.find_label(typed, "--arms") for typed in arguments.arms], None
    control = None if arguments.control is None else log.find_label(arguments.control, "--control")
    if len(log.labels) == 2:
        # A matrix's own order of labels must not turn the comparison round.
        first, second = sorted(log.labels, key=lambda label: (isinstance(label, str), label))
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


def _compare_pair(
    rounds: tuple[Any, ...], arms: Sequence[Any], arguments: argparse.Namespace, device: str
) -> Comparison:
    """A family of one pair, which needs no adjustment."""
    test: Any = online_kte if arguments.method == "online_kte" else adr_kte
    result = test(*rounds, arms=arms, backend=arguments.backend, device=device)
    counts = {arm.label: arm.count for arm in result.diagnostics.arms}
    pair = PairComparison(
        arms=result.arms,
        counts=(counts[result.arms[0]], counts[result.arms[1]]),
        statistic=result.statistic,
        pvalue=result.pvalue,
        adjusted_pvalue=result.pvalue,
        reason=None,
        result=result,
    )
    return Comparison(
        contrasts=(pair,),
        n_rounds=result.n_rounds,
        method=result.method,
        adjustment=arguments.adjustment,
        backend=result.backend,
        diagnostics=result.diagnostics,
    )


def _look_closer(
    rounds: tuple[Any, ...], comparison: Comparison, alpha: float, device: str
) -> tuple[tuple[CloseUp, ...], int]:
    """The leading pairs, and how many are featured: all of a few, or else those that differ."""
    pairs = by_evidence(comparison)[:LEADING_PAIRS]
    n_differing = sum(pair.adjusted_pvalue < alpha for pair in pairs)
    n_featured = (
        len(pairs) if len(pairs) <= FEATURED_PAIRS else min(n_differing, FEATURED_PAIRS) or 1
    )
    is_scalar, level = rounds[0][0].size == 1, 1 - alpha / len(comparison)
    close_ups = []
    for rank, pair in enumerate(pairs):
        means = mean_test(*rounds, arms=pair.arms, device=device) if is_scalar else None
        effects = None
        if is_scalar and rank < n_featured:
            effects = distribution_effects(
                *rounds, arms=pair.arms, confidence_level=level, device=device
            )
        assert pair.result is not None
        close_ups.append(CloseUp(pair, pair.result, means, effects))
    return tuple(close_ups), n_featured


def _notes(close_up: CloseUp) -> list[str]:
    results = [close_up.result, close_up.means, close_up.effects]
    # Of a constant outcome, all three would say the same.
    is_constant = close_up.means is not None and close_up.means.standard_error == 0
    return [note for each in results[: 1 if is_constant else 3] if each for note in each.notes]


def _is_doubt(category: type[Warning]) -> bool:
    """Poor overlap is told apart, and other libraries' deprecations are no concern of the log's."""
    return (
        issubclass(category, ExperimentWarning | RuntimeWarning) and category is not OverlapWarning
    )
