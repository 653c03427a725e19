"""Check a log without testing it."""

from typing import Any

from torch_adrkte.data.draws import read_draws
from torch_adrkte.data.experiment import Experiment, check_rounds, read_variable
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.support import ArmSupport
from torch_adrkte.data.vetting import Diagnostics, run_checks
from torch_adrkte.devices import Device, choose_device, public_call

__all__ = ["ArmSupport", "Diagnostics", "diagnose", "examine"]


@public_call()
def diagnose(
    A: Any,
    pi_matrix: Any,
    *,
    X: Any = None,
    unit: Any = None,
    rounds: str = "all",
    device: Device = None,
) -> Diagnostics:
    """Check a log's overlap, and that its probabilities agree with its actions.

    Every test does this too, and warns of what it finds. This function only reports.

    Parameters
    ----------
    A, pi_matrix
        As for :func:`adr_kte`.
    X : optional
        The contexts, which show some mistakes that the actions alone do not.
    unit, rounds, device
        As for :func:`adr_kte`.
    """
    settings = Settings(rounds=rounds)
    check_rounds(A, pi_matrix, X=X, unit=unit)
    chosen, _ = choose_device(device, X, A, pi_matrix)
    contexts = None if X is None else read_variable(X, "X", settings, chosen)
    assignment = read_draws(A, pi_matrix, unit, chosen)
    if contexts is not None and assignment.layout is not None:
        contexts = contexts.at(assignment.layout.firsts)
    return run_checks(assignment, contexts, rounds)


def examine(experiment: Experiment) -> Diagnostics:
    """Diagnose a validated log."""
    return experiment.diagnostics
