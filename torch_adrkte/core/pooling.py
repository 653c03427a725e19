"""From a function of each row's outcome to one value a round, where a round is a unit.

Every map here is linear, so it serves features, indicators and a witness's values alike.
docs/designs.md has the argument.
"""

from functools import cached_property

import torch
from torch import Tensor

from torch_adrkte.core.ridge import Targets
from torch_adrkte.data.assignment import Assignment
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.data.rows import row_blocks

ROWS_AT_ONCE = 2**15


class Pooling:
    """For rounds of one row each, which leaves values as they are."""

    def targets(self, of_rows: Targets) -> Targets:
        """The targets of rounds, from those of their rows."""
        return of_rows

    def adjoint(self, coefficients: Tensor) -> Tensor:
        """For the first rounds, the c with ``c @ values == coefficients @ self(values)``."""
        return coefficients

    def spread(self, weights: Tensor) -> Tensor:
        """The share that each row has in a mean of rounds with these ``(T,)`` weights."""
        return self.adjoint(weights)

    def inflation(self) -> float:
        """The most by which an indicator's variance over rounds exceeds that of a single row."""
        return 1.0

    def leverage(self, pair: tuple[int, int]) -> float:
        """By what factor the pair's variance exceeds that which these values show."""
        return 1.0

    def __call__(self, values: Tensor) -> Tensor:
        """``(T,)`` values of rounds, from those of all rows."""
        return values


class UnitMeans(Pooling):
    """Each unit counts once: its value is the mean over its rows."""

    def __init__(self, assignment: Assignment) -> None:
        assert assignment.layout is not None
        self.edges, self.n_rounds = assignment.layout.edges, len(assignment)
        self.owners = assignment.by_row(
            torch.arange(self.n_rounds, device=assignment.actions.device)
        )
        self.sizes = torch.from_numpy(self.edges).diff().to(assignment.chosen)

    def targets(self, of_rows: Targets) -> Targets:
        return lambda rounds: self._sums(of_rows, rounds) / self.sizes[rounds]

    def adjoint(self, coefficients: Tensor) -> Tensor:
        n_rounds = len(coefficients)
        return (coefficients / self.sizes[:n_rounds])[self.owners[: self.edges[n_rounds]]]

    def __call__(self, values: Tensor) -> Tensor:
        return self.targets(lambda rows: values[None, None, rows])(slice(0, self.n_rounds))[0, 0]

    def _sums(self, of_rows: Targets, rounds: slice) -> Tensor:
        sums = None
        for rows in row_blocks(
            int(self.edges[rounds.stop]), ROWS_AT_ONCE, int(self.edges[rounds.start])
        ):
            values = of_rows(rows)
            if sums is None:
                sums = values.new_zeros(*values.shape[:-1], rounds.stop - rounds.start)
            sums.scatter_add_(-1, (self.owners[rows] - rounds.start).expand_as(values), values)
        assert sums is not None
        return sums


class RowRatios(UnitMeans):
    """Each row counts once: an arm's mean is its units' mean sum over their mean size.

    A round's value is that ratio's linear term, ``c + (sum - c * size) / mean size``, with the
    centre c and the mean size estimated for its arm. Their errors matter at second order only.
    ``weights`` say how much each round counts in those two, for an estimate.

    A test has none, and gives all arms one centre. Their own would differ by the chance of later
    rounds, and a witness would learn that difference from the earlier ones.
    """

    def __init__(self, assignment: Assignment, weights: Tensor | None = None) -> None:
        super().__init__(assignment)
        self.arms, self.n_arms = assignment.actions, len(assignment.labels)
        self.importance = (1.0 if weights is None else weights) / assignment.chosen
        self.has_one_centre = weights is None

    def targets(self, of_rows: Targets) -> Targets:
        means, on_means = super().targets(of_rows), self._parts_in_centre(self.n_rounds)
        centres = sum(
            self._by_centre(means(rounds) * on_means[rounds], rounds)
            for rounds in row_blocks(self.n_rounds, ROWS_AT_ONCE)
        )
        assert isinstance(centres, Tensor)
        return lambda rounds: centres[..., self.arms[rounds]].lerp(
            means(rounds), self._masses[rounds]
        )

    def adjoint(self, coefficients: Tensor) -> Tensor:
        # The centres come from these first rounds alone, so that no later row gets a coefficient.
        rounds = slice(0, len(coefficients))
        masses, on_means = self._shares(rounds.stop)[0], self._parts_in_centre(rounds.stop)
        on_centres = self._by_centre(coefficients * (1 - masses), rounds)
        return super().adjoint(coefficients * masses + on_centres[self.arms[rounds]] * on_means)

    def spread(self, weights: Tensor) -> Tensor:
        shares = super().adjoint(weights * self._masses)
        return shares / shares.sum()

    def inflation(self) -> float:
        return float(self._masses.square().mean())

    def leverage(self, pair: tuple[int, int]) -> float:
        # A large unit pulls the centre towards itself. With parts h in it and errors of variance 1,
        # the centre's variance is sum h^2, and the residuals show sum h^2 (1 - 2 h + sum h^2).
        rounds = slice(0, self.n_rounds)
        as_equals = self.importance / self._by_arm(self.importance, rounds)[self.arms]
        parts = torch.stack([self._shares(self.n_rounds)[1], as_equals.nan_to_num()])
        squares, cubes = (self._by_arm(parts**power, rounds)[:, list(pair)] for power in (2, 3))
        shown = (squares - 2 * cubes + squares.square()).sum(dim=1) / squares.sum(dim=1)
        return max(float(shown[1] / shown[0].clamp_min(1e-12)), 1.0)

    @cached_property
    def _masses(self) -> Tensor:
        return self._shares(self.n_rounds)[0]

    def _shares(self, n_rounds: int) -> tuple[Tensor, Tensor]:
        """The first rounds' sizes over their arm's mean size, and their parts in its centre."""
        rounds = slice(0, n_rounds)
        importance, sizes = self.importance[rounds], self.sizes[rounds]
        totals = self._by_arm(torch.stack([importance, importance * sizes]), rounds)
        # An arm whose rounds all have no weight has no centre, and needs none.
        n_units, n_rows = totals.clamp_min(1e-300)[:, self.arms[rounds]]
        return sizes * n_units / n_rows, importance * sizes / n_rows

    def _parts_in_centre(self, n_rounds: int) -> Tensor:
        if self.has_one_centre:
            return self.sizes[:n_rounds] / self.sizes[:n_rounds].sum()
        return self._shares(n_rounds)[1]

    def _by_centre(self, values: Tensor, rounds: slice) -> Tensor:
        sums = self._by_arm(values, rounds)
        return sums.sum(dim=-1, keepdim=True).expand_as(sums) if self.has_one_centre else sums

    def _by_arm(self, values: Tensor, rounds: slice) -> Tensor:
        sums = values.new_zeros(*values.shape[:-1], self.n_arms)
        return sums.scatter_add(-1, self.arms[rounds].expand_as(values), values)


def pooling_of(experiment: Experiment, weights: Tensor | None = None) -> Pooling:
    """The pooling that a log calls for. ``weights`` are those of a mean that is to be estimated."""
    if not experiment.assignment.is_grouped:
        return Pooling()
    if experiment.settings.weighting == "unit":
        return UnitMeans(experiment.assignment)
    return RowRatios(experiment.assignment, weights)
