"""Users' scikit-learn estimators, and the table of contexts that they are given."""

from typing import Any

import numpy as np

from torch_adrkte.data.experiment import Experiment
from torch_adrkte.exceptions import InputError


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
