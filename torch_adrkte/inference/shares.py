"""How often each category of outcome occurs under two arms."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.checks import check_fraction
from torch_adrkte.core.estimation import Estimation
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.categories import categories_of
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.labels import MOST_CATEGORIES, Label
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.devices import Device, public_call
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.bands import Band, Bands
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision
from torch_adrkte.results import CONSTANT, Result, check_overflow, table
from torch_adrkte.text import quoted, versus


@dataclass(frozen=True, eq=False, repr=False)
class CategoryShares(Result):
    """The outcome of :func:`category_shares`.

    A band is a named tuple ``(estimate, low, high)`` of float64 tensors on the CPU, with an entry
    for each category.

    Attributes
    ----------
    statistic, pvalue : float
        The largest standardized gap between the arms' shares, and a bound on its tail.
    arms : tuple
        The pair (a, a') that was compared.
    categories : tuple
        The values of ``Y``, sorted.
    shares : dict
        Each arm's band for P(Y = category), by its label. Both hold together at
        ``confidence_level``.
    difference : Band
        For the first arm's shares minus the second's, at ``confidence_level`` on its own.
    n_rounds, n_units, weights, backend, approximation, diagnostics, notes
        As in :class:`MeanResult`.
    """

    statistic: float
    pvalue: float
    arms: tuple[Label, Label]
    confidence_level: float
    categories: tuple[Label, ...]
    shares: dict[Label, Band]
    difference: Band
    n_rounds: int
    weights: Tensor
    backend: str
    approximation: str
    diagnostics: Diagnostics
    notes: tuple[str, ...]
    n_units: int | None = field(default=None, kw_only=True)

    _PER_ROUND = ("weights",)

    def _lines(self) -> list[str]:
        columns = [band.estimate for band in self.shares.values()] + list(self.difference)
        rows = zip(map(quoted, self.categories), *torch.stack(columns).tolist(), strict=True)
        low = f"{100 * self.confidence_level:g}% low"
        return [
            f"category_shares: {versus(self.arms)}, p = {self.pvalue:.3g}",
            table(list(rows), ["category", *map(quoted, self.arms), "difference", low, "high"]),
        ]


@public_call()
def category_shares(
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
    context_kernel: Kernel | None = None,
    context_encoder: Encoder | None = None,
    batch_size: int = 256,
    ridge: float | None = None,
    approximation: str = "auto",
    rank: int | None = None,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> CategoryShares:
    """Estimate each category's share under two arms, with intervals that hold all at once.

    A share is the mean of an indicator, and is estimated as in :func:`mean_test`.

    Parameters
    ----------
    Y : (T,)
        Strings or numbers, with at most 100 distinct values.
    X, A, pi_matrix
        As for :func:`adr_kte`. Of a matrix, only the diagonal is read.
    confidence_level : float
        Of the intervals.
    arms, unit, weighting, rounds, context_kernel, context_encoder
        As for :func:`adr_kte`.
    batch_size, ridge, approximation, rank, memory_budget, device
        As for :func:`adr_kte`.

    Returns
    -------
    CategoryShares
    """
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()), unit).shared_by(arms)
    return compare_shares(Workspace(experiment), experiment.vetted_pair(arms), confidence_level)


def compare_shares(
    workspace: Workspace, pair: tuple[int, int], confidence_level: float = 0.95
) -> CategoryShares:
    """:func:`category_shares` for one pair of a log that has been validated and vetted."""
    check_fraction(confidence_level, "confidence_level")
    with full_precision(workspace.experiment.device):
        estimation = Estimation(workspace, pair)
        categories, codes = _categories(estimation)
        column = torch.arange(len(categories), device=codes.device)[:, None]
        averages = estimation.shares(
            lambda rows: (codes[rows] == column).double()[None], len(column)
        )

    facts = estimation.facts(*([] if len(categories) > 1 else [CONSTANT]))
    bands = Bands(averages, is_cumulative=False)
    return shares_from(bands, categories, float(confidence_level), facts)


def shares_from(
    bands: Bands, categories: tuple[Label, ...], confidence_level: float, facts: dict[str, Any]
) -> CategoryShares:
    """The result, from the categories' bands and the fields that any estimate has."""
    alpha = 1 - confidence_level
    check_overflow(float(bands.variance.sum()))
    statistic, pvalue = bands.test()
    return CategoryShares(
        statistic=statistic,
        pvalue=float(pvalue),
        **facts,
        confidence_level=confidence_level,
        categories=categories,
        shares=dict(zip(facts["arms"], bands.arms(alpha), strict=True)),
        difference=bands.difference(alpha),
    )


def _categories(estimation: Estimation) -> tuple[tuple[Label, ...], Tensor]:
    """The categories, and each row's position among them."""
    outcomes = estimation.experiment.outcomes
    if (named := categories_of(outcomes)) is not None:
        return named, outcomes[slice(None)].byte().argmax(dim=1)
    values, codes = estimation.outcomes("A category").unique(return_inverse=True)
    if len(values) > MOST_CATEGORIES:
        raise InputError(
            f"Y has {len(values):,} distinct values, where shares are given for at most "
            f"{MOST_CATEGORIES}. Use distribution_effects.",
            argument="Y",
        )
    return tuple(int(x) if x.is_integer() else x for x in values.tolist()), codes
