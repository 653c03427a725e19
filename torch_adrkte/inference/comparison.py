"""Many pairs of arms at once, with p-values adjusted for their number."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from torch_adrkte.checks import check_choice
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import read_experiment
from torch_adrkte.data.labels import Label, find_arm, sorted_labels
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.data.support import lack_of_support
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.devices import Device, public_call
from torch_adrkte.inference.calibrated import calibrated_test
from torch_adrkte.inference.kte_result import KernelFit, KTEResult, conclude
from torch_adrkte.inference.online import online_tests
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision
from torch_adrkte.progress import track
from torch_adrkte.results import Result, table
from torch_adrkte.text import quoted

ADJUSTMENTS = {"holm": "Holm", "bh": "Benjamini-Hochberg"}


@dataclass(frozen=True, eq=False)
class PairComparison(Result):
    """One pair's line in a :class:`Comparison`.

    Attributes
    ----------
    arms, counts : tuple
        The pair, and how often each was drawn.
    statistic, pvalue, adjusted_pvalue : float
        0, 1 and 1 for a pair that was not tested.
    reason : str or None
        Why the pair was not tested, if it was not.
    result : KTEResult or None
        The whole result of a pair that was.
    """

    arms: tuple[Label, Label]
    counts: tuple[int, int]
    statistic: float
    pvalue: float
    adjusted_pvalue: float
    reason: str | None
    result: KTEResult | None

    _DERIVED = ("supported",)

    @property
    def supported(self) -> bool:
        """Whether the log had enough rounds on both arms to test them."""
        return self.result is not None

    def to_dict(self, *, per_round: bool = False) -> dict[str, Any]:
        """This line, without its ``result``, as plain Python values."""
        return {name: value for name, value in super().to_dict().items() if name != "result"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """The outcome of :func:`compare_arms`. Iterate over it, or index it with a pair of labels.

    Attributes
    ----------
    contrasts : tuple of PairComparison
        Every pair of the family, tested or not.
    method, adjustment, backend : str
        What really ran.
    diagnostics : Diagnostics
        How much data each arm has, and whether the probabilities agree with the actions.
    """

    contrasts: tuple[PairComparison, ...]
    n_rounds: int
    method: str
    adjustment: str
    backend: str
    diagnostics: Diagnostics

    _DERIVED = ("statistic", "pvalue")

    @property
    def pvalue(self) -> float:
        """The smallest adjusted p-value: a test that no pair of the family differs."""
        return min(contrast.adjusted_pvalue for contrast in self)

    @property
    def statistic(self) -> float:
        """The largest statistic of any pair."""
        return max(contrast.statistic for contrast in self)

    def __iter__(self) -> Iterator[PairComparison]:
        return iter(self.contrasts)

    def __len__(self) -> int:
        return len(self.contrasts)

    def __getitem__(self, arms: tuple[Label, Label]) -> PairComparison:
        for contrast in self:
            if arms in (contrast.arms, contrast.arms[::-1]):
                return contrast
        raise KeyError(f"{arms!r} is not a pair of arms in this comparison.")

    def _lines(self) -> list[str]:
        headers = ["arms", "rounds", "statistic", "p-value", "adjusted", ""]
        rows = [
            [
                " against ".join(map(quoted, pair.arms)),
                "{} and {}".format(*pair.counts),
                f"{pair.statistic:.3f}" if pair.supported else "",
                pair.pvalue,
                pair.adjusted_pvalue,
                f"not tested: {pair.reason}" if pair.reason else "",
            ]
            for pair in self
        ]
        adjustment = ADJUSTMENTS[self.adjustment]
        title = f"{self.method} on {self.n_rounds:,} rounds, with {adjustment}'s adjustment"
        return [title, table(rows, headers)]


@public_call()
def compare_arms(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    control: Any = None,
    adjustment: str = "holm",
    method: str = "online_kte",
    backend: str = "auto",
    outcome_kernel: Kernel | None = None,
    context_kernel: Kernel | None = None,
    outcome_encoder: Encoder | None = None,
    context_encoder: Encoder | None = None,
    batch_size: int = 256,
    ridge: float | None = None,
    approximation: str = "auto",
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> Comparison:
    """Test every arm against a control, or every pair of arms.

    A pair with too little data is not tested, but stays in the family at p = 1: a bandit
    gives its rounds to lucky arms, so dropping the others would be selection.

    Parameters
    ----------
    Y, X, A, pi_matrix
        As for :func:`adr_kte`.
    control : label, optional
        The arm that every other is compared with. By default all pairs are compared.
    adjustment : {"holm", "bh"}
        Holm bounds the chance of any false rejection. Benjamini-Hochberg bounds their expected
        share, if the tests are independent or positively dependent.
    method : {"online_kte", "adr_kte"}
        The test of each pair.
    backend, outcome_kernel, context_kernel, outcome_encoder, context_encoder
        As for :func:`adr_kte`.
    batch_size, ridge, approximation, memory_budget, device
        As for :func:`adr_kte`.

    Returns
    -------
    Comparison
    """
    check_choice(adjustment, "adjustment", tuple(ADJUSTMENTS))
    check_choice(method, "method", ("online_kte", "adr_kte"))
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()))
    return compare_family(Workspace(experiment), control, method, adjustment)


def compare_family(workspace: Workspace, control: Any, method: str, adjustment: str) -> Comparison:
    """:func:`compare_arms` for a log that has been validated."""
    pairs = _family(workspace.experiment.assignment.labels, control)
    diagnostics = workspace.experiment.diagnostics
    lacking = [lack_of_support(arm, diagnostics.chosen_only) for arm in diagnostics.arms]
    reasons = {(a, b): "; ".join(filter(None, (lacking[a], lacking[b]))) for a, b in pairs}
    diagnostics._warn(sorted({arm for pair in pairs if not reasons[pair] for arm in pair}))
    return _compare(workspace, reasons, method, adjustment)


def compare_pair(workspace: Workspace, arms: Any, method: str, adjustment: str) -> Comparison:
    """A family of one pair, which is tested or refused as :func:`online_kte` would."""
    return _compare(workspace, {workspace.experiment.vetted_pair(arms): ""}, method, adjustment)


def _compare(
    workspace: Workspace, reasons: dict[tuple[int, int], str], method: str, adjustment: str
) -> Comparison:
    """Test the family's pairs, except those with a reason not to."""
    experiment, settings = workspace.experiment, workspace.settings
    testable = [pair for pair, reason in reasons.items() if not reason]
    settings.check_memory(
        8 * len(KTEResult._PER_ROUND) * len(experiment) * len(testable),
        f"Keeping the rounds' scores of {len(testable):,} pairs",
        "Compare the arms with one control",
    )
    with full_precision(experiment.device):
        results = {
            pair: conclude(fit, experiment, pair, method)
            for pair, fit in zip(testable, _test_pairs(workspace, testable, method), strict=True)
        }

    counts = experiment.assignment.counts
    pvalues = [results[pair].pvalue if pair in results else 1.0 for pair in reasons]
    contrasts = tuple(
        PairComparison(
            arms=experiment.arms(pair),
            counts=(counts[pair[0]], counts[pair[1]]),
            statistic=results[pair].statistic if pair in results else 0.0,
            pvalue=pvalue,
            adjusted_pvalue=adjusted,
            reason=reasons[pair] or None,
            result=results.get(pair),
        )
        for pair, pvalue, adjusted in zip(
            reasons, pvalues, adjust(pvalues, adjustment), strict=True
        )
    )
    ran = next((result.backend for result in results.values()), "none")
    return Comparison(contrasts, len(experiment), method, adjustment, ran, experiment.diagnostics)


def adjust(pvalues: list[float], adjustment: str) -> list[float]:
    """Adjusted p-values, in the order given."""
    if adjustment == "bh":
        from scipy.stats import false_discovery_control

        return np.atleast_1d(false_discovery_control(pvalues)).tolist()
    # SciPy has no step-down method.
    order = np.argsort(pvalues, kind="stable")
    stepped = np.maximum.accumulate(np.take(pvalues, order) * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)].tolist()


def _test_pairs(
    workspace: Workspace, pairs: list[tuple[int, int]], method: str
) -> Iterator[KernelFit]:
    if method == "online_kte":
        for batch in track(workspace.batches(pairs), "Comparing pairs"):
            yield from online_tests(workspace, batch)
    else:
        # Each pair has a witness of its own to regress, and a policy to replay along it.
        for pair in track(pairs, "Comparing pairs"):
            yield calibrated_test(workspace, pair, workspace.n_rounds // 2)


def _family(labels: tuple[Label, ...], control: Any) -> list[tuple[int, int]]:
    place = {label: position for position, label in enumerate(labels)}
    arms = [place[label] for label in sorted_labels(labels)]
    if control is None:
        return [(later, earlier) for earlier, later in combinations(arms, 2)]
    reference = find_arm(control, labels, "control")
    return [(arm, reference) for arm in arms if arm != reference]
