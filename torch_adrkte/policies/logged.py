"""Policies known only through the probabilities logged at each round."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torch_adrkte.data.labels import Label
from torch_adrkte.data.rows import check_length
from torch_adrkte.policies.policy import Policy, as_probabilities, wrong_shape


class Logged(Policy):
    """The probabilities with which each round's arm was drawn.

    Parameters
    ----------
    probabilities : (T,) or (T, K)
        P(arm 1) in a two-arm experiment, or one column per arm.
    labels : sequence, optional
        The arms in column order; for ``(T,)``, the probability is the second one's. By default
        the sorted distinct values of ``A``. Needed when an arm was never drawn.
    """

    def __init__(self, probabilities: Any, *, labels: Sequence[Label] | None = None) -> None:
        super().__init__(labels)
        self.probabilities = probabilities

    def _logged(self, n_rounds: int) -> Tensor:
        return _per_round(self.probabilities, n_rounds, max_ndim=2, shapes="(T,) or (T, K)")


class Chosen(Policy):
    """Only the probability of the arm that was drawn, as most bandit services log it.

    Parameters
    ----------
    probabilities : (T,)
        pi_t(A_t | X_t).
    labels : sequence, optional
        Every arm that could be drawn; by default the distinct values of ``A``. With exactly
        two, the other arm is taken to have the remaining probability.
    """

    def __init__(self, probabilities: Any, *, labels: Sequence[Label] | None = None) -> None:
        super().__init__(labels)
        self.probabilities = probabilities

    def _logged(self, n_rounds: int) -> Tensor:
        return _per_round(self.probabilities, n_rounds, max_ndim=1, shapes="(T,)")


def _per_round(values: Any, n_rounds: int, max_ndim: int, shapes: str) -> Tensor:
    probabilities = as_probabilities(values)
    if probabilities.ndim == 2 and probabilities.shape[1] == 1:
        probabilities = probabilities[:, 0]
    if not 1 <= probabilities.ndim <= max_ndim:
        raise wrong_shape(probabilities, shapes, n_rounds)
    check_length(len(probabilities), n_rounds, "pi_matrix")
    return probabilities
