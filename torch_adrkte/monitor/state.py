"""A monitor between two rounds, and the step from one such state to the next.

A state is never changed in place, so a batch that fails halfway leaves no mark. Refits fall on
round numbers that the data and the batches have no say in.
"""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from torch_adrkte.core.workspace import default_outcome_kernel, standardizes_outcomes
from torch_adrkte.kernels import Gaussian
from torch_adrkte.monitor.batch import Batch, Forms
from torch_adrkte.monitor.forecast import Model, refit
from torch_adrkte.monitor.ledger import Ledger
from torch_adrkte.monitor.plan import Plan
from torch_adrkte.monitor.posterior import refit_omnibus
from torch_adrkte.monitor.recipe import Recipe
from torch_adrkte.monitor.roster import Roster
from torch_adrkte.monitor.stretch import Stretch, join
from torch_adrkte.monitor.wealth import Wealth

SHORTEST_BLOCK = 4
GROWTH = 4
"""A block of rounds between two refits is this many times shorter than its past."""
WINDOW_ROUNDS = (64, 2048)
WINDOW_NUMBERS = 2**22
OUTCOME_RANK = 48
CONTEXT_RANK = 32
OUTCOME_KERNEL = default_outcome_kernel()
CONTEXT_KERNEL = Gaussian()


@dataclass(frozen=True, eq=False)
class State:
    """Everything that the next round's e-value depends on."""

    plan: Plan
    forms: Forms | None = None
    recent: tuple[Stretch, ...] = ()
    """The window of the last refit and the rounds since, in pieces."""
    model: Model | None = None
    last_refit: int = 0
    next_refit: int = SHORTEST_BLOCK
    wealth: Wealth = field(default_factory=Wealth.initial)
    ledger: Ledger = field(default_factory=Ledger.empty)
    roster: Roster | None = None
    """The units so far, if the rows have ids."""

    @property
    def n_rows(self) -> int:
        """The rounds, and the rows that were passed over."""
        return self.ledger.n_rounds + (self.roster.n_passed_over if self.roster else 0)


def advance(state: State, batch: Batch, rows: range) -> tuple[State, Tensor]:
    """The state after some ``rows`` of a batch, and the log e-value after each of them."""
    state = replace(state, plan=batch.plan, forms=batch.forms)
    log_evalues = torch.empty(len(rows), dtype=torch.float64, device="cpu")
    done = 0
    while done < len(rows):
        length = min(len(rows) - done, state.next_refit - state.ledger.n_rounds)
        rounds = join([batch[rows.start + done : rows.start + done + length]])
        state, log_evalues[done : done + length] = _bet(state, rounds)
        if state.ledger.n_rounds == state.next_refit:
            state = _refit(state, batch.forms)
        done += length
    return state, log_evalues


def _bet(state: State, rounds: Stretch) -> tuple[State, Tensor]:
    if state.model is None or state.model.forecast.is_flat:
        wealth = state.wealth
        log_evalues = torch.full(
            (len(rounds),), state.ledger.log_evalue, dtype=torch.float64, device="cpu"
        )
    else:
        wealth, log_evalues = state.wealth.play(*state.model.predict(rounds), rounds.draws)
    last = state.recent[-1].draws[-1:] if state.recent else None
    ledger = state.ledger.extended(log_evalues, rounds.draws, last, state.plan.alpha)
    return replace(state, recent=(*state.recent, rounds), wealth=wealth, ledger=ledger), log_evalues


def _refit(state: State, forms: Forms) -> State:
    n_rounds, capacity = state.ledger.n_rounds, _window_length(forms)
    window = _last(state.recent, capacity)
    n_new = min(n_rounds - state.last_refit, len(window))
    wealth = state.wealth.shared(n_rounds / state.last_refit) if state.last_refit else state.wealth
    past = state.model, window, n_new, n_rounds, _recipes(state.plan, forms)
    if state.plan.witness == "omnibus":
        model, stake = refit_omnibus(*past)
        wealth = wealth if model.forecast.is_flat else wealth.staking(stake)
    else:
        model = refit(*past)
    return replace(
        state,
        recent=(window,),
        model=model,
        last_refit=n_rounds,
        next_refit=n_rounds + min(max(n_rounds // GROWTH, SHORTEST_BLOCK), capacity),
        wealth=wealth,
    )


def _last(pieces: tuple[Stretch, ...], length: int) -> Stretch:
    # The second copy lets go of the rounds that have left the window.
    return join([join(pieces)[-length:]])


def _window_length(forms: Forms) -> int:
    width = sum(form.width for form in forms if form is not None)
    return min(max(WINDOW_NUMBERS // width, WINDOW_ROUNDS[0]), WINDOW_ROUNDS[1])


def _recipes(plan: Plan, forms: Forms) -> tuple[Recipe, Recipe]:
    outcome_kernel = plan.settings.outcome_kernel or OUTCOME_KERNEL
    context_kernel = plan.settings.context_kernel or CONTEXT_KERNEL
    categorical = () if forms[1] is None else forms[1].categorical
    standardize = standardizes_outcomes(forms[0].width)
    return (
        Recipe("Y", outcome_kernel, OUTCOME_RANK, standardize, robust=True),
        Recipe("X", context_kernel, CONTEXT_RANK, standardize=True, categorical=categorical),
    )
