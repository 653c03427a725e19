"""The paper's figures, with the default preset and online_kte drawn in."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from benchmarks.paper import methods
from benchmarks.paper.experiments import MODELS, SCENARIOS
from benchmarks.paper.tables import scenario_of
from torch_adrkte.simulate import DSprites, EpsilonGreedy, run
from torch_adrkte.studies import Cell, Study

# Okabe and Ito's colours, and a marker each so that a grey print can be read too.
STYLES = {
    methods.PUBLISHED: ("#D55E00", "o"),
    methods.DEFAULT: ("#0072B2", "s"),
    methods.ONLINE: ("#009E73", "^"),
    methods.CADR: ("#CC79A7", "D"),
    methods.AW_AIPW: ("#E69F00", "v"),
    methods.DR_XKTE: ("#555555", "x"),
}
TITLES = {model: f"{model.capitalize()} model" for model in MODELS} | {"ihdp": "IHDP"}
EFFECTS = {"II": "shift", "III": "mixture", "IV": "uniform"}
REFERENCE = {"color": "black", "linestyle": "--", "linewidth": 1}
WIDEST = 15
N_IMAGES = 6
LOG_LENGTH = 100


def figures(studies: Mapping[str, Study], dsprites: Path | None) -> Iterator[tuple[str, Figure]]:
    """Every figure whose studies were run, with its file's stem."""
    if "commit" in studies:
        yield "commit", commit_histograms(studies["commit"].cells)
    for model, title in TITLES.items():
        if f"{model}-null" in studies:
            parts = (f"{model}-null", f"{model}-power", model)
            cells = [cell for part in parts if part in studies for cell in studies[part]]
            yield f"{model}-null", calibration(title, cells)
            yield f"{model}-power", power(title, cells)
    if "dsprites" in studies:
        yield "dsprites-samples", image_samples(dsprites)


def commit_histograms(cells: Sequence[Cell]) -> Figure:
    """Each test's statistic under a null in which the policy all but stops exploring."""
    figure, axes = _panels(len(cells), f"Explore, then commit: no effect, T = {cells[0].size}")
    for ax, cell in zip(axes, cells, strict=True):
        _histograms(ax, [cell], fill=True)
        beyond = np.mean(np.abs(_finite(cell)) > WIDEST)
        remark = f", {beyond:.0%} off scale" if beyond else ""
        ax.set_title(f"{cell.test}\nrejects {cell.rate:.3f}{remark}", fontsize="medium")
    return figure


def calibration(title: str, cells: Sequence[Cell]) -> Figure:
    """The histogram and Q-Q plot at the largest size, and the false-positive rate at each."""
    null = [
        cell for cell in cells if scenario_of(cell) == "I" and cell.test in methods.KERNEL_TESTS
    ]
    size = max(cell.size for cell in null)
    largest = [cell for cell in null if cell.size == size]
    figure, (histogram, quantiles, rates) = _panels(3, f"{title}: no effect")
    _histograms(histogram, largest, fill=False)
    histogram.set_title(f"Histogram, T = {size}")
    for cell in largest:
        values = np.sort(_finite(cell))
        colour, marker = STYLES[cell.test]
        expected = norm.ppf((np.arange(len(values)) + 0.5) / len(values))
        quantiles.plot(expected, values, marker, color=colour, markersize=2.5)
    quantiles.axline((0, 0), slope=1, **REFERENCE)
    quantiles.set(title=f"Q-Q plot, T = {size}", xlabel="normal quantile", ylabel="statistic")
    _rate_curves(rates, null)
    rates.set(title="False positives", ylim=(0, None))
    _legend(figure, rates)
    return figure


def power(title: str, cells: Sequence[Cell]) -> Figure:
    """The rejection rate by size, in each scenario with an effect."""
    figure, axes = _panels(3, f"{title}: power")
    for ax, scenario in zip(axes, SCENARIOS[1:], strict=True):
        _rate_curves(ax, [cell for cell in cells if scenario_of(cell) == scenario])
        ax.set(title=f"Scenario {scenario}: {EFFECTS[scenario]}", ylim=(0, 1.03))
    _legend(figure, axes[0])
    return figure


def image_samples(path: Path | None) -> Figure:
    """The last rounds of a log: both potential outcomes, and the one that was seen."""
    environment = DSprites(scenario="IV", path=path)
    log = run(environment, EpsilonGreedy(), LOG_LENGTH, rng=0)
    rounds = environment.draw(LOG_LENGTH, np.random.default_rng(0))
    rows = {"Y(0)": rounds.outcomes(0), "Y(1)": rounds.outcomes(1), "observed": log.Y}
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    figure.suptitle("dSprites, Scenario IV: arm 1 moves the heart")
    grid = figure.subplots(len(rows), N_IMAGES, subplot_kw={"xticks": [], "yticks": []})
    for axes, (label, images) in zip(grid, rows.items(), strict=True):
        axes[0].set_ylabel(label)
        for ax, image in zip(axes, images[-N_IMAGES:], strict=True):
            ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    for ax, arm in zip(grid[-1], log.A[-N_IMAGES:], strict=True):
        ax.set_xlabel(f"arm {arm}")
    return figure


def _panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(1, count))
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _finite(cell: Cell) -> np.ndarray:
    return cell.statistics[np.isfinite(cell.statistics)]


def _histograms(ax: Axes, cells: Sequence[Cell], fill: bool) -> None:
    values = np.concatenate([[-4, 4], *map(_finite, cells)]).clip(-WIDEST, WIDEST)
    edges = np.linspace(values.min(), values.max(), 33 if fill else 21)
    for cell in cells:
        density = np.histogram(_finite(cell), edges)[0] / len(cell.statistics) / np.diff(edges)
        ax.stairs(
            density, edges, color=STYLES[cell.test][0], fill=fill, linewidth=0 if fill else 1.5
        )
    grid = np.union1d(np.linspace(-4, 4, 200), edges)
    ax.plot(grid, norm.pdf(grid), **REFERENCE)
    ax.set(xlabel="statistic, with N(0, 1) dashed", ylabel="density")


def _rate_curves(ax: Axes, cells: Sequence[Cell]) -> None:
    for test in dict.fromkeys(cell.test for cell in cells):
        own = sorted((cell for cell in cells if cell.test == test), key=lambda cell: cell.size)
        sizes, (colour, marker) = [cell.size for cell in own], STYLES[test]
        ax.plot(sizes, [cell.rate for cell in own], marker=marker, color=colour, label=test)
        low, high = zip(*(cell.confidence_interval() for cell in own), strict=True)
        ax.fill_between(sizes, low, high, color=colour, alpha=0.15, linewidth=0)
    ax.axhline(cells[0].alpha, **REFERENCE)
    ax.set(xlabel="rounds", ylabel="rejection rate, 95% band")


def _legend(figure: Figure, ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
