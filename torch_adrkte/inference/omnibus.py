"""The online test with a witness that learns which kind of change to look for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.linalg import vecdot

from torch_adrkte.core.adaptive import AdaptiveScorer, Evidence
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.dictionary import Dictionary, DictionaryWitness
from torch_adrkte.core.overlap import forecast_inverse_overlap
from torch_adrkte.core.scan import Scan
from torch_adrkte.core.scores import Scores
from torch_adrkte.core.workspace import BYTES_PER_SQUARE, Workspace
from torch_adrkte.data.categories import categories_of
from torch_adrkte.data.embedding import Encoder, ItemEncoder
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.devices import Device, public_call
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.changes import Change, find_changes, in_words
from torch_adrkte.inference.kte_result import KTEResult, conclude
from torch_adrkte.inference.stepwise import BURN_IN, check_burn_in, running_fit, stabilize
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision

MATURITY = 0.3
WORTH_DESCRIBING = 0.05
TOO_WEAK = "The evidence is too weak to say what kind of change there may be."


@dataclass(frozen=True, eq=False, repr=False)
class OmnibusResult(KTEResult):
    """The outcome of :func:`omnibus_kte`: a :class:`KTEResult` that says what it saw.

    Its witness combines features of variance 1 with coefficients of length 1, so ``effect`` is
    roughly in standard deviations.

    Attributes
    ----------
    changes : tuple
        The kinds of change that carried the evidence, strongest first, each with a ``kind``,
        ``sign``, ``columns``, ``low`` and ``high``. With a large p-value they are only noise.
    """

    changes: tuple[Change, ...] = ()

    _DERIVED = ("description",)

    @property
    def description(self) -> str:
        """``changes`` in words, if the p-value is under 0.05. It is a description, not a test."""
        return in_words(self.changes, self.arms) if self.pvalue < WORTH_DESCRIBING else TOO_WEAK

    def kte_lower_bound(self, confidence_level: float = 0.95) -> float:
        """Not available: this witness has no norm in the kernel's space."""
        raise InputError(
            "omnibus_kte's witness is not one kernel's, so it bounds no kernel treatment effect. "
            "Use online_kte(...).kte_lower_bound()."
        )

    def _lines(self) -> list[str]:
        return [*super()._lines(), self.description]


@public_call()
def omnibus_kte(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    unit: Any = None,
    weighting: str = "unit",
    rounds: str = "all",
    backend: str = "auto",
    outcome_kernel: Kernel | None = None,
    context_kernel: Kernel | None = None,
    outcome_encoder: Encoder | None = None,
    context_encoder: Encoder | None = None,
    batch_size: int = 256,
    ridge: float | None = None,
    burn_in: int = BURN_IN,
    approximation: str = "auto",
    rank: int | None = None,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> OmnibusResult:
    """Test whether two arms have the same outcome distribution, and say how they seem to differ.

    It is :func:`online_kte` with a witness that learns, as the log goes by, whether to look at the
    level, the spread, the shape, a tail, a narrow range, a category, a correlation or the kernel's
    features. This test is ours and not the paper's; its validity argument is in docs/online.md.

    Parameters
    ----------
    Y, X, A, pi_matrix
        As for :func:`adr_kte`. Of a matrix, only the diagonal is read.
    burn_in : int
        How many leading rounds are learnt from but not scored.
    arms, unit, weighting, rounds, backend, outcome_kernel, context_kernel
        As for :func:`adr_kte`.
    outcome_encoder, context_encoder, batch_size, ridge, approximation, rank, memory_budget, device
        As for :func:`adr_kte`.

    Returns
    -------
    OmnibusResult
        Its ``witness`` is the one learnt from all rounds.
    """
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()), unit).shared_by(arms)
    check_burn_in(burn_in, len(experiment))
    pair = experiment.vetted_pair(arms)
    with full_precision(experiment.device):
        (result,) = omnibus_tests(Workspace(experiment), [pair], int(burn_in))
    return result


def omnibus_tests(
    workspace: Workspace, pairs: Sequence[tuple[int, int]], burn_in: int = BURN_IN
) -> list[OmnibusResult]:
    """For each pair, score every round after ``burn_in`` along the posterior of its past."""
    (dictionary, examples), scorer = workspace.dictionary, omnibus_scorer(workspace)
    scan = omnibus_scan(workspace, pairs, dictionary, scorer)
    sums, along = scan.run()
    directions = scorer.final(sums)[0][:, 0]
    ranges = directions @ examples
    scored = stabilize(workspace, pairs, scan, along, directions, ranges, burn_in, MATURITY)
    return omnibus_results(workspace, pairs, scorer, sums, scored, scan.weights.sum(dim=1))


def omnibus_scorer(workspace: Workspace) -> AdaptiveScorer:
    """The prior on changes in this log's features."""
    dictionary, examples = workspace.dictionary
    workspace.settings.check_memory(
        BYTES_PER_SQUARE * len(dictionary) ** 2,
        f"The omnibus test of {len(dictionary):,} features",
        "Test fewer columns at once, or use online_kte",
    )
    mixture = dictionary.mixture(of_units=workspace.experiment.assignment.is_grouped)
    return AdaptiveScorer(mixture, examples.square().amax(dim=1, keepdim=True), workspace.n_rounds)


def omnibus_scan(
    workspace: Workspace,
    pairs: Sequence[tuple[int, int]],
    dictionary: Dictionary,
    scorer: AdaptiveScorer,
) -> Scan:
    """The pass that predicts each round's features, and weighs it by its forecast overlap."""
    contrast = Contrast.among(workspace.experiment.assignment, pairs)
    overlap = forecast_inverse_overlap(contrast.inverse_overlap).reciprocal_()
    regression = workspace.regression(pairs, len(dictionary), follows_time=True)
    return Scan(regression, workspace.targets(dictionary), contrast, overlap, scorer)


def omnibus_results(
    workspace: Workspace,
    pairs: Sequence[tuple[int, int]],
    scorer: AdaptiveScorer,
    sums: Evidence,
    scored: Sequence[Scores],
    total_overlap: Tensor,
) -> list[OmnibusResult]:
    """Each pair's verdict, with its final witness and what carried its evidence."""
    experiment, dictionary = workspace.experiment, workspace.dictionary[0]
    directions, log_weights = (each[:, 0] for each in scorer.final(sums))
    norms, results = vecdot(directions, sums.total[:, 0, :, 0]) / total_overlap, []
    changes = _changes(workspace, dictionary, sums, log_weights[:, -1])
    for i, pair in enumerate(pairs):
        witness = DictionaryWitness(workspace.outcomes, dictionary, directions[i])
        fit = running_fit(workspace, scored[i], witness, norms[i])
        result = conclude(fit, experiment, pair, "omnibus_kte")
        results.append(OmnibusResult(**vars(result), changes=changes[i] if norms[i] > 0 else ()))
    return results


def _changes(
    workspace: Workspace, dictionary: Dictionary, sums: Evidence, kernel_odds: Tensor
) -> list[tuple[Change, ...]]:
    outcomes, columns, tiny = workspace.experiment.outcomes, dictionary.columns, 1e-300
    named = slice(len(features := dictionary.features))
    variances = torch.maximum(sums.realized, sums.imputed)[:, 0, named, 0]
    z = sums.total[:, 0, named, 0] / variances.clamp_min(tiny).sqrt()
    moments = sums.error_moments[:, 0, named, named]
    sizes = moments.diagonal(dim1=1, dim2=2).clamp_min(tiny).sqrt()
    correlations = (moments / sizes[:, None]).div_(sizes[..., None])
    if not workspace.outcomes.kernel.radial:
        # Similarity to the other outcomes is a spread only where it falls with distance.
        features = [each._replace(kind="overall") for each in features]
    # Of one column, or of categories, the kernel sees nothing that has no better name.
    if len(columns.tables) == 1 or columns.are_categories:
        kernel_odds = torch.full_like(kernel_odds, -math.inf)
    names: Sequence[Any] = categories_of(outcomes) or outcomes.names or range(outcomes.width)
    if (encoder := workspace.settings.outcome_encoder) is not None:
        own = encoder.columns if isinstance(encoder, ItemEncoder) else None
        names = own or [f"{place} of the embedding" for place in range(outcomes.width)]
    by_pair = zip(z.cpu().numpy(), correlations.cpu().numpy(), kernel_odds.tolist(), strict=True)
    return [find_changes(features, *each, names) for each in by_pair]
