"""The result of a kernel test of one pair of arms."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.checks import check_count
from torch_adrkte.core.scores import Scores
from torch_adrkte.core.space import Space
from torch_adrkte.core.witness import OutcomeFunction
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.experiment import Experiment
from torch_adrkte.data.labels import Label
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.devices import public_call
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.distributions import DistributionEffects, compare_distributions
from torch_adrkte.inference.means import MeanResult, compare_means
from torch_adrkte.inference.shares import CategoryShares, compare_shares
from torch_adrkte.messages import Message, message
from torch_adrkte.process import full_precision
from torch_adrkte.results import (
    CONSTANT,
    NormalEstimate,
    check_overflow,
    critical_value,
    upper_tail,
)

HALF_PRECISION = message(
    "{Y} was rounded to float16 for the GPU's tensor cores. Outcomes in float64 are not."
)
TIED = (
    "Most pairs of rounds are tied in {argument}, so the non-zero distances set its length scale."
)


@dataclass(frozen=True, eq=False, repr=False)
class KTEResult(NormalEstimate):
    """The outcome of :func:`adr_kte` or :func:`online_kte`.

    Attributes
    ----------
    statistic : float
        Asymptotically standard normal if the arms' distributions are equal, and large if not.
    pvalue : float
        Its upper tail; 1 where the outcomes give nothing to test.
    arms : tuple
        The pair (a, a') that was compared.
    n_rounds : int
        How many rows were used.
    n_units : int or None
        How many units those rows belong to, if ``unit`` was given.
    effect, standard_error : float
        The weighted mean of the scores, which estimates E w(Y(a)) - E w(Y(a')) for the witness w.
    witness_norm : float
        The norm of the mean score that the witness was scaled from. Noise biases it upwards.
    rounds : Tensor
        The row of each round that was scored, or its first if the round is a unit. The next four
        have one entry for each.
    projected_outcomes, scores, sigma, weights : Tensor
        z_t = w(Y_t), the doubly robust score xi_t, its standard deviation, and its weight.
    method, preset, backend, variance, approximation : str
        What really ran. ``variance`` is ``"recycled"`` or, with no matrix, ``"trailing"``.
    outcome_length_scale, context_length_scale : float or None
        Of several scales, the middle one. If columns were standardized, in their new units.
    diagnostics : Diagnostics
        How much data each arm has, and whether the probabilities agree with the actions.
    notes : tuple of str
        Decisions that the data forced, such as a bandwidth taken from non-zero distances.
    """

    statistic: float
    pvalue: float
    arms: tuple[Label, Label]
    n_rounds: int
    effect: float
    standard_error: float
    witness_norm: float
    rounds: Tensor
    projected_outcomes: Tensor
    scores: Tensor
    sigma: Tensor
    weights: Tensor
    method: str
    preset: str
    backend: str
    variance: str
    approximation: str
    outcome_length_scale: float | None
    context_length_scale: float | None
    diagnostics: Diagnostics
    notes: tuple[str, ...]
    n_units: int | None = field(default=None, kw_only=True)
    _witness: OutcomeFunction = field(kw_only=True)
    _experiment: Experiment = field(kw_only=True)
    _scored: Tensor = field(kw_only=True)
    """``rounds``, as positions among the experiment's."""

    _PER_ROUND = ("rounds", "projected_outcomes", "scores", "sigma", "weights")
    _ESTIMATE = "effect"

    @public_call()
    def witness(self, Y: Any = None) -> Tensor:
        """Evaluate the unit witness at new outcomes, or by default at the log's own.

        It is high where ``arms[0]`` has more mass, and low where ``arms[1]`` has.
        """
        if Y is not None:
            return self._witness(Y)
        with full_precision(self._experiment.device):
            return self._witness.over(self._experiment.outcomes.at(None))

    def typical_rounds(self, count: int = 5) -> dict[Label, Tensor]:
        """For each arm, the numbers of its rounds whose outcomes most set it apart, best first."""
        check_count(count, "count", minimum=1)
        values, assignment = self.witness(), self._experiment.assignment
        # Counted from 1, so that 0 marks a row that was not used.
        arms, typical = self._experiment.as_given(assignment.by_row(assignment.actions) + 1), {}
        for label, sign in zip(self.arms, (-1, 1), strict=True):
            rounds = (arms == assignment.labels.index(label) + 1).nonzero()[:, 0]
            typical[label] = rounds[(sign * values[rounds]).argsort(stable=True)[:count]]
        return typical

    def kte_lower_bound(self, confidence_level: float = 0.95) -> float:
        """A lower confidence bound on the kernel treatment effect, the arms' MMD.

        No projection on a unit witness can exceed that distance. The bound is positive exactly
        when ``pvalue < 1 - confidence_level``.
        """
        margin = critical_value(confidence_level, sides=1) * self.standard_error
        return max(0.0, self.effect - margin)

    @public_call()
    def mean_test(self, alternative: str = "two-sided") -> MeanResult:
        """:func:`mean_test` on the same log and pair, for outcomes that are single numbers."""
        return compare_means(*self._same_log(), alternative)

    @public_call()
    def distribution_effects(self, confidence_level: float = 0.95) -> DistributionEffects:
        """:func:`distribution_effects` on the same log and pair, for such outcomes too."""
        return compare_distributions(*self._same_log(), confidence_level)

    @public_call()
    def category_shares(self, confidence_level: float = 0.95) -> CategoryShares:
        """:func:`category_shares` on the same log and pair, for outcomes that are categories."""
        return compare_shares(*self._same_log(), confidence_level)

    def _same_log(self) -> tuple[Workspace, tuple[int, int]]:
        settings = self._experiment.settings
        is_precomputed = getattr(settings.outcome_kernel, "n_points", None)
        if settings.outcome_encoder is not None or is_precomputed:
            raise InputError(
                "This result holds embeddings or row numbers in place of Y. Call the function of "
                "the same name on the outcomes themselves."
            )
        return Workspace(self._experiment), self._experiment.pair(self.arms)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 pickled the settings beside the log.
        if settings := state.pop("_settings", None):
            state["_experiment"] = replace(state["_experiment"], settings=settings)
        vars(self).update({"_scored": state["rounds"], **state})

    def _lines(self) -> list[str]:
        how = f"{self.preset}, {self.approximation}, {self.variance} variance, on {self.backend}"
        n_rounds = self.n_units if self._experiment.assignment.is_grouped else self.n_rounds
        rounds = f"{n_rounds:,}, of which {len(self.rounds):,} scored"
        details = ("projected effect", self._with_interval()), ("rounds", rounds), ("method", how)
        return self._test_lines(self.method, *details)


@dataclass(frozen=True, eq=False)
class KernelFit:
    """The tensors of one test of one pair. They keep their graph where gradients are on."""

    scored: Scores
    witness: OutcomeFunction
    """Of unit norm, or zero where nothing could be learnt."""
    witness_norm: Tensor
    contexts: Space | None
    backend: str
    variance: str
    approximation: str
    notes: tuple[str, ...] = ()


def conclude(
    fit: KernelFit,
    experiment: Experiment,
    pair: tuple[int, int],
    method: str,
    preset: str = "calibrated",
) -> KTEResult:
    """Turn a test's tensors into its result."""
    scored, outcomes, contexts = fit.scored, fit.witness.space, fit.contexts
    summary = [scored.statistic, scored.spread, scored.weights.sum(), fit.witness_norm]
    statistic, spread, total_weight, norm = torch.stack(summary).tolist()
    check_overflow(statistic, spread, total_weight)
    error = spread / total_weight if spread else 0.0
    return KTEResult(
        statistic=statistic,
        pvalue=upper_tail(statistic) if spread else 1.0,
        **experiment.facts(pair, *_kernel_notes(fit), *fit.notes),
        effect=statistic * error,
        standard_error=error,
        witness_norm=norm,
        rounds=experiment.assignment.rows_of(scored.rounds),
        projected_outcomes=scored.projected,
        scores=scored.scores,
        sigma=scored.sigma,
        weights=scored.weights,
        method=method,
        preset=preset,
        backend=fit.backend,
        variance=fit.variance,
        approximation=fit.approximation,
        outcome_length_scale=outcomes.length_scale,
        context_length_scale=None if contexts is None else contexts.length_scale,
        _witness=fit.witness,
        _scored=scored.rounds,
        _experiment=experiment.logged(),
    )


def _kernel_notes(fit: KernelFit) -> list[Message]:
    outcomes = fit.witness.space
    if outcomes.is_constant:
        return [CONSTANT]
    is_half = outcomes.scaling is not None and outcomes.scaling.is_half
    return [HALF_PRECISION] * is_half + [
        message(TIED, argument=space.variable.name)
        for space in (outcomes, fit.contexts)
        if space is not None and space.is_tied
    ]
