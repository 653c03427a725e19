"""Many pairs of arms at once, with p-values adjusted for their number."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from torch_adrkte.checks import check_choice
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.availability import FEWEST_SHARED, group_by_rounds, too_few_shared
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import Experiment, read_experiment
from torch_adrkte.data.labels import Label, find_arm, sorted_labels
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.data.support import lack_of_support
from torch_adrkte.data.vetting import Diagnostics
from torch_adrkte.devices import Device, public_call
from torch_adrkte.inference.calibrated import calibrated_test
from torch_adrkte.inference.kte_result import KTEResult, conclude
from torch_adrkte.inference.omnibus import omnibus_tests
from torch_adrkte.inference.online import online_tests
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision
from torch_adrkte.progress import track
from torch_adrkte.results import Result, table
from torch_adrkte.text import quoted

ADJUSTMENTS = {"holm": "Holm", "bh": "Benjamini-Hochberg"}
METHODS = ("online_kte", "omnibus_kte", "adr_kte")
Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class PairComparison(Result):
    """One pair's line in a :class:`Comparison`.

    Attributes
    ----------
    arms, counts : tuple
        The pair, and how often each was drawn in the rounds on which they are compared.
    n_rounds : int
        How many rows those rounds have.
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
    n_rounds: int = field(default=0, kw_only=True)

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
    n_rounds, n_units : int
        How many rows the log has, and how many units if ``unit`` was given.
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
    n_units: int | None = field(default=None, kw_only=True)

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
    unit: Any = None,
    weighting: str = "unit",
    rounds: str = "all",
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
    rank: int | None = None,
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
    method : {"online_kte", "omnibus_kte", "adr_kte"}
        The test of each pair. ``"omnibus_kte"`` is the most powerful.
    unit, weighting, rounds, backend, outcome_kernel, context_kernel
        As for :func:`adr_kte`.
    outcome_encoder, context_encoder, batch_size, ridge, approximation, rank, memory_budget, device
        As for :func:`adr_kte`.

    Returns
    -------
    Comparison
    """
    check_choice(adjustment, "adjustment", tuple(ADJUSTMENTS))
    check_choice(method, "method", METHODS)
    experiment = read_experiment(Y, X, A, pi_matrix, Settings.among(locals()), unit)
    return compare_family(Workspace(experiment), control, method, adjustment)


def compare_family(workspace: Workspace, control: Any, method: str, adjustment: str) -> Comparison:
    """:func:`compare_arms` for a log that has been validated."""
    whole = workspace.experiment
    pairs, lines = family_of(whole.assignment.labels, control), {}
    groups = group_by_rounds(whole.assignment, pairs, whole.settings.rounds)
    n_kept = 0
    for n_shared, group in groups:
        if n_shared < min(FEWEST_SHARED, len(whole)):
            for pair in group:
                reason = too_few_shared(whole.arms(pair), n_shared)
                lines[pair] = pair_line(whole.arms(pair), (0, 0), 0, reason, None)
            continue
        part = workspace.shared_by(whole.arms(group[0]))
        reasons = untestable(part.experiment.diagnostics, group)
        testable = [pair for pair in group if not reasons[pair]]
        n_kept += n_shared * len(KTEResult._PER_ROUND) * len(testable)
        if testable and part is not workspace:
            n_kept += n_shared * len(whole.assignment.labels)
        whole.settings.check_memory(
            8 * n_kept,
            f"Keeping the rounds' scores of {len(testable) + len(lines):,} pairs",
            "Compare the arms with one control",
        )
        part.experiment.diagnostics._warn(sorted({arm for pair in testable for arm in pair}))
        lines |= _compare(part, reasons, method)
    return adjusted_family([lines[pair] for pair in pairs], whole, method, adjustment)


def compare_pair(workspace: Workspace, arms: Any, method: str, adjustment: str) -> Comparison:
    """A family of one pair, which is tested or refused as :func:`online_kte` would."""
    part = workspace.shared_by(arms)
    lines = _compare(part, {part.experiment.vetted_pair(arms): ""}, method)
    return adjusted_family(list(lines.values()), workspace.experiment, method, adjustment)


def untestable(diagnostics: Diagnostics, pairs: Sequence[Pair]) -> dict[Pair, str]:
    """Why each pair cannot be tested, or an empty string."""
    lacking = [lack_of_support(arm, diagnostics.chosen_only) for arm in diagnostics.arms]
    return {(a, b): "; ".join(filter(None, (lacking[a], lacking[b]))) for a, b in pairs}


def _compare(
    workspace: Workspace, reasons: dict[Pair, str], method: str
) -> dict[Pair, PairComparison]:
    """Test pairs that share their rounds, except those with a reason not to."""
    experiment = workspace.experiment
    testable = [pair for pair, reason in reasons.items() if not reason]
    with full_precision(experiment.device):
        results = dict(zip(testable, _test_pairs(workspace, testable, method), strict=True))
    counts, n_rounds = experiment.assignment.counts, len(experiment.outcomes)
    return {
        (a, b): pair_line(
            experiment.arms((a, b)), (counts[a], counts[b]), n_rounds, reason, results.get((a, b))
        )
        for (a, b), reason in reasons.items()
    }


def pair_line(
    arms: tuple[Label, Label],
    counts: tuple[int, int],
    n_rounds: int,
    reason: str,
    result: KTEResult | None,
) -> PairComparison:
    """A pair's line, before its p-value is adjusted. It has a ``reason`` or a ``result``."""
    test = (0.0, 1.0) if result is None else (result.statistic, result.pvalue)
    return PairComparison(arms, counts, *test, 1.0, reason or None, result, n_rounds=n_rounds)


def adjusted_family(
    lines: list[PairComparison], experiment: Experiment, method: str, adjustment: str
) -> Comparison:
    pvalues = adjust([line.pvalue for line in lines], adjustment)
    return Comparison(
        contrasts=tuple(
            replace(line, adjusted_pvalue=pvalue)
            for line, pvalue in zip(lines, pvalues, strict=True)
        ),
        **experiment.sizes,
        method=method,
        adjustment=adjustment,
        backend=next((line.result.backend for line in lines if line.result), "none"),
        diagnostics=experiment.diagnostics,
    )


def adjust(
    pvalues: list[float], adjustment: str, weights: list[float] | None = None
) -> list[float]:
    """Adjusted p-values, in the order given. The tests share the level as their ``weights`` say."""
    shares = np.ones(len(pvalues)) if weights is None else np.divide(weights, np.mean(weights))
    scaled = np.divide(pvalues, shares)
    if adjustment == "bh":
        from scipy.stats import false_discovery_control

        return np.atleast_1d(false_discovery_control(scaled.clip(max=1))).tolist()
    # SciPy has no step-down method.
    order = np.argsort(scaled, kind="stable")
    stepped = np.maximum.accumulate(scaled[order] * shares[order][::-1].cumsum()[::-1])
    return np.minimum(stepped, 1)[np.argsort(order)].tolist()


def _test_pairs(workspace: Workspace, pairs: list[Pair], method: str) -> Iterator[KTEResult]:
    experiment = workspace.experiment
    if method == "adr_kte":
        # Each pair has a witness of its own to regress, and a policy to replay along it.
        for pair in track(pairs, "Comparing pairs"):
            fit = calibrated_test(workspace, pair, workspace.n_rounds // 2)
            yield conclude(fit, experiment, pair, method)
        return
    n_features = len(workspace.dictionary[0]) if pairs and method == "omnibus_kte" else 0
    for batch in track(workspace.batches(pairs, n_features), "Comparing pairs"):
        if method == "omnibus_kte":
            yield from omnibus_tests(workspace, batch)
        else:
            for pair, fit in zip(batch, online_tests(workspace, batch), strict=True):
                yield conclude(fit, experiment, pair, method)


def family_of(labels: tuple[Label, ...], control: Any) -> list[Pair]:
    place = {label: position for position, label in enumerate(labels)}
    arms = [place[label] for label in sorted_labels(labels)]
    if control is None:
        return [(later, earlier) for earlier, later in combinations(arms, 2)]
    reference = find_arm(control, labels, "control")
    return [(arm, reference) for arm in arms if arm != reference]
