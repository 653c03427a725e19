"""Warn where a log's policy breaks what a baseline assumes of it."""

import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import sums_before
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.exceptions import InputError, ValidityWarning, warn
from torch_adrkte.ops import History
from torch_adrkte.policies.policy import ReplayablePolicy

ROUNDING = 1e-3
"""Probabilities that differ by less than this on average count as the same."""
ROUGHNESS = 0.25
"""Squared steps between rounds, over twice the variance: near 1 for noise, near 0 for a drift."""


def require_both_probabilities(assignment: Assignment, method: str) -> None:
    """Refuse a log that knows only the probability of the arm drawn, among more than two."""
    if assignment.table is None:
        raise InputError(
            f"{method} needs both arms' probabilities in every round, but pi_matrix holds only the "
            "drawn arm's. Log every arm's probability, or use mean_test or online_kte."
        )


def warn_if_contextual(experiment: Experiment, pair: tuple[int, int]) -> None:
    """Weights that follow pi_t(a | X_t) tilt each arm's mean towards the contexts it is given."""
    assignment = experiment.assignment
    contrast = Contrast.between(assignment, pair)
    if isinstance(assignment.policy, ReplayablePolicy):
        counts = sums_before(contrast.drawn.double())[:, :-1]
        if_context_free = (counts * contrast.probabilities).sum(dim=0)
        is_contextual = _departs(assignment, assignment.policy, pair, if_context_free)
        finding = "The policy depends on the context"
    else:
        steps, variance = contrast.probabilities.diff().square(), contrast.probabilities.var(dim=1)
        is_rough = steps.mean(dim=1) > 2 * ROUGHNESS * variance + ROUNDING**2
        is_contextual = experiment.contexts is not None and bool(is_rough.any())
        finding = "The logged probabilities jump from round to round, as a contextual policy's do"
    if is_contextual:
        warn(
            f"{finding}. aw_aipw weights rounds by their probabilities, so under such a policy its "
            "estimate is biased and its p-value does not hold. Use cadr or mean_test.",
            ValidityWarning,
        )


def warn_if_adaptive(assignment: Assignment, pair: tuple[int, int], method: str) -> None:
    """Logged probabilities alone cannot tell a change of policy from a change of context."""
    if not isinstance(assignment.policy, ReplayablePolicy):
        return
    if_fixed = sums_before(Contrast.between(assignment, pair).in_pair * assignment.chosen)[:-1]
    if _departs(assignment, assignment.policy, pair, if_fixed):
        warn(
            f"The policy changed during the experiment, but {method} assumes independent rounds, "
            "so its p-value may not hold. Use adr_kte or online_kte.",
            ValidityWarning,
        )


def _departs(
    assignment: Assignment, policy: ReplayablePolicy, pair: tuple[int, int], expected: Tensor
) -> bool:
    """Whether, in any round t, the sum of pi_t(A_s | X_s) over the pair's past is not as expected.

    That is the fused op's first sum, for unit differences and no residuals.
    """
    ones = Contrast.between(assignment, pair).in_pair.double()
    zeros = torch.zeros_like(ones)
    history = History(
        action=assignment.actions,
        weight=ones,
        residual=zeros,
        difference=ones,
        gap=zeros,
        pair_weight=zeros,
    )
    replayed = policy._replay(history, pair)[:, 0]
    return bool(((replayed - expected).abs() > ROUNDING * (1 + sums_before(ones)[:-1])).any())
