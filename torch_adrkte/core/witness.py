"""The direction in which two outcome distributions are compared."""

from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from torch_adrkte.backends import Backend
from torch_adrkte.core.space import Space
from torch_adrkte.core.tangents import Tangents
from torch_adrkte.data.rows import count_rows, row_blocks
from torch_adrkte.data.variable import Variable
from torch_adrkte.exceptions import InputError
from torch_adrkte.process import full_precision
from torch_adrkte.progress import track

ROUNDING = 1e-13
"""A squared norm below this fraction of its largest possible value is rounding error."""


class OutcomeFunction:
    """A linear combination of functions of the outcome, which can be evaluated anywhere."""

    space: Space
    coefficients: Tensor

    def at(self, outcomes: Any) -> Tensor:
        """The ``(n,)`` values at a block of outcomes."""
        raise NotImplementedError

    def __call__(self, Y: Any) -> Tensor:
        """Evaluate the witness at new outcomes, given as the test's ``Y`` was."""
        known = self.space.variable
        if count_rows(Y, "Y") == 0:
            return self.coefficients.new_zeros(0)
        if known.names and set(getattr(Y, "columns", ())) == set(known.names):
            Y = Y if tuple(Y.columns) == known.names else Y[list(known.names)]
        with full_precision(known.device):
            variable = known.reader(Y, known.device)
            variable.check_finite()
            if variable.width != known.width:
                raise InputError(
                    f"Y has outcomes of shape {variable.shape}, but the witness was fitted on "
                    f"shape {known.shape}. Give one such outcome a row."
                )
            return self.over(variable)

    def over(self, variable: Variable) -> Tensor:
        """Evaluate the witness at every round of a checked variable."""
        # The back end was chosen for blocks no taller than the log.
        height = min(variable.height(len(self.coefficients)), len(self.space))
        values = self.coefficients.new_empty(len(variable))
        for rows in track(list(row_blocks(len(variable), height)), "Projecting outcomes"):
            values[rows] = self.at(variable[rows])
        return values


@dataclass(frozen=True, eq=False, repr=False)
class Witness(OutcomeFunction):
    """The function ``w(y) = sum_i coefficients[i] k(centres[i], y)``.

    If there are ``tangents``, the last coefficients are theirs.
    """

    space: Space
    backend: Backend
    centres: Any
    coefficients: Tensor
    tangents: Tangents | None = None

    def at(self, outcomes: Any) -> Tensor:
        """The ``(n,)`` values at a block of outcomes; ``(n, m)`` for a matrix of coefficients."""
        points, count = self.space.place(outcomes), len(self.centres)
        on_centres = self.coefficients[:count]
        values = self.backend.matvec(self.space.kernel, points, self.centres, on_centres)
        if self.tangents is None:
            return values
        return values + self.tangents(points) @ self.coefficients[count:]

    def scaled(self, factor: Tensor | float) -> "Witness":
        """This function times ``factor``."""
        return replace(self, coefficients=self.coefficients * factor)


def is_rounding_error(squared_norm: Tensor, total_weight: Tensor, magnitude: float) -> Tensor:
    """Whether a sum of features, with absolute weights ``total_weight`` in all, has cancelled."""
    return squared_norm <= ROUNDING * magnitude * total_weight.square()
