"""The kernel work on one log: done on first use, and shared by every pair of arms."""

from functools import cached_property

import torch
from torch import Tensor

from torch_adrkte.backends import Backend, choose_backend
from torch_adrkte.experiment import Experiment
from torch_adrkte.features.basis import Basis, pivoted_basis
from torch_adrkte.features.space import Space, fit_space
from torch_adrkte.kernels import Gaussian, Kernel, Sum
from torch_adrkte.regression import ContextFeatures, LowRankRidge, PooledRidge, Regression
from torch_adrkte.scores.contrast import Contrast
from torch_adrkte.settings import Settings

RIDGE = 2.0
CONTEXT_MEDIAN_FACTOR = 0.7
TABULAR_WIDTH = 32
"""Outcomes up to this wide are columns, each in its own units. Wider ones share one unit."""
CONTEXT_SAMPLE = 128
OUTCOME_SAMPLE = (256, 1024)
OUTCOME_RANK = 256
OUTCOME_TOLERANCE = 1e-4
EXACT_TOLERANCE = 1e-10
SQUARE_MATRICES = 8
"""How many float64 matrices of T x T the exact path holds at its peak."""
SHARED_FEATURE_BYTES = 2**28


def default_outcome_kernel() -> Kernel:
    """Gaussians at 1/2, 1 and 2 times the median distance, so that no one scale is missed."""
    return Sum(*(Gaussian(median_factor=factor) for factor in (0.5, 1.0, 2.0)))


def standardizes_outcomes(width: int) -> bool:
    """Whether each column of the outcomes is given the same spread."""
    return 1 < width <= TABULAR_WIDTH


class Workspace:
    """A log with the calibrated preset's kernels, features and regressions.

    ``shared`` keeps the outcomes' features, where they are small, for the next pair of arms.
    """

    def __init__(self, experiment: Experiment, settings: Settings, *, shared: bool = False) -> None:
        self.experiment, self.settings, self.shared = experiment, settings, shared
        self.n_rounds = len(experiment)
        self.is_exact = settings.is_exact(self.n_rounds)
        if self.is_exact:
            settings.check_memory(
                8 * self.n_rounds * (SQUARE_MATRICES * self.n_rounds + 2 * experiment.width),
                f"An exact test of {self.n_rounds:,} rounds",
                "Pass approximation='low_rank', which streams",
            )

    @cached_property
    def outcomes(self) -> Space:
        fewest, most = OUTCOME_SAMPLE
        return fit_space(
            self.experiment.outcomes,
            self.settings.outcome_kernel or default_outcome_kernel(),
            standardize=standardizes_outcomes(self.experiment.outcomes.width),
            nonzero=True,
            sample_size=None if self.is_exact else min(max(self.n_rounds // 8, fewest), most),
            keep_distances=not self.is_exact,
            robust=True,
        )

    @cached_property
    def contexts(self) -> Space | None:
        """None where there are no contexts, or they never change."""
        if self.experiment.contexts is None:
            return None
        space = fit_space(
            self.experiment.contexts,
            self.settings.context_kernel or Gaussian(median_factor=CONTEXT_MEDIAN_FACTOR),
            standardize=True,
            nonzero=True,
            sample_size=None if self.is_exact else CONTEXT_SAMPLE,
            keep_distances=self.is_exact,
        )
        return None if space.is_constant else space

    @cached_property
    def basis(self) -> Basis:
        """Finite features of the outcomes."""
        gram = self.outcomes.sample_gram()
        if self.is_exact:
            return pivoted_basis(self.outcomes, gram, self.n_rounds, EXACT_TOLERANCE)
        return pivoted_basis(self.outcomes, gram, OUTCOME_RANK, OUTCOME_TOLERANCE)

    def backend(self, n_centres: int) -> Backend:
        """The back end for the kernel between all outcomes and ``n_centres`` of them."""
        return choose_backend(
            self.settings.backend,
            kernel=self.outcomes.kernel,
            rows=next(self.experiment.outcomes.blocks()).stop,
            columns=n_centres,
            device=self.experiment.device,
            memory_budget=self.settings.memory_budget,
        )

    @cached_property
    def basis_backend(self) -> Backend:
        return self.backend(len(self.basis))

    def outcome_features(self, rows: slice) -> Tensor:
        """The ``(m, n)`` features of a slice of rounds."""
        if self.shared and 8 * len(self.basis) * self.n_rounds <= SHARED_FEATURE_BYTES:
            return self._all_features[:, rows]
        return self._features(rows)

    def regression(self, contrast: Contrast) -> Regression:
        """The past-only regression on the rounds of one pair of arms."""
        ridge = self.settings.ridge or RIDGE
        if self.is_exact:
            return PooledRidge(self._context_gram, contrast.drawn, ridge)
        return LowRankRidge(self._context_features, contrast.drawn, ridge)

    def _features(self, rows: slice) -> Tensor:
        space, basis, matvec = self.outcomes, self.basis, self.basis_backend.matvec
        pieces = [
            matvec(space.kernel, space.points(piece), basis.landmarks, basis.whitening).T
            for piece in space.variable.blocks(rows.stop, rows.start)
        ]
        return pieces[0].contiguous() if len(pieces) == 1 else torch.cat(pieces, dim=1)

    @cached_property
    def _all_features(self) -> Tensor:
        return self._features(slice(0, self.n_rounds))

    @cached_property
    def _context_gram(self) -> Tensor:
        if self.contexts is not None:
            return self.contexts.sample_gram()
        one = torch.ones((), dtype=torch.float64, device=self.experiment.device)
        return one.expand(self.n_rounds, self.n_rounds)

    @cached_property
    def _context_features(self) -> ContextFeatures:
        return ContextFeatures(self.contexts, self.n_rounds, self.experiment.device)
