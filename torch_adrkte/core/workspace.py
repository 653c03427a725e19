"""The kernel work on one log: done on first use, and shared by every pair of arms."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.backends import Backend
from torch_adrkte.core.exact import PooledRidge
from torch_adrkte.core.features import ContextFeatures, FeatureMap, pivoted_landmarks
from torch_adrkte.core.low_rank import LowRankRidge
from torch_adrkte.core.pieces import LONGEST_BLOCK
from torch_adrkte.core.pooling import Pooling, pooling_of
from torch_adrkte.core.ridge import Regression, Targets
from torch_adrkte.core.space import Space, fit_space
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.data.labels import distinct_arms
from torch_adrkte.data.rows import row_blocks
from torch_adrkte.kernels import Gaussian, Kernel, Sum

RIDGE = 2.0
FIRM_RIDGE = 1.0
"""A penalty this large dwarfs the rounding of sums that are whitened only after they are formed."""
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
ARRAYS_PER_PAIR = 64
"""How many float64 numbers of the budget a pair takes for each round, with room for the scan."""
MOST_PAIRS = 64


def default_outcome_kernel() -> Kernel:
    """Gaussians at 1/2, 1 and 2 times the median distance, so that no one scale is missed."""
    return Sum(*(Gaussian(median_factor=factor) for factor in (0.5, 1.0, 2.0)))


def standardizes_outcomes(width: int) -> bool:
    """Whether each column of the outcomes is given the same spread."""
    return 1 < width <= TABULAR_WIDTH


class Workspace:
    """A log with the calibrated preset's kernels, features and regressions."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.settings = settings = experiment.settings
        self.n_rounds, self.ridge = len(experiment), settings.ridge or RIDGE
        self.n_rows = len(experiment.outcomes)
        # A few units with many rows get an exact regression, on features of low rank.
        self.is_exact, self.regresses_exactly = map(settings.is_exact, (self.n_rows, self.n_rounds))
        if self.regresses_exactly:
            size = self.n_rows if self.is_exact else self.n_rounds
            settings.check_memory(
                8 * size * (SQUARE_MATRICES * size + 2 * experiment.width),
                f"An exact test of {size:,} rounds",
                "Pass approximation='low_rank', which streams",
            )

    def shared_by(self, arms: Any) -> "Workspace":
        """The work on the rounds on which two arms are compared."""
        part = self.experiment.shared_by(arms)
        return self if part is self.experiment else Workspace(part)

    @cached_property
    def outcomes(self) -> Space:
        fewest, most = OUTCOME_SAMPLE
        return fit_space(
            self.experiment.outcomes,
            self.settings.outcome_kernel or default_outcome_kernel(),
            standardize=standardizes_outcomes(self.experiment.outcomes.width),
            nonzero=True,
            sample_size=None if self.is_exact else min(max(self.n_rows // 8, fewest), most),
            keep_distances=not self.is_exact,
            robust=True,
            allow_half=not self.is_exact,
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
            sample_size=None if self.regresses_exactly else CONTEXT_SAMPLE,
            keep_distances=self.regresses_exactly,
        )
        return None if space.is_constant else space

    @cached_property
    def features(self) -> FeatureMap:
        """Finite features of the outcomes."""
        space, limits = self.outcomes, (OUTCOME_RANK, OUTCOME_TOLERANCE)
        if self.is_exact:
            limits = self.n_rows, EXACT_TOLERANCE
        return FeatureMap.on(space, *pivoted_landmarks(space, space.sample_gram(), *limits))

    def backend(self, n_centres: int) -> Backend:
        """The back end for the kernel between all outcomes and ``n_centres`` of them."""
        rows = min(self.experiment.outcomes.height(n_centres), self.n_rows)
        return self.outcomes.backend(self.settings, rows, n_centres)

    @cached_property
    def features_backend(self) -> Backend:
        return self.backend(len(self.features))

    @cached_property
    def pooling(self) -> Pooling:
        return pooling_of(self.experiment)

    @property
    def outcome_features(self) -> Targets:
        """Gives the ``(1, m, n)`` features of a slice of rounds, as the scan's targets."""
        return self.pooling.targets(self._features_of_rows)

    def _features_of_rows(self, rows: slice) -> Tensor:
        space, features, matvec = self.outcomes, self.features, self.features_backend.matvec
        parts = [
            matvec(space.kernel, space.points(part), features.points, features.whitening).T[None]
            for part in space.variable.blocks(rows.stop, rows.start, columns=len(features))
        ]
        return parts[0].contiguous() if len(parts) == 1 else torch.cat(parts, dim=2)

    def regression(self, pairs: Sequence[tuple[int, int]], n_targets: int = 1) -> Regression:
        """The past-only regressions of one of :meth:`batches`, each on its own pair's rounds."""
        assignment, ridge = self.experiment.assignment, self.ridge
        if self.regresses_exactly:
            (pair,) = pairs
            return PooledRidge(self._context_gram, assignment.drawn(pair), ridge)
        arms, places = distinct_arms(pairs)
        drawn, budget = assignment.drawn(arms), self.settings.memory_budget
        return LowRankRidge(self._context_features, drawn, places, ridge, n_targets, budget)

    def batches(self, pairs: list[tuple[int, int]]) -> list[list[tuple[int, int]]]:
        """Cut pairs into as few scans as their per-round arrays allow."""
        fit = int(self.settings.memory_budget) // (8 * ARRAYS_PER_PAIR * self.n_rounds)
        size = 1 if self.regresses_exactly else min(max(fit, 1), MOST_PAIRS)
        return [pairs[rows] for rows in row_blocks(len(pairs), size)]

    @cached_property
    def _context_gram(self) -> Tensor:
        if self.contexts is not None:
            return self.contexts.sample_gram()
        one = torch.ones((), dtype=torch.float64, device=self.experiment.device)
        return one.expand(self.n_rounds, self.n_rounds)

    @cached_property
    def _context_features(self) -> ContextFeatures:
        whiten_sums = self.ridge >= FIRM_RIDGE and self.n_rounds > LONGEST_BLOCK
        return ContextFeatures(self.contexts, self.experiment.device, whiten_sums)
