"""What a monitor reports."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from torch_adrkte.data.faults import Fault
from torch_adrkte.data.labels import Label
from torch_adrkte.monitor.alarms import audit_fault
from torch_adrkte.monitor.ledger import Ledger
from torch_adrkte.monitor.state import State
from torch_adrkte.results import Result, table
from torch_adrkte.text import versus

STEEP_FALL = math.log(10)
"""A difference that lasts often loses less than this from its log e-value, by chance."""


class EvidenceTrace(NamedTuple):
    """The evidence at round 0, at up to 1,024 evenly spaced rounds, and now.

    Attributes
    ----------
    rounds : ndarray of int
        How many rounds had been seen.
    log_evalues : ndarray
        The natural logarithm of the e-value then.
    log_peaks : ndarray
        The largest such value until then, over all rounds. The p-value was ``exp(-log_peaks)``.
    """

    rounds: np.ndarray
    log_evalues: np.ndarray
    log_peaks: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class MonitorResult(Result):
    """A monitor as it stood after an update.

    Attributes
    ----------
    arms : pair of labels
    n_rounds : int
        All rounds seen, on any arm. With ``unit``, a round is a unit's first row.
    counts : pair of int
        How many of them drew each of ``arms``.
    alpha, min_propensity : float
    log_evalue : float
        The natural logarithm of the e-value, which stays finite where that overflows.
    pvalue : float
        One over the largest e-value so far. It is valid whenever it is read, and never rises.
    stopping_round : int or None
        How many rounds had been seen when the e-value first reached ``1 / alpha``.
    log_evalues : ndarray
        ``log_evalue`` after each row of the update. A row that was passed over leaves it as it is.
    backend : str
        Always "dense": the kernel is only ever evaluated against a few landmarks.
    notes : tuple of str
        Decisions that this update's rounds forced, such as rescaling rounded probabilities.
    n_units : int or None
        How many units have been seen, if the rows have ids.
    n_passed_over : int
        How many rows so far were not their unit's first.
    """

    arms: tuple[Label, Label]
    n_rounds: int
    counts: tuple[int, int]
    alpha: float
    min_propensity: float
    log_evalue: float
    pvalue: float
    stopping_round: int | None
    log_evalues: np.ndarray
    backend: str = "dense"
    notes: tuple[str, ...] = ()
    n_units: int | None = None
    n_passed_over: int = 0
    _fault: Fault | None = field(default=None, kw_only=True)
    _log_peak: float | None = field(default=None, kw_only=True)
    """None in pickles of release 0.1.0. The p-value gives it too, until that underflows."""

    _PER_ROUND = ("log_evalues",)
    _DERIVED = ("statistic", "evalue", "rejected", "reliable")

    @property
    def evalue(self) -> float:
        """The wealth of a gambler who started with 1 and bets that the arms differ."""
        return float(_exp(self.log_evalue))

    @property
    def evalues(self) -> np.ndarray:
        """The e-value after each row of the update."""
        return _exp(self.log_evalues)

    @property
    def statistic(self) -> float:
        """``log_evalue``, under the name that every test's result has."""
        return self.log_evalue

    @property
    def rejected(self) -> bool:
        """Whether the e-value has ever reached ``1 / alpha``."""
        return self.stopping_round is not None

    @property
    def reliable(self) -> bool:
        """False once the draws have contradicted their probabilities: trust no reading then."""
        return self._fault is None

    @property
    def _has_fallen(self) -> bool:
        return self.rejected and self.log_evalue < -math.log(self.alpha)

    def _lines(self) -> list[str]:
        return [*self._figures(), *textwrap.wrap(explain_fall(self), 100)]

    def _figures(self) -> list[str]:
        if self._fault is not None:
            verdict = f"no verdict: {self._fault.summary}"
        elif self.stopping_round is None:
            verdict = "no difference shown so far"
        else:
            verdict = f"the distributions differ (shown at round {self.stopping_round:,})"
        threshold = f"rejects at {1 / self.alpha:.4g}"
        if self._has_fallen:
            threshold += ", which it reached earlier"
        rows = [
            (
                "Rounds",
                f"{self.n_rounds:,} ({self.counts[0]:,} and {self.counts[1]:,} on the arms)",
            ),
            ("E-value", f"{show_exp(self.log_evalue)} ({threshold})"),
            ("Always-valid p-value", f"{self.pvalue:.3g}" if self.pvalue > 1e-300 else "< 1e-300"),
            (f"At level {self.alpha:g}", verdict),
        ]
        if self.n_units is not None:
            passed = f"{self.n_passed_over:,} later rows passed over"
            rows.insert(0, ("Units", f"{self.n_units:,} (first rows only; {passed})"))
        return [f"Monitor of {versus(self.arms)}", table(rows)]


def summarize(
    state: State, log_evalues: np.ndarray | None = None, notes: tuple[str, ...] = ()
) -> MonitorResult:
    """Report a state, reached by rounds with the given e-values."""
    plan, ledger = state.plan, state.ledger
    first, second = ledger.counts.tolist()
    return MonitorResult(
        arms=plan.arms,
        n_rounds=ledger.n_rounds,
        counts=(first, second),
        alpha=plan.alpha,
        min_propensity=plan.min_propensity,
        log_evalue=ledger.log_evalue,
        pvalue=math.exp(-ledger.log_peak),
        stopping_round=ledger.stopping_round,
        log_evalues=np.empty(0) if log_evalues is None else log_evalues,
        notes=notes,
        n_units=None if state.roster is None else ledger.n_rounds,
        n_passed_over=state.n_rows - ledger.n_rounds,
        _fault=audit_fault(ledger, plan),
        _log_peak=ledger.log_peak,
    )


def explain_fall(result: MonitorResult, place: str = "") -> str:
    """Why a rejection stands beside a small e-value, if it does. ``place`` follows its round."""
    if not (result._has_fallen and result.reliable):
        return ""
    log_peak = result._log_peak or -math.log(max(result.pvalue, 1e-300))
    if log_peak - result.log_evalue >= STEEP_FALL:
        meaning = "The fall suggests that the difference has faded or changed since."
    else:
        meaning = "The difference may have faded or changed, but a fall this small can be chance."
    return (
        f"The e-value reached {1 / result.alpha:.4g} at round {result.stopping_round:,}{place}, "
        f"peaked at {show_exp(log_peak)}, and has fallen to {show_exp(result.log_evalue)}. The "
        "rejection stands, because the guarantee is about ever reaching the threshold. "
        f"{meaning}"
    )


def trace_of(ledger: Ledger) -> EvidenceTrace:
    """The ledger's stored points, between the start and the present."""
    rounds = np.arange(0, ledger.n_rounds + 1, ledger.stride)
    points = np.pad(ledger.trace.numpy(), ((0, 0), (1, 0)))
    if rounds[-1] < ledger.n_rounds:
        rounds = np.append(rounds, ledger.n_rounds)
        points = np.column_stack([points, [ledger.log_evalue, ledger.log_peak]])
    return EvidenceTrace(rounds, points[0], points[1])


def _exp(logarithm: Any) -> Any:
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(logarithm)


def show_exp(logarithm: float) -> str:
    """An e-value from its logarithm, however large."""
    if abs(logarithm) < 700:
        return f"{math.exp(logarithm):.3g}"
    return f"10^{logarithm / math.log(10):.0f}"
