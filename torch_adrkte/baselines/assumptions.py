"""What the baselines assume of a policy, and probabilities for those that may estimate them."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.baselines.nuisances import context_table, fresh_copy
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import sums_before
from torch_adrkte.data.actions import read_actions
from torch_adrkte.data.assignment import Assignment, read_assignment
from torch_adrkte.data.experiment import Experiment, read_experiment
from torch_adrkte.data.rows import count_rows, first_row
from torch_adrkte.data.settings import Settings
from torch_adrkte.exceptions import InputError, SupportError, ValidityWarning, warn
from torch_adrkte.ops import History
from torch_adrkte.policies import Logged
from torch_adrkte.policies.policy import ReplayablePolicy
from torch_adrkte.text import quoted

ROUNDING = 1e-3
"""Probabilities that differ by less than this on average count as the same."""
ROUGHNESS = 0.25
"""Squared steps between rounds, over twice the variance: near 1 for noise, near 0 for a drift."""
FOLDS = 5
FITTED = f"The probabilities come from the classifier, cross-fitted in {FOLDS} folds."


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


def read_sample(
    log: tuple[Any, ...], arms: Any, classifier: Any, settings: Settings, method: str
) -> tuple[Experiment, tuple[int, int]]:
    """Validate a log and its pair. A classifier's probabilities replace ``pi_matrix``."""
    Y, X, A, pi_matrix = log
    if classifier is not None:
        experiment = _with_fitted_probabilities(Y, X, A, classifier, settings)
    elif pi_matrix is None:
        raise InputError(
            "pi_matrix is None. Pass the probabilities that the arms were drawn with, or a "
            "classifier to estimate them, such as LogisticRegression()."
        )
    else:
        experiment = read_experiment(Y, X, A, pi_matrix, settings)
    pair = experiment.vetted_pair(arms)
    warn_if_adaptive(experiment.assignment, pair, method)
    return experiment, pair


def _with_fitted_probabilities(
    Y: Any, X: Any, A: Any, classifier: Any, settings: Settings
) -> Experiment:
    """Each round's probabilities come from the other folds: in sample, a forest would say 1."""
    from sklearn.model_selection import cross_val_predict

    model = fresh_copy(classifier, "classifier", "predict_proba")
    n_rounds = count_rows(A, "A")
    n_arms = len(read_actions(A)[1]) if n_rounds else 1
    uniform = Logged(torch.full((n_rounds, n_arms), 1 / n_arms, dtype=torch.float64, device="cpu"))
    experiment = read_experiment(Y, X, A, uniform, settings)
    assignment = experiment.assignment
    for label, count in zip(assignment.labels, assignment.counts, strict=True):
        if count < FOLDS:
            raise SupportError(
                f"A holds arm {quoted(label)} in {count} rounds, too few to fit classifier in "
                f"{FOLDS} folds. Pass the probabilities as pi_matrix, or collect more rounds."
            )
    contexts, actions = context_table(experiment, "classifier"), assignment.actions.cpu().numpy()
    fitted = cross_val_predict(model, contexts, actions, cv=FOLDS, method="predict_proba")
    probabilities = torch.as_tensor(fitted)
    if (row := first_row(~(probabilities > 0))) is not None:
        raise SupportError._about(
            "classifier",
            "{argument} gives an arm probability 0{at_row}, which cannot be weighted (no "
            "positivity). Regularize it, or wrap it in CalibratedClassifierCV.",
            row=row,
        )
    assignment = read_assignment(A, Logged(probabilities), experiment.device)
    return replace(experiment, assignment=assignment, notes=(*experiment.notes, FITTED))
