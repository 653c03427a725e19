"""What the two tests for independent rounds share: their input, and their back end."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch

from torch_adrkte.backends import Backend, choose_backend
from torch_adrkte.baselines.assumptions import warn_if_adaptive
from torch_adrkte.baselines.estimators import context_table, fresh_copy
from torch_adrkte.core.space import Space
from torch_adrkte.data.actions import read_actions
from torch_adrkte.data.assignment import read_assignment
from torch_adrkte.data.experiment import Experiment, read_experiment
from torch_adrkte.data.rows import count_rows, first_row
from torch_adrkte.data.settings import Settings
from torch_adrkte.diagnostics import Diagnostics, vet_pair
from torch_adrkte.exceptions import InputError, SupportError
from torch_adrkte.policies import Logged
from torch_adrkte.text import quoted

FOLDS = 5
FITTED = f"The probabilities come from the classifier, cross-fitted in {FOLDS} folds."


class Sample(NamedTuple):
    """A validated log, and the pair of arms to compare in it."""

    experiment: Experiment
    pair: tuple[int, int]
    diagnostics: Diagnostics


def read_sample(
    log: tuple[Any, Any, Any, Any], arms: Any, classifier: Any, settings: Settings, method: str
) -> Sample:
    """Validate ``(Y, X, A, pi_matrix)``. A classifier's probabilities replace ``pi_matrix``."""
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
    pair, diagnostics = vet_pair(experiment, arms)
    warn_if_adaptive(experiment.assignment, pair, method)
    return Sample(experiment, pair, diagnostics)


def backend_for(outcomes: Space, settings: Settings, side: int) -> Backend:
    """The back end for a ``side`` x ``side`` block of the outcomes' kernel."""
    return choose_backend(
        settings.backend,
        kernel=outcomes.kernel,
        rows=side,
        columns=side,
        width=outcomes.variable.width,
        device=outcomes.variable.device,
        memory_budget=settings.memory_budget,
    )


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
        raise SupportError.about(
            "classifier",
            "{argument} gives an arm probability 0{at_row}, which cannot be weighted (no "
            "positivity). Regularize it, or wrap it in CalibratedClassifierCV.",
            row=row,
        )
    assignment = read_assignment(A, Logged(probabilities), experiment.device)
    return replace(experiment, assignment=assignment, notes=(*experiment.notes, FITTED))
