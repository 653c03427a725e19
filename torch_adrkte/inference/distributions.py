"""Where two arms' distributions of a scalar outcome differ, and by how much."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_adrkte.checks import check_count, check_fraction
from torch_adrkte.core.estimation import Estimation
from torch_adrkte.core.pieces import LONGEST_BLOCK
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.labels import Label
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.devices import Device, public_call
from torch_adrkte.inference.bands import (
    FEWEST_THRESHOLDS,
    ROUNDING,
    Band,
    Bands,
    Thresholds,
    choose_thresholds,
)
from torch_adrkte.inference.quantiles import Curve, Tails
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision
from torch_adrkte.results import CONSTANT, Result, check_overflow, plain, table
from torch_adrkte.text import quoted, versus

MAX_THRESHOLDS = 100
LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
TAIL = 0.05
"""Nearer than this to 0 or 1, a quantile comes from the tails' own band."""
BLOCK_COPIES = 16
"""How many float64 arrays of thresholds x rounds a block holds at its peak."""


class Region(NamedTuple):
    """A run of thresholds, ends included, at all of which the difference's band excludes 0."""

    low: float
    high: float
    sign: int
    """1 where ``Y <= y`` is likelier under ``arms[0]``, and -1 where under ``arms[1]``."""


@dataclass(frozen=True, eq=False, repr=False)
class DistributionEffects(Result):
    """The outcome of :func:`distribution_effects`.

    A band is a named tuple ``(estimate, low, high)`` of float64 tensors on the CPU.

    Attributes
    ----------
    statistic, pvalue : float
        The largest standardized gap between the distribution functions, and a bound on its tail.
        There are ``regions`` exactly when ``pvalue < 1 - confidence_level``.
    arms : tuple
        The pair (a, a') that was compared.
    thresholds : Tensor
        The increasing outcome values y at which the bands are given.
    cdfs : dict
        Each arm's band for P(Y <= y), by its label. Both hold together at ``confidence_level``.
    difference : Band
        For P(Y(a) <= y) - P(Y(a') <= y), at ``confidence_level`` on its own.
    regions : tuple of Region
        Where the arms differ: ``(low, high, sign)`` for each run of thresholds.
    weights : Tensor
        ``(T,)``, summing to 1. If the arms drift, it is their mixture by these that is estimated.
    n_rounds, n_units, backend, approximation, diagnostics, notes
        As in :class:`MeanResult`.
    """

    statistic: float
    pvalue: float
    arms: tuple[Label, Label]
    confidence_level: float
    thresholds: Tensor
    cdfs: dict[Label, Band]
    difference: Band
    regions: tuple[Region, ...]
    n_rounds: int
    weights: Tensor
    backend: str
    approximation: str
    diagnostics: Diagnostics
    notes: tuple[str, ...]
    n_units: int | None = field(default=None, kw_only=True)
    _thresholds: Thresholds = field(kw_only=True)
    _cdfs: tuple[Band, Band] = field(kw_only=True)
    _tails: tuple[Curve, Curve] | None = field(default=None, kw_only=True)
    """None if the thresholds already follow the tails."""

    _PER_ROUND = ("weights",)

    def quantiles(self, levels: Any = LEVELS) -> dict[Label, Band]:
        """Each arm's quantiles ``min {y : P(Y <= y) >= level}``, by inverting its band.

        The intervals hold at once for all levels from 0.05 to 0.95, and at once for all the others.
        An end is infinite where the log cannot bound it.
        """
        wanted = _read_levels(levels)
        bands = [Curve(self._thresholds, band).quantiles(wanted) for band in self._cdfs]
        for arm, tail in enumerate(self._tails or ()):
            far, near = torch.stack(tail.quantiles(wanted)), torch.stack(bands[arm])
            bands[arm] = Band(*far.where(self._needs_tails(wanted, arm), near))
        return dict(zip(self.arms, bands, strict=True))

    def _needs_tails(self, levels: Tensor, arm: int) -> Tensor:
        """Thresholds are spaced by rows, so where rows weigh unequally an end gap can be wide."""
        values, following = self._thresholds
        first, last = self._cdfs[arm].estimate[[1, -2]].tolist()
        # An atom at either end leaves no gap there.
        low = max(TAIL, first) if following[0] < values[1] else TAIL
        high = min(1 - TAIL, last) if following[-2] < values[-1] else 1 - TAIL
        has_units = self.n_units not in (None, self.n_rounds)
        return (levels < low - ROUNDING) | (levels > high + ROUNDING) | has_units

    def quantile_differences(self, levels: Any = LEVELS) -> Band:
        """The :meth:`quantiles` of ``arms[0]`` minus those of ``arms[1]``."""
        first, second = self.quantiles(levels).values()
        return Band(
            first.estimate - second.estimate, first.low - second.high, first.high - second.low
        )

    def to_dict(self, *, per_round: bool = False) -> dict[str, Any]:
        """The result as plain Python values, ready for JSON; with the weights if ``per_round``."""
        quantiles = plain({"levels": LEVELS, **self.quantile_differences()._asdict()})
        return super().to_dict(per_round=per_round) | {"quantile_differences": quantiles}

    def _lines(self) -> list[str]:
        first, second = self.arms
        found = [
            f"P(Y <= y) is higher under arm {quoted(first if sign > 0 else second)} "
            + (f"at y = {low:.4g}." if low == high else f"for y from {low:.4g} to {high:.4g}.")
            for low, high, sign in self.regions
        ]
        confidence = f"{100 * self.confidence_level:g}%"
        columns = torch.stack(self.quantile_differences()).tolist()
        rows = list(zip(LEVELS, *columns, strict=True))
        return [
            f"distribution_effects: {versus(self.arms)}, p = {self.pvalue:.3g}",
            *(found or [f"The {confidence} band of the difference holds 0 at every threshold."]),
            table(rows, ["quantile", "difference", f"{confidence} low", "high"]),
        ]


@public_call()
def distribution_effects(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    unit: Any = None,
    weighting: str = "unit",
    rounds: str = "all",
    confidence_level: float = 0.95,
    max_thresholds: int = MAX_THRESHOLDS,
    context_kernel: Kernel | None = None,
    context_encoder: Encoder | None = None,
    batch_size: int = 256,
    ridge: float | None = None,
    approximation: str = "auto",
    rank: int | None = None,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> DistributionEffects:
    """Estimate two arms' distribution functions and quantiles, with simultaneous bands.

    P(Y(a) <= y) is the mean of an indicator, and is estimated as in :func:`mean_test`. The bands
    hold at all thresholds at once; docs/effects.md says what follows between them.

    Parameters
    ----------
    Y : (T,)
        One number per round, in time order. Ties and atoms are welcome.
    X, A, pi_matrix
        As for :func:`adr_kte`. Of a matrix, only the diagonal is read.
    confidence_level : float
        Of the bands, and of the quantile intervals drawn from them.
    max_thresholds : int
        If ``Y`` has more distinct values, its large atoms and evenly spaced quantiles are used.
    arms, unit, weighting, rounds, context_kernel, context_encoder
        As for :func:`adr_kte`.
    batch_size, ridge, approximation, rank, memory_budget, device
        As for :func:`adr_kte`.

    Returns
    -------
    DistributionEffects

    See Also
    --------
    omnibus_kte : The test to use for whether the arms differ at all.
    """
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()), unit).shared_by(arms)
    pair = experiment.vetted_pair(arms)
    return compare_distributions(Workspace(experiment), pair, confidence_level, max_thresholds)


def compare_distributions(
    workspace: Workspace,
    pair: tuple[int, int],
    confidence_level: float = 0.95,
    max_thresholds: int = MAX_THRESHOLDS,
) -> DistributionEffects:
    """:func:`distribution_effects` for one pair of a log that has been validated and vetted."""
    check_fraction(confidence_level, "confidence_level")
    check_count(max_thresholds, "max_thresholds", minimum=FEWEST_THRESHOLDS)
    experiment, alpha = workspace.experiment, 1 - float(confidence_level)
    with full_precision(experiment.device):
        estimation = Estimation(workspace, pair)
        outcomes = estimation.outcomes("A distribution function")
        drawn = experiment.assignment.by_row(estimation.contrast.drawn)
        thresholds = choose_thresholds(outcomes, drawn, int(max_thresholds))
        column = thresholds.values
        workspace.settings.check_memory(
            8 * BLOCK_COPIES * len(column) * min(len(outcomes), LONGEST_BLOCK),
            f"Estimating at {len(column) - 1:,} thresholds",
            "Lower max_thresholds",
        )
        bands, curves = _bands_at(column, outcomes, estimation), None
        if not torch.equal(column[1:], thresholds.following[:-1]):
            masses = estimation.pooling.spread(estimation.weights)
            masses = masses / experiment.assignment.by_row(experiment.assignment.chosen)
            tails = Tails(outcomes, drawn, masses, int(max_thresholds))
            curves = tails.curves(_bands_at(tails.thresholds, outcomes, estimation).arms(alpha))

    facts = estimation.facts(*([] if len(column) > 2 else [CONSTANT]))
    return effects_from(bands, thresholds, float(confidence_level), facts, curves)


def effects_from(
    bands: Bands,
    thresholds: Thresholds,
    confidence_level: float,
    facts: dict[str, Any],
    tails: tuple[Curve, Curve] | None = None,
) -> DistributionEffects:
    """The result, from the bands at these thresholds and the fields that any estimate has."""
    alpha = 1 - confidence_level
    cdfs, (statistic, pvalue) = bands.arms(alpha), bands.test()
    first, second, difference = (_finite_part(band) for band in (*cdfs, bands.difference(alpha)))
    return DistributionEffects(
        statistic=statistic,
        pvalue=float(pvalue),
        **facts,
        confidence_level=confidence_level,
        thresholds=thresholds.values[1:],
        cdfs=dict(zip(facts["arms"], (first, second), strict=True)),
        difference=difference,
        regions=_regions(thresholds.values[1:], difference),
        _thresholds=thresholds,
        _cdfs=cdfs,
        _tails=tails,
    )


def _bands_at(thresholds: Tensor, outcomes: Tensor, estimation: Estimation) -> Bands:
    column = thresholds.to(outcomes.device)[:, None]

    def indicators(rows: slice) -> Tensor:
        return (outcomes[rows] <= column).double()[None]

    bands = Bands(estimation.shares(indicators, len(column)))
    check_overflow(float(bands.variance.sum()))
    return bands


def _finite_part(band: Band) -> Band:
    """Without the threshold at -inf, which only serves to bound low quantiles."""
    return Band(*(curve[1:] for curve in band))


def _regions(thresholds: Tensor, difference: Band) -> tuple[Region, ...]:
    signs = (difference.low > ROUNDING).int() - (difference.high < -ROUNDING).int()
    points = zip(signs.tolist(), thresholds.tolist(), strict=True)
    runs = [(sign, [y for _, y in run]) for sign, run in groupby(points, lambda point: point[0])]
    return tuple(Region(run[0], run[-1], sign) for sign, run in runs if sign)


def _read_levels(levels: Any) -> Tensor:
    values = np.ravel(levels.tolist() if isinstance(levels, Tensor) else levels).tolist()
    for index, level in enumerate(values):
        check_fraction(level, f"levels[{index}]")
    return torch.tensor(values, dtype=torch.float64, device="cpu")
