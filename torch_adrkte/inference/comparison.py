"""Many pairs of arms at once, with p-values adjusted for their number."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import torch

from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.actions import Label, find_arm, sorted_positions
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import full_precision, read_experiment
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings, check_choice
from torch_adrkte.data.support import lack_of_support
from torch_adrkte.devices import Device, explaining_memory
from torch_adrkte.diagnostics import Diagnostics, examine
from torch_adrkte.inference.calibrated import calibrated_test
from torch_adrkte.inference.kte_result import PER_ROUND, KernelFit, KTEResult, conclude
from torch_adrkte.inference.online import online_tests
from torch_adrkte.kernels import Kernel
from torch_adrkte.progress import track
from torch_adrkte.results import plain, table

ADJUSTMENTS = {"holm": "Holm", "bh": "Benjamini-Hochberg"}


@dataclass(frozen=True, eq=False)
class PairComparison:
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

    @property
    def supported(self) -> bool:
        """Whether the log had enough rounds on both arms to test them."""
        return self.result is not None

    def to_dict(self) -> dict[str, Any]:
        """This line, without its ``result``, as plain Python values."""
        values = {name: value for name, value in vars(self).items() if name != "result"}
        return plain({**values, "supported": self.supported})


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of :func:`compare_arms`. Iterate over it, or index it with a pair of labels.

    Attributes
    ----------
    contrasts : tuple of PairComparison
        Every pair of the family, tested or not.
    method, adjustment, backend : str
        What really ran.
    diagnostics : Diagnostics
        Each arm's support, and whether the probabilities agree with the actions.
    """

    contrasts: tuple[PairComparison, ...]
    n_rounds: int
    method: str
    adjustment: str
    backend: str
    diagnostics: Diagnostics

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

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain Python values, ready for JSON."""
        return {
            **vars(self),
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "contrasts": [contrast.to_dict() for contrast in self],
            "diagnostics": self.diagnostics.to_dict(),
        }

    def __repr__(self) -> str:
        headers = ["arms", "rounds", "statistic", "p-value", "adjusted", ""]
        rows = [
            [
                "{!r} against {!r}".format(*pair.arms),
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
        return f"{title}\n{table(rows, headers)}"


@torch.no_grad()
@explaining_memory()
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

    A pair with too little support is not tested, but stays in the family at p = 1: a bandit
    gives its support to lucky arms, so dropping the others would be selection.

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
    settings = Settings(
        outcome_kernel=outcome_kernel,
        context_kernel=context_kernel,
        outcome_encoder=outcome_encoder,
        context_encoder=context_encoder,
        batch_size=batch_size,
        ridge=ridge,
        approximation=approximation,
        backend=backend,
        memory_budget=memory_budget,
        device=device,
    )
    experiment = read_experiment(Y, X, A, pi_matrix, settings)
    labels, counts = experiment.assignment.labels, experiment.assignment.counts
    pairs = _family(labels, control)
    diagnostics = examine(experiment)
    reasons = [lack_of_support(arm, diagnostics.chosen_only) for arm in diagnostics.arms]
    testable = [pair for pair in pairs if not any(reasons[arm] for arm in pair)]
    settings.check_memory(
        8 * len(PER_ROUND) * len(experiment) * len(testable),
        f"Keeping the rounds' scores of {len(testable):,} pairs",
        "Compare the arms with one control",
    )
    diagnostics._warn(sorted({arm for pair in testable for arm in pair}))

    with full_precision(experiment.device):
        fits = _test_pairs(Workspace(experiment, settings), testable, method)
        results = {
            pair: conclude(fit, experiment, settings, pair, diagnostics, method)
            for pair, fit in zip(testable, fits, strict=True)
        }

    pvalues = [results[pair].pvalue if pair in results else 1.0 for pair in pairs]
    contrasts = tuple(
        PairComparison(
            arms=(labels[a], labels[b]),
            counts=(counts[a], counts[b]),
            statistic=results[a, b].statistic if (a, b) in results else 0.0,
            pvalue=pvalue,
            adjusted_pvalue=adjusted,
            reason="; ".join(filter(None, (reasons[a], reasons[b]))) or None,
            result=results.get((a, b)),
        )
        for (a, b), pvalue, adjusted in zip(
            pairs, pvalues, adjust(pvalues, adjustment), strict=True
        )
    )
    ran = next((result.backend for result in results.values()), "none")
    return Comparison(contrasts, len(experiment), method, adjustment, ran, diagnostics)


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
    arms = sorted_positions(labels)
    if control is None:
        return [(later, earlier) for earlier, later in combinations(arms, 2)]
    reference = find_arm(control, labels, "control")
    return [(arm, reference) for arm in arms if arm != reference]
