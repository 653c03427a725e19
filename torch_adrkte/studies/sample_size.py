"""How many rounds a design needs before a test reaches a given power."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch_adrkte.checks import check_count, check_fraction
from torch_adrkte.exceptions import InputError
from torch_adrkte.process import numpy_defaults
from torch_adrkte.simulate import Design
from torch_adrkte.studies.rates import Cell, Study, wilson_interval
from torch_adrkte.studies.runner import run_study

# The search stops once it has bracketed a size within this ratio.
RESOLUTION = 1.05


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize:
    """The answer of :func:`required_sample_size`.

    Attributes
    ----------
    n_rounds : int or None
        The size at which the estimated power reaches the target; None if it had not by
        ``max_size``.
    low, high : int or None
        The Monte Carlo uncertainty. At ``low`` the power's 95% interval lies below the target,
        and at ``high`` above it. None where no size in the range searched showed that.
    power : float
        The target.
    study : Study
        The power at every size tried, in order of size.
    """

    n_rounds: int | None
    low: int | None
    high: int | None
    power: float
    study: Study

    @property
    def reached(self) -> bool:
        """Whether the estimated power reached the target by ``max_size``."""
        return self.n_rounds is not None

    def __repr__(self) -> str:
        target = f"Power {self.power:g} at level {self.study.alpha:g}"
        smallest, largest = self.study.cells[0], self.study.cells[-1]
        if self.n_rounds is None:
            low, high = largest.confidence_interval()
            text = (
                f"{target} is not reached by {largest.size} rounds, where it is {largest.rate:.3f} "
                f"(95% interval {low:.3f} to {high:.3f}). Raise max_size, or change the design."
            )
        else:
            lower = self.low or f"{smallest.size} or fewer"
            upper = self.high or f"more than {largest.size}"
            amount = "at most" if self.n_rounds == smallest.size else "about"
            text = (
                f"{target} needs {amount} {self.n_rounds} rounds "
                f"(Monte Carlo range: {lower} to {upper})."
            )
        if refused := sum(len(cell.refusals) for cell in self.study):
            text += f" The test refused {refused} logs, which count as misses; see .study."
        return text


@numpy_defaults()
def required_sample_size(
    design: Design,
    test: Callable[..., Any],
    power: float = 0.8,
    *,
    alpha: float = 0.05,
    min_size: int = 50,
    max_size: int = 5000,
    replications: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> SampleSize:
    """Find by simulation the number of rounds at which ``test`` reaches ``power`` on ``design``.

    The search doubles the size and then bisects to within 5%, taking power to rise with size.

    Parameters
    ----------
    design : Design
        An experiment with the effect that should be detected.
    test : callable
        As in :func:`run_study`.
    power : float
        The rejection rate wanted.
    min_size, max_size : int
        The range to search.
    replications : int
        Logs per size tried. Four times as many about halve the Monte Carlo range.
    alpha, seed, n_jobs, client, checkpoint
        As in :func:`run_study`.

    Returns
    -------
    SampleSize
        Its ``n_rounds`` is None if the power is not reached by ``max_size``.
    """
    check_fraction(alpha, "alpha")
    check_fraction(power, "power", alpha)
    check_count(min_size, "min_size")
    check_count(max_size, "max_size", min_size)
    check_count(replications, "replications")
    if wilson_interval(replications, replications)[0] < power:
        raise InputError(
            f"replications is {replications}, too few to show a power of {power:g} even if every "
            f"log rejects. Give at least {math.ceil(1.96**2 * power / (1 - power))}."
        )
    tried: dict[int, Cell] = {}

    def measure(size: int) -> Cell:
        if size not in tried:
            (tried[size],) = run_study(
                {"design": design},
                size,
                {"test": test},
                replications=replications,
                alpha=alpha,
                seed=seed,
                n_jobs=n_jobs,
                client=client,
                checkpoint=checkpoint,
            )
        return tried[size]

    def crossing(estimate: Callable[[Cell], float]) -> tuple[int | None, int | None]:
        return _bracket(lambda size: estimate(measure(size)) >= power, min_size, max_size)

    # The three searches take the same steps until their answers differ, so they share most of
    # their work, and their results are always in order.
    _, n_rounds = crossing(lambda cell: cell.rate)
    low, _ = crossing(lambda cell: cell.confidence_interval()[1])
    _, high = crossing(lambda cell: cell.confidence_interval()[0])
    study = Study(tuple(tried[size] for size in sorted(tried)), alpha, seed)
    return SampleSize(n_rounds, low, high, power, study)


def _bracket(
    is_enough: Callable[[int], bool], min_size: int, max_size: int
) -> tuple[int | None, int | None]:
    """Neighbouring sizes, one too small and one enough; None for one outside the range."""
    if is_enough(min_size):
        return None, min_size
    below = min_size
    while not is_enough(above := min(2 * below, max_size)):
        if above == max_size:
            return max_size, None
        below = above
    while above > max(below + 1, below * RESOLUTION):
        middle = round(math.sqrt(below * above))
        below, above = (below, middle) if is_enough(middle) else (middle, above)
    return below, above
