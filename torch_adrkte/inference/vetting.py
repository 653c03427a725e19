"""What every test of one pair checks before it starts."""

from typing import Any

from torch_adrkte.diagnostics import Diagnostics, examine
from torch_adrkte.diagnostics.support import lack_of_support
from torch_adrkte.exceptions import SupportError
from torch_adrkte.experiment import Experiment


def vet_pair(experiment: Experiment, arms: Any) -> tuple[tuple[int, int], Diagnostics]:
    """Find the pair, refuse it if no test of it could be trusted, and warn of any doubt."""
    pair = experiment.pair(arms)
    diagnostics = examine(experiment)
    if diagnostics.chosen_only:
        for arm in pair:
            if reason := lack_of_support(diagnostics.arms[arm], chosen_only=True):
                raise SupportError(
                    f"Too few rounds support this pair: {reason}. With only the drawn arm's "
                    "probability logged, the variance of a scarce arm cannot be estimated. Log "
                    "every arm's probability, keep to the rounds in which both arms were on offer, "
                    "or collect more rounds."
                )
    diagnostics._warn(pair)
    return pair, diagnostics
