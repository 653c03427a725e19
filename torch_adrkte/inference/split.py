"""The split test: learn a direction on the pilot rounds, then test along it on the rest."""

from dataclasses import dataclass
from typing import Any

import torch

from torch_adrkte.checks import check_choice, check_count, check_positive
from torch_adrkte.core.workspace import Workspace
from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.experiment import Experiment, read_experiment
from torch_adrkte.data.settings import DEFAULT_MEMORY_BUDGET, Settings
from torch_adrkte.devices import Device, public_call
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.calibrated import calibrated_test
from torch_adrkte.inference.kte_result import KernelFit, KTEResult, conclude
from torch_adrkte.inference.paper import paper_test
from torch_adrkte.kernels import Kernel
from torch_adrkte.process import full_precision

SMALLEST_FOLD = 2


@dataclass(frozen=True)
class SplitPlan:
    """The options that only the split test has; see :func:`adr_kte`."""

    preset: str = "calibrated"
    split: str = "chronological"
    n_pilot: int | None = None
    clip: float | None = None

    def __post_init__(self) -> None:
        check_choice(self.preset, "preset", ("calibrated", "paper"))
        check_choice(self.split, "split", ("chronological", "alternating"))
        if self.n_pilot is not None:
            check_count(self.n_pilot, "n_pilot", minimum=SMALLEST_FOLD)
        if self.clip is not None:
            check_positive(self.clip, "clip")
        if self.split == "alternating" and (self.preset != "paper" or self.n_pilot is not None):
            raise InputError(
                "split='alternating' lets the witness see rounds later than those it tests, which "
                "no theorem covers. It is offered only with preset='paper' and without n_pilot."
            )

    def pilot_size(self, n_rounds: int) -> int:
        """How many rounds a chronological split learns from."""
        n_pilot = n_rounds // 2 if self.n_pilot is None else int(self.n_pilot)
        if n_rounds - n_pilot < SMALLEST_FOLD:
            raise InputError(f"n_pilot={n_pilot} leaves too few of the {n_rounds} rounds to test.")
        return n_pilot

    def run(self, experiment: Experiment, pair: tuple[int, int]) -> KernelFit:
        """Test one pair of a validated log, keeping the graph if gradients are on."""
        n_pilot = self.pilot_size(len(experiment))
        if self.preset == "calibrated":
            return calibrated_test(Workspace(experiment), pair, n_pilot, self.clip)
        if experiment.assignment.is_grouped:
            raise InputError(
                "preset='paper' takes one row for each draw, but here the arm was drawn once for a "
                "unit with many rows. Use the default preset."
            )
        rounds = torch.arange(len(experiment), device=experiment.device)
        is_pilot = rounds % 2 == 0 if self.split == "alternating" else rounds < n_pilot
        return paper_test(experiment, pair, is_pilot, self.clip)


@public_call()
def adr_kte(
    Y: Any,
    X: Any,
    A: Any,
    pi_matrix: Any,
    *,
    arms: Any = None,
    unit: Any = None,
    weighting: str = "unit",
    rounds: str = "all",
    preset: str = "calibrated",
    backend: str = "auto",
    outcome_kernel: Kernel | None = None,
    context_kernel: Kernel | None = None,
    outcome_encoder: Encoder | None = None,
    context_encoder: Encoder | None = None,
    batch_size: int = 256,
    ridge: float | None = None,
    clip: float | None = None,
    split: str = "chronological",
    n_pilot: int | None = None,
    approximation: str = "auto",
    rank: int | None = None,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
    device: Device = None,
) -> KTEResult:
    """Test whether two arms of an adaptive experiment have the same outcome distribution.

    The pilot rounds give a witness, the function that best tells the arms apart. Each later round
    gives a doubly robust score along it, which is divided by its standard deviation as estimated
    from the past. Under the null, the scores' normalized sum is asymptotically standard normal.

    Parameters
    ----------
    Y : (T,) or (T, ...)
        Outcomes, in time order: a tensor, array, list, data frame or ``Dataset``. Strings that
        repeat are categories.
    X : (T,), (T, ...) or None
        Contexts, as seen before each arm was drawn. A data frame may hold categories, strings and
        gaps.
    A : (T,)
        The arms drawn, under any labels. Of two, the second in sorted order is "arm 1".
    pi_matrix : array or policy
        ``(T, T)`` with ``[t, s]`` = pi_t(arm 1 | X_s), or ``(T, T, K)`` for all arms; ``(T,)`` or
        ``(T, K)`` logged probabilities; one number, for a fixed P(arm 1); or an object of
        :mod:`torch_adrkte.policies`.
    arms : pair of labels, optional
        The arms to compare. By default (arm 1, arm 0); required with more than two.
    unit : (T,), optional
        The id of each row's user, patient or school. If the arm never changes within a unit, it
        was drawn once, and the unit is one round, with its first row's context and probabilities.
        Leaving this out for such a log gives false alarms. See docs/designs.md.
    weighting : {"unit", "row"}
        Whether each such unit counts once, or each of its rows.
    rounds : {"all", "shared"}
        ``"shared"`` uses the rounds in which both arms could be drawn. ``"all"`` refuses a log
        with any others.
    preset : {"calibrated", "paper"}
        ``"paper"`` is the algorithm as published, which rejects too often on adaptive logs of
        usual sizes. The default holds its level.
    backend : {"auto", "dense", "tiled", "keops"}
        What computes the outcome kernel's reductions.
    outcome_kernel, context_kernel : Kernel, optional
        From :mod:`torch_adrkte.kernels`. By default Gaussians, scaled by the median distance.
    outcome_encoder, context_encoder : module or callable, optional
        Embeds batches before the kernel sees them. It must not be trained on the tested rounds.
    batch_size : int
        How many rounds an encoder is given at once.
    ridge : float, optional
        The regression's penalty: 2, or 0.01 for ``"paper"``.
    clip : float, optional
        The floor of each round's standard deviation: tiny, or n^(-1/4) for ``"paper"``.
    split : {"chronological", "alternating"}
        ``"alternating"`` takes every other round as pilot. It is for ``"paper"`` only.
    n_pilot : int, optional
        How many leading rounds form the pilot; ``T // 2`` by default.
    approximation : {"auto", "exact", "low_rank"}
        ``"auto"`` is exact up to 300 rounds. The low-rank path takes linear time.
    rank : int, optional
        The most landmarks that the low-rank path takes for the contexts, and for the outcomes: by
        default 64 and 256. More are slower, and closer to the exact test. With it, ``"auto"`` is
        low-rank at any length.
    memory_budget : int
        Bytes of working memory. It sizes the pieces in which a long log is handled, and work that
        would need more is refused before it starts.
    device : torch.device or str, optional
        Where to compute; by default where the inputs are. Inputs on the host are sent there a
        piece at a time.

    Returns
    -------
    KTEResult

    Raises
    ------
    InputError
        A ``ValueError`` that names the argument, the first bad row and the fix.

    Warns
    -----
    OverlapWarning, PropensityWarning
        If an arm has little support, or the probabilities disagree with the actions.

    See Also
    --------
    online_kte : More powerful, as it needs no split.

    References
    ----------
    Zenati, Bozkurt and Gretton, "Kernel Treatment Effects with Adaptively Collected Data",
    AISTATS 2026.
    """
    plan = SplitPlan(preset, split, n_pilot, clip)
    settings = Settings.among(locals())
    min_rounds = 2 * SMALLEST_FOLD if preset == "paper" else None
    experiment = read_experiment(Y, X, A, pi_matrix, settings, unit, min_rounds=min_rounds)
    experiment = experiment.shared_by(arms)
    pair = experiment.vetted_pair(arms)
    with full_precision(experiment.device):
        fit = plan.run(experiment, pair)
    return conclude(fit, experiment, pair, "adr_kte", preset)
