"""The difference between two arms' mean outcomes, from logged probabilities alone."""

import math
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.checks import check_choice
from torch_adrkte.core.averages import ScoreSums, add_scores
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.estimation import Estimation
from torch_adrkte.core.ridge import Residuals
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.labels import Label
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.devices import Device, public_call
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision
from torch_adrkte.results import ALTERNATIVES, CONSTANT, NormalEstimate, check_overflow, normal_test

PSEUDO_EVENTS = 2.0
"""The pooled spread counts for this many draws per unit of kurtosis: for clicks, so many clicks."""
AVERAGES = ("weighted", "plain")
ROUNDING = 1e-12
UNSEEN = "The interval says nothing about values too rare to have been seen."


@dataclass(frozen=True, eq=False, repr=False)
class MeanResult(NormalEstimate):
    """The outcome of :func:`mean_test`, in the units of ``Y``.

    Attributes
    ----------
    statistic : float
        ``estimate / standard_error``: asymptotically standard normal if the means are equal.
    pvalue : float
        Against ``alternative``; 1 where the outcomes give nothing to test.
    estimate, standard_error : float
        Of E Y(a) - E Y(a').
    arms : tuple
        The pair (a, a') that was compared.
    means : tuple of float
        Their doubly robust means. A rarely drawn arm's can fall outside the range of ``Y``.
    mean_errors : tuple of float
        The standard errors of those two.
    n_rounds : int
        How many rows were used.
    n_units : int or None
        How many units those rows belong to, if ``unit`` was given.
    weights : Tensor
        ``(T,)``, summing to 1. If the means drift, it is their average by these that is estimated.
    backend, approximation : str
        What really ran.
    diagnostics : Diagnostics
        How much data each arm has, and whether the probabilities agree with the actions.
    notes : tuple of str
        Decisions that the data forced.
    """

    statistic: float
    pvalue: float
    estimate: float
    standard_error: float
    alternative: str
    arms: tuple[Label, Label]
    means: tuple[float, float]
    n_rounds: int
    weights: Tensor
    backend: str
    approximation: str
    diagnostics: Diagnostics
    notes: tuple[str, ...]
    n_units: int | None = field(default=None, kw_only=True)
    mean_errors: tuple[float, float] = field(default=(math.nan, math.nan), kw_only=True)

    _PER_ROUND = ("weights",)

    def _lines(self) -> list[str]:
        return self._test_lines(
            "mean_test",
            ("alternative", self.alternative),
            ("difference", self._with_interval()),
            ("means", f"{self.means[0]:.4g} and {self.means[1]:.4g}"),
            ("rounds", f"{self.n_rounds:,}"),
        )


@public_call()
def mean_test(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    unit: Any = None,
    weighting: str = "unit",
    rounds: str = "all",
    alternative: str = "two-sided",
    average: str = "weighted",
    context_kernel: Kernel | None = None,
    context_encoder: Encoder | None = None,
    batch_size: int = 256,
    ridge: float | None = None,
    approximation: str = "auto",
    rank: int | None = None,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> MeanResult:
    """Estimate E Y(a) - E Y(a') in an adaptive experiment, and test whether it is zero.

    The estimate is a weighted mean of doubly robust scores. Regression and weights come from
    earlier rounds alone, so it holds under contextual policies too. See docs/effects.md.

    Parameters
    ----------
    Y : (T,)
        One number per round, in time order.
    X, A, pi_matrix
        As for :func:`adr_kte`. Of a matrix, only the diagonal is read.
    alternative : {"two-sided", "greater", "less"}
        ``"greater"`` says that ``arms[0]`` has the larger mean.
    average : {"weighted", "plain"}
        Weights favour the rounds that explored, which is more precise. ``"plain"`` counts every
        round alike. The two estimate the same only if the effect is steady over time.
    arms, unit, weighting, rounds, context_kernel, context_encoder
        As for :func:`adr_kte`.
    batch_size, ridge, approximation, rank, memory_budget, device
        As for :func:`adr_kte`.

    Returns
    -------
    MeanResult

    See Also
    --------
    distribution_effects : Where else the arms differ.
    """
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()), unit).shared_by(arms)
    return compare_means(Workspace(experiment), experiment.vetted_pair(arms), alternative, average)


def compare_means(
    workspace: Workspace,
    pair: tuple[int, int],
    alternative: str = "two-sided",
    average: str = "weighted",
) -> MeanResult:
    """:func:`mean_test` for one pair of a log that has been validated and vetted."""
    check_choice(alternative, "alternative", ALTERNATIVES)
    check_choice(average, "average", AVERAGES)
    with full_precision(workspace.experiment.device):
        estimation = Estimation(workspace, pair, is_even=average == "plain")
        outcomes = estimation.outcomes("A test of means")
        origin = float(outcomes[0])
        values = estimation.pooling(outcomes - origin)
        if estimation.is_plain and not _varies_within(values, estimation.contrast.drawn):
            # Plain means would have no standard error, however far apart they were.
            estimation = Estimation(workspace, pair, plain=False)
        unit = float(values.abs().max())
        targets = values[None, None] / (unit or 1.0)
        averages, squares = estimation.scan(lambda rows: targets[..., rows], 1, _score)
        by_arm, contrast = torch.cat(squares).flatten(1), estimation.contrast.tempered()
        unseen = unseen_variance(by_arm, contrast, estimation.weights) if unit else [0.0, 0.0]

    first, second, difference = averages.estimate[:, 0].tolist()
    variances = zip(averages.variance[:, 0].tolist(), [*unseen, sum(unseen)], strict=True)
    *errors, error = (math.sqrt(realized + max(more, 0.0)) for realized, more in variances)
    check_overflow(unit * (difference + error))
    statistic, pvalue = normal_test(difference, error, alternative)
    return MeanResult(
        statistic=statistic,
        pvalue=pvalue,
        estimate=unit * difference,
        standard_error=unit * error,
        alternative=alternative,
        **estimation.facts(*(() if unit else (CONSTANT, UNSEEN))),
        means=(origin + unit * first, origin + unit * second),
        mean_errors=(unit * errors[0], unit * errors[1]),
    )


def unseen_variance(squares: Tensor, contrast: Contrast, weights: Tensor) -> list[float]:
    """How far each arm's realized variance falls short of what its spread predicts.

    It does when a rarely drawn arm's tail has not been drawn. That arm's own spread is then too
    small as well, so it is shrunk to the pooled one: the more, the heavier the tails.
    ``squares`` is ``(2, T)``: each round's squared residual under either arm.
    """
    counted = [
        row[drawn & (weights > 0)] for row, drawn in zip(squares, contrast.drawn, strict=True)
    ]
    if not (pooled := torch.cat(counted).mean()):
        return [0.0, 0.0]
    pseudo_draws = PSEUDO_EVENTS * (torch.cat(counted) / pooled).square().mean()
    shortfalls = []
    for arm, own in enumerate(counted):
        spread = (own.sum() + pseudo_draws * pooled) / (len(own) + pseudo_draws)
        realized = squares[arm] * contrast.drawn[arm] / contrast.probabilities[arm]
        shortfalls.append(((spread - realized) / contrast.probabilities[arm]) @ weights.square())
    return torch.stack(shortfalls).tolist()


def _varies_within(values: Tensor, drawn: Tensor) -> bool:
    return any(
        bool(values[own].diff().abs().max() > ROUNDING * values.abs().max()) for own in drawn
    )


def _score(
    sums: ScoreSums | None, residuals: Residuals, contrast: Contrast, weights: Tensor
) -> tuple[ScoreSums, tuple[Tensor, ...]]:
    """Add up the scores, and keep each round's squared residual under either arm."""
    squares = residuals.gap.square(), (residuals.gap + residuals.difference).square()
    return add_scores(sums, residuals, contrast, weights)[0], squares
