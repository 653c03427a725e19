"""Put into words which kinds of change carried the omnibus test's evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torch_adrkte.core.ranks import Feature
from torch_adrkte.data.labels import Label
from torch_adrkte.text import listing, quoted

MOST_CHANGES = 3
MINOR = 0.2
"""A further change is named only if its squared z is at least this share of the first's."""
CLEAR = 4.0
"""And if its log odds, for all its small prior weight, come to this."""
CAVEAT = "This describes what carried the evidence, and is not a test."
WORDS = {
    "level": ("a higher level", "a lower level"),
    "spread": ("a wider spread", "a narrower spread"),
    "upper tail": ("a heavier upper tail", "a lighter upper tail"),
    "lower tail": ("a heavier lower tail", "a lighter lower tail"),
    "narrow range": ("more outcomes in a narrow range", "fewer outcomes in a narrow range"),
    "category": ("a larger share", "a smaller share"),
    "dependence": ("a higher correlation", "a lower correlation"),
}
UNSIGNED = {"shape": "a different shape", "overall": "a different overall pattern"}


@dataclass(frozen=True)
class Change:
    """One way in which the first arm seems to differ from the second. It was not tested alone.

    Attributes
    ----------
    kind : str
        ``"level"``, ``"spread"``, ``"shape"``, ``"upper tail"``, ``"lower tail"``,
        ``"narrow range"``, ``"category"``, ``"dependence"``, or ``"overall"`` for what only the
        kernel sees, as in images and text.
    sign : int
        1 if the first arm has more of it and -1 if less; 0 for a shape or an overall pattern.
    columns : tuple
        The names or numbers of the columns concerned, or the category. Empty if there is one.
    low, high : float or None
        The ends of a tail or a range.
    """

    kind: str
    sign: int = 0
    columns: tuple[Label, ...] = ()
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        words = UNSIGNED.get(self.kind) or WORDS[self.kind][self.sign < 0]
        if self.low is not None and self.high is not None:
            span = f"{self.low:.12g} to " if self.low < self.high else "at "
            words += f" ({span}{self.high:.12g})"
        elif self.low is not None:
            words += f" (above {self.low:.12g})"
        elif self.high is not None:
            words += f" (up to {self.high:.12g})"
        if not self.columns:
            return words
        names = " and ".join(map(quoted, self.columns))
        if self.kind == "category":
            return f"{words} of category {names}"
        return f"{words} {'between columns' if len(self.columns) > 1 else 'in column'} {names}"


def in_words(changes: Sequence[Change | str], arms: Sequence[Label]) -> str:
    """Two sentences: the changes, and that they are a description."""
    first, second = map(quoted, arms)
    return f"Against arm {second}, arm {first} has {listing([*map(str, changes)])}. {CAVEAT}"


def find_changes(
    features: Sequence[Feature],
    z: np.ndarray,
    correlations: np.ndarray,
    kernel_odds: float,
    names: Sequence[Label],
) -> tuple[Change, ...]:
    """Take the feature that best explains the scores, then the best for what it leaves, and so on.

    ``z`` and ``correlations`` are those of the named ``features``. The kernel, with log odds
    ``kernel_odds``, gets the credit only if it sees far more than any of them.
    """
    weights = np.array([each.weight for each in features])
    priors = np.log(weights, out=np.full(len(z), -math.inf), where=weights > 0)
    if not len(z) or kernel_odds > max(2 * (z**2 / 2 + priors).max(), CLEAR):
        return (Change("overall"),)
    changes: list[Change] = []
    left, covariance, first = z, correlations, 0.0
    for _ in range(MOST_CHANGES):
        # A feature that those before have mostly explained, or have turned round, is no news.
        # Nor is one that did not move itself, and only failed to follow them.
        is_clear = (z**2 / 2 + priors >= CLEAR) | (not changes)
        is_new = (covariance.diagonal() > MINOR) & (left * z > 0) & is_clear
        squares = left**2 * is_new / covariance.diagonal().clip(MINOR)
        best = int(np.argmax(odds := squares / 2 + priors))
        if changes and (odds[best] < CLEAR or squares[best] < MINOR * first):
            break
        first = first or squares[best]
        change = _change(features[best], int(np.sign(z[best])), names)
        if all((each.kind, each.columns) != (change.kind, change.columns) for each in changes):
            changes.append(change)
        slopes = covariance[best] / max(covariance[best, best], MINOR)
        left = left - slopes * left[best]
        covariance = covariance - np.outer(slopes, covariance[best])
    return tuple(changes)


def _change(feature: Feature, sign: int, names: Sequence[Label]) -> Change:
    low, high = (end if math.isfinite(end) else None for end in (feature.low, feature.high))
    columns = tuple(names[column] for column in feature.columns) if len(names) > 1 else ()
    return Change(feature.kind, sign * (feature.kind in WORDS), columns, low, high)
