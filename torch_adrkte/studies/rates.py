"""What a study found: rejection rates with their Monte Carlo error."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from tabulate import tabulate

from torch_adrkte.checks import check_fraction
from torch_adrkte.studies.replicates import Answer
from torch_adrkte.text import printable

if TYPE_CHECKING:
    import pandas as pd


def wilson_interval(count: int, total: int, confidence_level: float = 0.95) -> tuple[float, float]:
    """Wilson's score interval for a proportion."""
    from scipy.stats import binomtest

    low, high = binomtest(count, total).proportion_ci(confidence_level, method="wilson")
    return float(low), float(high)


@dataclass(frozen=True, eq=False, repr=False)
class Cell:
    """One test on all replicates of one design at one size.

    Attributes
    ----------
    design, size, test, alpha
        Which cell this is, and the level at or below which a p-value rejects.
    statistics, pvalues : ndarray of shape (replications,)
        In the order of the replicates. The p-value is NaN where the test refused the log.
    refusals : mapping
        From each refused replicate's number to the reason.
    warnings : mapping
        From the name of each of the package's warnings to the number of replicates that gave it.
    """

    design: str
    size: int
    test: str
    alpha: float
    statistics: np.ndarray
    pvalues: np.ndarray
    refusals: Mapping[int, str]
    warnings: Mapping[str, int]

    @property
    def rejections(self) -> int:
        """The number of replicates that rejected."""
        return int(np.count_nonzero(self.pvalues <= self.alpha))

    @property
    def rate(self) -> float:
        """The share of all replicates that rejected. A refusal is not a rejection."""
        return self.rejections / len(self.pvalues)

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Wilson's interval for the true rejection rate."""
        check_fraction(confidence_level, "confidence_level")
        return wilson_interval(self.rejections, len(self.pvalues), confidence_level)

    def __repr__(self) -> str:
        return (
            f"<Cell {(self.design, self.size, self.test)}: {self.rejections} of "
            f"{len(self.pvalues)} rejected, {len(self.refusals)} refused>"
        )


def collect(design: str, size: int, test: str, alpha: float, answers: Sequence[Answer]) -> Cell:
    """Gather a cell from its replicates' answers."""
    statistics, pvalues, refusals, warned = zip(*answers, strict=True)
    reasons = {number: reason for number, reason in enumerate(refusals) if reason is not None}
    counts = Counter(name for names in warned for name in names)
    return Cell(
        design, size, test, alpha, np.array(statistics), np.array(pvalues), reasons, dict(counts)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Rejection rates. Print it, iterate over its cells, or take ``study[design, size, test]``."""

    cells: tuple[Cell, ...]
    alpha: float
    seed: int

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def __getitem__(self, key: tuple[str, int, str]) -> Cell:
        for cell in self:
            if (cell.design, cell.size, cell.test) == key:
                return cell
        raise KeyError(f"No cell {key!r}. Index a study by design name, size and test name.")

    def to_frame(self, *, replicates: bool = False) -> "pd.DataFrame":
        """A data frame with a row per cell or, with ``replicates``, per cell and replicate."""
        import pandas as pd

        if not replicates:
            return pd.DataFrame([_summary(cell) for cell in self])
        return pd.concat([pd.DataFrame(_details(cell)) for cell in self], ignore_index=True)

    def __repr__(self) -> str:
        table = tabulate(
            map(_printed_row, self),
            headers=("design", "size", "test", "rate", "95% interval", "refused", "warnings"),
            colalign=("left", "right", "left", "right", "left", "right", "left"),
            disable_numparse=True,
        )
        n_replicates = len(self.cells[0].pvalues)
        lines = [f"Rejection rates at level {self.alpha:g}, {n_replicates} replicates each", table]
        # Reversed, so that each test's first refusal is the one kept.
        refusing = {cell.test: cell for cell in reversed(self.cells) if cell.refusals}
        if refusing:
            lines.append("A refused log counts as not rejected. Each test's first refusal:")
        for test, cell in refusing.items():
            lines.append(printable(f"  {test}: {next(iter(cell.refusals.values()))}"))
        return "\n".join(lines)


def _summary(cell: Cell) -> dict[str, object]:
    low, high = cell.confidence_interval()
    return {
        **_labels(cell),
        "replications": len(cell.pvalues),
        "rejections": cell.rejections,
        "rate": cell.rate,
        "low": low,
        "high": high,
        "refused": len(cell.refusals),
        "warnings": sum(cell.warnings.values()),
    }


def _details(cell: Cell) -> dict[str, object]:
    numbers = range(len(cell.pvalues))
    return {
        **_labels(cell),
        "replicate": numbers,
        "statistic": cell.statistics,
        "pvalue": cell.pvalues,
        "refusal": [cell.refusals.get(number) for number in numbers],
    }


def _labels(cell: Cell) -> dict[str, object]:
    return {"design": cell.design, "size": cell.size, "test": cell.test}


def _printed_row(cell: Cell) -> list[str]:
    low, high = cell.confidence_interval()
    warned = ", ".join(f"{count} {name}" for name, count in sorted(cell.warnings.items()))
    rate, interval = f"{cell.rate:.3f}", f"{low:.3f} to {high:.3f}"
    row = (cell.design, cell.size, cell.test, rate, interval, len(cell.refusals), warned)
    return [printable(str(entry)) for entry in row]
