"""What a monitor is told before the first round."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from torch_adrkte.data.actions import Label, plain_label, show_labels
from torch_adrkte.data.settings import Settings, check_fraction
from torch_adrkte.exceptions import InputError

ROUNDING = 2e-7
"""How far under the floor a probability may be: ``1 - 0.9`` is under 0.1, more so in float32."""


@dataclass(frozen=True, eq=False)
class Plan:
    """See :class:`torch_adrkte.Monitor`. Of ``settings``, only kernels and encoders matter."""

    arms: tuple[Label, Label]
    labels: tuple[Label, ...] | None
    min_propensity: float
    alpha: float
    settings: Settings

    @property
    def lowest(self) -> float:
        """The smallest probability that is accepted, and so the one that bets allow for."""
        return max(self.min_propensity - ROUNDING, 0.99 * self.min_propensity)


def read_plan(arms: Any, labels: Any, min_propensity: Any, alpha: Any, settings: Settings) -> Plan:
    """Check the arguments of a new monitor."""
    pair = _distinct_labels(arms, "arms")
    if len(pair) != 2:
        raise InputError(f"arms must be a pair of labels such as (1, 0), not {arms!r}.")
    every = None if labels is None else _distinct_labels(labels, "labels")
    if every is not None:
        check_among(pair, every)
    if not isinstance(min_propensity, Real) or not 0 < float(min_propensity) <= 0.5:
        raise InputError(
            f"min_propensity must be above 0 and at most 0.5, not {min_propensity!r}. Give the "
            "smallest probability that the policy ever gives to either of the two arms."
        )
    check_fraction(alpha, "alpha")
    for name in ("outcome_kernel", "context_kernel"):
        kernel = getattr(settings, name)
        if kernel is not None and kernel.n_points is not None:
            raise InputError(
                f"{name} is a precomputed matrix, which a stream outgrows. Pass the function "
                "behind it as kernels.Custom."
            )
    return Plan((pair[0], pair[1]), every, float(min_propensity), float(alpha), settings)


def check_among(arms: tuple[Label, ...], labels: tuple[Label, ...]) -> None:
    """Refuse labels that leave out one of the pair."""
    for arm in arms:
        if arm not in labels:
            raise InputError(
                f"arms names {arm!r}, which is not among the labels ({show_labels(labels)}). "
                "Spell the arms as they are in A."
            )


def _distinct_labels(values: Any, name: str) -> tuple[Label, ...]:
    try:
        if isinstance(values, str | set):
            raise TypeError
        labels = tuple(map(plain_label, values))
        repeats = len(set(labels)) < len(labels)
    except TypeError:
        raise InputError(f"{name} must list labels in order, as (1, 0), not {values!r}.") from None
    if repeats:
        raise InputError(f"{name} names an arm twice: {show_labels(labels)}.")
    return labels
