"""The anytime-valid test."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.embedding import Encoder
from torch_adrkte.data.labels import Label
from torch_adrkte.data.rows import count_rows
from torch_adrkte.data.settings import Settings
from torch_adrkte.devices import CPU, public_call
from torch_adrkte.exceptions import PropensityWarning, warn
from torch_adrkte.kernels import Kernel
from torch_adrkte.monitor.batch import outcome_blocks
from torch_adrkte.monitor.intake import read_intake, take_in
from torch_adrkte.monitor.plan import read_plan
from torch_adrkte.monitor.schema import load_state, save_state
from torch_adrkte.monitor.state import State
from torch_adrkte.monitor.summary import EvidenceTrace, MonitorResult, summarize, trace_of
from torch_adrkte.process import full_precision


class Monitor:
    """Test whether two arms have the same outcome distribution, as often as you like.

    Each round, a gambler bets on the doubly robust score of a witness learnt from earlier rounds.
    If the arms have the same distribution the game is fair, so the chance that a wealth of 1
    *ever* reaches ``1 / alpha`` is at most ``alpha``, at every sample size. The proof is in
    docs/monitor.md. Time per round and memory are bounded, apart from 8 bytes for each unit's id.
    Threads may share a monitor: their updates take turns.

    Parameters
    ----------
    arms : pair of labels
        The two arms to compare, as they are spelt in ``A``.
    min_propensity : float
        The floor under both arms' probabilities. A round that breaks it is refused.
    alpha : float
        The chance of a false alarm over the whole stream.
    labels : sequence, optional
        Every arm of the experiment, in the order of the probability columns.
    witness : {"kernel", "omnibus"}
        What is bet on: the kernel's witness, as in :func:`online_kte`, or that of
        :func:`omnibus_kte`, which also watches tails and narrow ranges. The guarantee is the same.
    outcome_kernel, context_kernel, outcome_encoder, context_encoder, batch_size
        As for :func:`adr_kte`, except that a kernel cannot be precomputed.

    Examples
    --------
    >>> monitor = Monitor(arms=("new", "old"), min_propensity=0.1)
    >>> monitor.update(Y=3.2, X=None, A="old", propensity=0.5).rejected
    False
    """

    def __init__(
        self,
        arms: Sequence[Label] = (1, 0),
        *,
        min_propensity: float,
        alpha: float = 0.05,
        labels: Sequence[Label] | None = None,
        witness: str = "kernel",
        outcome_kernel: Kernel | None = None,
        context_kernel: Kernel | None = None,
        outcome_encoder: Encoder | None = None,
        context_encoder: Encoder | None = None,
        batch_size: int = 256,
    ) -> None:
        settings = Settings.among(locals())
        self._state = State(read_plan(arms, labels, min_propensity, alpha, settings, witness))
        self._turn = threading.RLock()

    def update(self, Y: Any, X: Any, A: Any, propensity: Any, *, unit: Any = None) -> MonitorResult:
        """Take in the next round, or the next batch of rounds in time order.

        Parameters
        ----------
        Y, X, A
            As for :func:`adr_kte`. If ``A`` is a single label, all the arguments are those of
            one round, without a leading axis.
        propensity
            ``(n,)`` P(``arms[0]``) in a two-arm experiment, ``(n, K)`` for all arms, or an object
            from :mod:`torch_adrkte.policies`, such as ``Chosen`` for the drawn arm's alone or
            ``Fixed`` for a fixed split. A number is P(``arms[0]``) in all these rounds.
        unit : (n,) ids, optional
            The user or patient of each row, in every update or in none. Each unit's first row is
            then a round, and its later rows are passed over, in this update and all later ones.

        Returns
        -------
        MonitorResult
            With the e-value after each of these rows.

        Raises
        ------
        InputError
            If any round is malformed or under the floor. The monitor is then as it was.
        """
        with self._turn, working():
            intake = read_intake(Y, X, A, propensity, unit, self._state)
            if intake.n_rows == 0:
                return self.result
            state, log_evalues = take_in(self._state, intake, range(intake.n_rows))
            result = summarize(state, log_evalues, intake.notes)
            if result._fault is not None:
                warn(result._fault.doubt, PropensityWarning)
            self._state = state
        return result

    @property
    def result(self) -> MonitorResult:
        """The present reading, which later updates leave as it is."""
        return summarize(self._state)

    @property
    def n_rounds(self) -> int:
        """How many rounds have been seen, on any arm. With ``unit``, a round is a unit."""
        return self._state.ledger.n_rounds

    @property
    def evalue(self) -> float:
        """The evidence now: 1 at the start, and infinite once a float cannot hold it."""
        return self.result.evalue

    @property
    def log_evalue(self) -> float:
        """The natural logarithm of :attr:`evalue`, always finite."""
        return self._state.ledger.log_evalue

    @property
    def pvalue(self) -> float:
        """One over the largest e-value so far. It is valid whenever it is read."""
        return self.result.pvalue

    @property
    def rejected(self) -> bool:
        """Whether the e-value has ever reached ``1 / alpha``."""
        return self.stopping_round is not None

    @property
    def reliable(self) -> bool:
        """False once the draws have contradicted their probabilities: trust no reading then."""
        return self.result.reliable

    @property
    def stopping_round(self) -> int | None:
        """How many rounds had been seen when it first did, or None."""
        return self._state.ledger.stopping_round

    @property
    def witness(self) -> Callable[[Any], Tensor]:
        """The function of outcomes now bet on, high where ``arms[0]`` has more of its mass.

        It is 0 while there is nothing to bet on. Otherwise the kernel's witness has norm 1 in the
        kernel's space, and the omnibus one has coefficients of length 1 on features of variance 1.
        """
        return partial(_witness, self._state)

    @property
    def trace(self) -> EvidenceTrace:
        """The evidence over time, thinned to a bounded size. ``plots.evidence`` draws it."""
        return trace_of(self._state.ledger)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a file, atomically. It holds the latest rounds' data, but no code."""
        # In turn, so that an older state cannot land on top of a newer one.
        with self._turn:
            save_state(Path(path), self._state)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        outcome_kernel: Kernel | None = None,
        context_kernel: Kernel | None = None,
        outcome_encoder: Encoder | None = None,
        context_encoder: Encoder | None = None,
    ) -> "Monitor":
        """Resume a saved monitor. Its encoders and ``Custom`` kernels must be passed again.

        Raises
        ------
        InputError
            If the file is missing, truncated, damaged or from a newer release.
        """
        return cls._resume(load_state(Path(path), Settings.among(locals()))[0])

    @classmethod
    def _resume(cls, state: State) -> "Monitor":
        monitor = cls.__new__(cls)
        monitor.__setstate__({"_state": state})
        return monitor

    def __getstate__(self) -> dict[str, Any]:
        # A lock can be neither copied nor pickled.
        return {name: value for name, value in vars(self).items() if name != "_turn"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values, _turn=threading.RLock())

    def __repr__(self) -> str:
        return repr(self.result)


@contextmanager
def working() -> Iterator[None]:
    """No gradients and no half precision, whatever the caller has switched on."""
    with public_call(), full_precision(CPU):
        yield


def _witness(state: State, Y: Any) -> Tensor:
    if count_rows(Y, "Y") == 0 or state.model is None or state.forms is None:
        return torch.zeros(count_rows(Y, "Y"), dtype=torch.float64, device=CPU)
    with working():
        blocks = outcome_blocks(Y, state.plan, state.forms[0])
        return torch.cat([state.model.witness(block) for block in blocks])
