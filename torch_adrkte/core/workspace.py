"""The kernel work on one log: done on first use, and shared by every pair of arms."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.backends import Backend
from torch_adrkte.core.basis import Basis, fit_basis
from torch_adrkte.core.dictionary import Dictionary, fit_dictionary
from torch_adrkte.core.exact import PooledRidge
from torch_adrkte.core.low_rank import LowRankRidge
from torch_adrkte.core.pieces import LONGEST_BLOCK, USUAL_PACE
from torch_adrkte.core.pooling import Pooling, pooling_of
from torch_adrkte.core.regressors import (
    CONTEXT_RANK,
    ContextFeatures,
    LinearTerms,
    Terms,
    TimeTerms,
    is_trending,
)
from torch_adrkte.core.ridge import Regression, Targets
from torch_adrkte.core.scaling import TABULAR_WIDTH
from torch_adrkte.core.space import Space, fit_space
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.data.labels import distinct_arms
from torch_adrkte.data.rows import row_blocks
from torch_adrkte.kernels import Gaussian, Kernel, Sum
from torch_adrkte.messages import message

RIDGE = 2.0
FIRM_RIDGE = 1.0
"""A penalty this large dwarfs the rounding of sums that are whitened only after they are formed."""
CONTEXT_MEDIAN_FACTOR = 0.7
LINEAR_SIZE, NEEDED_LINEAR_SIZE = 0.4, 3.0
"""The mean squared norm of a context's linear terms, beside its kernel features' 1."""
TREND_PACE, QUICK_PACE, WIDE_PACE = 16, 8, 4
"""A fit that extrapolates goes stale sooner. So does one of many terms, but it costs more."""
CONTEXT_SAMPLE = 128
OUTCOME_SAMPLE = (256, 1024)
OUTCOME_RANK, RANK_BESIDE_TANGENTS = 256, 64
OUTCOME_TOLERANCE = 1e-4
EXACT_TOLERANCE = 1e-10
SQUARE_MATRICES = 8
"""How many float64 matrices of T x T the exact path holds at its peak."""
SQUARES_AT_RANK = 40
"""Likewise of rank x rank, for one block of the low-rank path."""
ARRAYS_PER_PAIR = 64
"""How many float64 numbers of the budget a pair takes for each round, with room for the scan."""
BYTES_PER_SQUARE = 6 * 8
"""What a pair takes of it for each two features, whose errors' products the scan sums."""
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
                message("Pass {approximation=low_rank}, which streams"),
            )
        elif settings.rank is not None:
            rank = min(settings.rank, self.n_rows)
            needed = 8 * rank * (SQUARES_AT_RANK * rank + 2 * experiment.width)
            settings.check_memory(needed, f"A test of rank {rank:,}", "Pass a lower rank")

    def shared_by(self, arms: Any) -> "Workspace":
        """The work on the rounds on which two arms are compared."""
        part = self.experiment.shared_by(arms)
        return self if part is self.experiment else Workspace(part)

    @cached_property
    def outcomes(self) -> Space:
        fewest, most = (max(size, self.settings.rank or 0) for size in OUTCOME_SAMPLE)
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
    def basis(self) -> Basis:
        """Finite features of the outcomes."""
        space, limits = self.outcomes, (self.settings.rank or OUTCOME_RANK, OUTCOME_TOLERANCE)
        if self.is_exact:
            limits = self.n_rows, EXACT_TOLERANCE
        is_wide = not self.is_exact and space.variable.width > TABULAR_WIDTH
        beside = (self.settings.rank or RANK_BESIDE_TANGENTS) if is_wide else None
        rounds, whitening, tangents = fit_basis(space, *limits, rank_beside_tangents=beside)
        return Basis(space, self.backend(len(rounds)), space.points(rounds), whitening, tangents)

    @cached_property
    def dictionary(self) -> tuple[Dictionary, Tensor]:
        """The omnibus test's features, and their values at outcomes that span their range."""
        return fit_dictionary(self.outcomes, self.basis)

    def backend(self, n_centres: int) -> Backend:
        """The back end for the kernel between all outcomes and ``n_centres`` of them."""
        rows = min(self.experiment.outcomes.height(n_centres), self.n_rows)
        return self.outcomes.backend(self.settings, rows, n_centres)

    @cached_property
    def pooling(self) -> Pooling:
        return pooling_of(self.experiment)

    def targets(self, features: Basis | Dictionary) -> Targets:
        """Gives the ``(1, m, n)`` features of a slice of rounds, for the scan."""
        outcomes = self.experiment.outcomes

        def of_rows(rows: slice) -> Tensor:
            blocks = outcomes.blocks(rows.stop, rows.start, columns=len(features))
            parts = [features(outcomes[part])[None] for part in blocks]
            return parts[0].contiguous() if len(parts) == 1 else torch.cat(parts, dim=2)

        return self.pooling.targets(of_rows)

    def regression(
        self, pairs: Sequence[tuple[int, int]], n_targets: int = 1, *, follows_time: bool = False
    ) -> Regression:
        """The past-only regressions of one of :meth:`batches`, each on its own pair's rounds.

        The one that ``follows_time`` is the omnibus test's. It is for centred targets, has terms
        for time and linear ones for the contexts, and is refitted more often.
        """
        assignment, ridge = self.experiment.assignment, self.ridge
        if self.regresses_exactly:
            (pair,) = pairs
            gram = self._context_gram
            for each in self._timely_terms if follows_time else ():
                values = each[slice(0, self.n_rounds)]
                gram = torch.addmm(gram, values, values.T)
            return PooledRidge(gram, assignment.drawn(pair), ridge, is_centred=follows_time)
        arms, places = distinct_arms(pairs)
        return LowRankRidge(
            self._timely_features if follows_time else self._context_features,
            assignment.drawn(arms),
            places,
            ridge,
            n_targets,
            self.settings.memory_budget,
            pace=self._pace(follows_time),
            is_centred=follows_time,
        )

    def batches(
        self, pairs: list[tuple[int, int]], n_features: int = 0
    ) -> list[list[tuple[int, int]]]:
        """Cut pairs into as few scans as their per-round arrays, and their sums, allow."""
        per_pair = 8 * ARRAYS_PER_PAIR * self.n_rounds + BYTES_PER_SQUARE * n_features**2
        fit = int(self.settings.memory_budget) // per_pair
        size = 1 if self.regresses_exactly else min(max(fit, 1), MOST_PAIRS)
        return [pairs[rows] for rows in row_blocks(len(pairs), size)]

    @cached_property
    def _context_gram(self) -> Tensor:
        if self.contexts is not None:
            return self.contexts.sample_gram()
        one = torch.ones((), dtype=torch.float64, device=self.experiment.device)
        return one.expand(self.n_rounds, self.n_rounds)

    def _pace(self, follows_time: bool) -> int:
        if self._has_wide_contexts:
            return WIDE_PACE
        if self._is_trending:
            return TREND_PACE
        return QUICK_PACE if follows_time else USUAL_PACE

    @property
    def _has_wide_contexts(self) -> bool:
        is_default = self.settings.context_kernel is None
        return (
            is_default
            and self.contexts is not None
            and self.contexts.variable.width > TABULAR_WIDTH
        )

    @cached_property
    def _is_trending(self) -> bool:
        return self.contexts is not None and is_trending(self.contexts)

    @cached_property
    def _context_features(self) -> ContextFeatures:
        return self._regressors(self._linear_terms(always=False))

    @cached_property
    def _timely_features(self) -> ContextFeatures:
        return self._regressors(self._timely_terms)

    @cached_property
    def _timely_terms(self) -> tuple[Terms, ...]:
        return *self._linear_terms(always=True), TimeTerms(self.n_rounds, self.experiment.device)

    def _linear_terms(self, always: bool) -> tuple[Terms, ...]:
        """They join the default kernel only: one that the user chose is all that is wanted."""
        space = self.contexts
        if space is None or self.settings.context_kernel is not None:
            return ()
        if self._has_wide_contexts or self._is_trending:
            return (LinearTerms(space, NEEDED_LINEAR_SIZE),)
        return (LinearTerms(space, LINEAR_SIZE),) if always else ()

    def _regressors(self, terms: tuple[Terms, ...]) -> ContextFeatures:
        rank = min(self.settings.rank or CONTEXT_RANK, self.n_rounds)
        return ContextFeatures(
            self.contexts,
            self.experiment.device,
            whiten_sums=self.ridge >= FIRM_RIDGE and self.n_rounds > LONGEST_BLOCK,
            rank=rank,
            follows_trend=self._is_trending,
            terms=terms,
        )
