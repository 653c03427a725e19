"""Our rejection rates beside the paper's, as Markdown."""

from collections.abc import Iterator, Mapping, Sequence

from scipy.stats import fisher_exact
from tabulate import tabulate

from benchmarks.paper.published import REPLICATIONS, published_rate
from torch_adrkte.studies import Cell, Study

DISAGREEMENT_LEVEL = 0.05
LEGEND = (
    "Rejection rates at level 0.05, with the paper's in brackets. Bold marks a pair that differs "
    f"by Fisher's exact test at level {DISAGREEMENT_LEVEL}."
)
BY_SCENARIO = {
    "commit": "Explore, then commit",
    "ihdp": "IHDP, the code's constants",
    "ihdp-text": "IHDP, the text's constants",
    "dsprites": "dSprites, the code's constants",
    "dsprites-text": "dSprites, the text's constants",
}
BY_SIZE = {"iid": "Fixed logistic policy", "adaptive": "Epsilon-greedy"}


def scenario_of(cell: Cell) -> str:
    return cell.design.split()[-1]


def paper_rate(cell: Cell) -> float | None:
    group = cell.design.split()[0].partition("-")[0]
    has_table = cell.design.split()[0] in BY_SCENARIO | BY_SIZE
    return published_rate(group, scenario_of(cell), cell.size, cell.test) if has_table else None


def disagrees(cell: Cell, rate: float) -> bool:
    """Whether our count and the paper's, both noisy, are too far apart to share one rate."""
    theirs = round(rate * REPLICATIONS)
    counts = [
        [cell.rejections, len(cell.pvalues) - cell.rejections],
        [theirs, REPLICATIONS - theirs],
    ]
    return bool(fisher_exact(counts).pvalue < DISAGREEMENT_LEVEL)


def entry(cell: Cell) -> str:
    text = f"{cell.rate:.3f}"
    if (rate := paper_rate(cell)) is not None:
        text = f"**{text}** ({rate:.3f})" if disagrees(cell, rate) else f"{text} ({rate:.3f})"
    return f"{text}, {len(cell.refusals)} refused" if cell.refusals else text


def markdown(title: str, cells: Sequence[Cell], columns: Sequence[str]) -> str:
    """A row for each test. ``columns`` names the column of each cell."""
    rows: dict[str, dict[str, str]] = {}
    for cell, column in zip(cells, columns, strict=True):
        rows.setdefault(cell.test, {"Test": cell.test})[column] = entry(cell)
    table = tabulate(rows.values(), "keys", tablefmt="github", disable_numparse=True)
    return f"### {title}\n\n{table}"


def tables(studies: Mapping[str, Study]) -> Iterator[str]:
    """The legend, then every table whose study was run."""
    yield LEGEND
    for name, study in studies.items():
        if name in BY_SCENARIO:
            title = f"{BY_SCENARIO[name]}, T = {study.cells[0].size}"
            yield markdown(title, study.cells, [scenario_of(cell) for cell in study])
        elif name in BY_SIZE:
            for scenario in dict.fromkeys(map(scenario_of, study)):
                cells = [cell for cell in study if scenario_of(cell) == scenario]
                title = f"{BY_SIZE[name]}, Scenario {scenario}"
                yield markdown(title, cells, [f"T = {cell.size}" for cell in cells])
