"""The baselines' nuisances: outcomes predicted from their past, and users' own estimators."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.overlap import sums_before
from torch_adrkte.core.pieces import refit_blocks
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.data.rows import first_row
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.paper import RIDGE, fold_regression, paper_spaces

FEWEST_TO_FIT = 10
SQUARE_MATRICES = 3


def predict_from_past(
    experiment: Experiment, contrast: Contrast, regressor: Any, method: str
) -> tuple[Tensor, Tensor]:
    """The ``(T,)`` outcomes and their ``(2, T)`` predictions, both less the first outcome.

    Ridge regression shrinks towards zero, so without that origin the answer would depend on the
    outcomes' offset. The first round has then seen its own outcome, and must get no weight.
    """
    outcomes, settings = experiment.scalar_outcomes(method), experiment.settings
    centred, ridge = outcomes - outcomes[0], settings.ridge or RIDGE
    if regressor is not None:
        fallback = _running_means(centred, contrast, ridge)
        return centred, _refit(regressor, experiment, contrast, outcomes, fallback)
    if experiment.contexts is None:
        return centred, _running_means(centred, contrast, ridge)
    settings.check_memory(
        8 * SQUARE_MATRICES * len(experiment) ** 2,
        f"The kernel ridge regression of {method} on {len(experiment):,} rounds",
        "Pass a regressor, use mean_test",
    )
    _, contexts = paper_spaces(experiment)
    rounds = torch.arange(len(experiment), device=experiment.device)
    gap, difference = fold_regression(contexts, contrast, rounds, ridge).residuals(centred)
    return centred, torch.stack([centred - gap, centred - gap - difference])


def _running_means(centred: Tensor, contrast: Contrast, ridge: float) -> Tensor:
    """Kernel ridge regression where all contexts are alike, in linear time."""
    totals, counts = sums_before(torch.stack([contrast.drawn * centred, contrast.drawn]))[..., :-1]
    return totals / (counts + ridge)


def _refit(
    regressor: Any, experiment: Experiment, contrast: Contrast, outcomes: Tensor, fallback: Tensor
) -> Tensor:
    """Fit each arm anew before each block of rounds. Until it has enough, ``fallback`` stands."""
    model = fresh_copy(regressor, "regressor", "predict")
    X, Y = context_table(experiment, "regressor"), outcomes.cpu().numpy()
    predictions = fallback.clone()
    for arm, is_drawn in enumerate(contrast.drawn.cpu().numpy()):
        for block in refit_blocks(len(Y)):
            past = is_drawn[: block.start].nonzero()[0]
            if len(past) >= FEWEST_TO_FIT:
                predicted = model.fit(X[past], Y[past]).predict(X[block])
                predictions[arm, block] = outcomes.new_tensor(predicted).ravel() - outcomes[0]
    if (row := first_row(~predictions.T.isfinite())) is not None:
        raise InputError._about(
            "regressor", "{argument} predicted NaN or infinity{at_row}. Regularize it.", row=row
        )
    return predictions


def fresh_copy(estimator: Any, name: str, method: str) -> Any:
    """An unfitted copy, seeded where it was not, so that global random state is left alone."""
    from sklearn.base import clone

    needed = ("fit", method, "get_params")
    if isinstance(estimator, type) or not all(hasattr(estimator, each) for each in needed):
        raise InputError(
            f"{name} must be an instance of a scikit-learn estimator with fit and {method}, not "
            f"{estimator!r}."
        )
    copy = clone(estimator)
    unseeded = {
        key: 0
        for key, value in copy.get_params().items()
        if key.endswith("random_state") and value is None
    }
    return copy.set_params(**unseeded)


def context_table(experiment: Experiment, name: str) -> np.ndarray:
    """The contexts as ``(T, d)`` float64, for the estimator passed as ``name``."""
    if experiment.contexts is None or experiment.contexts.shape is None:
        raise InputError(f"{name} needs numeric contexts to learn from. Pass X, or drop {name}.")
    return experiment.contexts[slice(None)].reshape(len(experiment), -1).double().cpu().numpy()
