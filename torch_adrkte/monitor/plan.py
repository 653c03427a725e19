"""What a monitor is told before the first round."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from torch_adrkte.checks import check_choice, check_fraction
from torch_adrkte.data.labels import Label, distinct_labels, find_pair, read_pair
from torch_adrkte.data.settings import Settings
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import quoted

ROUNDING = 2e-7
"""How far under the floor a probability may be: ``1 - 0.9`` is under 0.1, more so in float32."""
WITNESSES = ("kernel", "omnibus")


@dataclass(frozen=True, eq=False)
class Plan:
    """See :class:`torch_adrkte.Monitor`. Of ``settings``, only kernels and encoders matter."""

    arms: tuple[Label, Label]
    labels: tuple[Label, ...] | None
    min_propensity: float
    alpha: float
    settings: Settings
    witness: str = "kernel"
    """The default also stands in for the field that pickles of release 0.1.0 lack."""

    @property
    def lowest(self) -> float:
        """The smallest probability that is accepted, and so the one that bets allow for."""
        return max(self.min_propensity - ROUNDING, 0.99 * self.min_propensity)


def read_plan(
    arms: Any,
    labels: Any,
    min_propensity: Any,
    alpha: Any,
    settings: Settings,
    witness: Any = "kernel",
) -> Plan:
    """Check the arguments of a new monitor."""
    pair, every = read_pair(arms), None if labels is None else distinct_labels(labels, "labels")
    if every is not None:
        find_pair(pair, every)
    if not isinstance(min_propensity, Real) or not 0 < float(min_propensity) <= 0.5:
        raise InputError._about(
            "min_propensity",
            "{argument} must be above 0 and at most 0.5, not {given}. Give the smallest "
            "probability that the policy ever gives to either of the two arms.",
            given=quoted(min_propensity),
        )
    check_fraction(alpha, "alpha")
    check_choice(witness, "witness", WITNESSES)
    for name in ("outcome_kernel", "context_kernel"):
        kernel = getattr(settings, name)
        if kernel is not None and kernel.n_points is not None:
            raise InputError._about(
                name,
                "{argument} is a precomputed matrix, which a stream outgrows. Pass the function "
                "behind it as kernels.Custom.",
            )
    return Plan(pair, every, float(min_propensity), float(alpha), settings, str(witness))
