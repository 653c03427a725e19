"""The page's pictures: the public plots, drawn as SVG, each with a title and how to read it."""

import base64
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib.style

from torch_adrkte import plots
from torch_adrkte.analysis.close_ups import CloseUp
from torch_adrkte.analysis.findings import Findings
from torch_adrkte.data.assignment import read_assignment
from torch_adrkte.devices import CPU
from torch_adrkte.inference.distributions import DistributionEffects
from torch_adrkte.plots import views
from torch_adrkte.plots.canvas import COLOURS, INK, rendered, styled_axes
from torch_adrkte.plots.direction import is_image
from torch_adrkte.plots.timeline import draw_assignment
from torch_adrkte.report.amounts import confidence, is_rate
from torch_adrkte.report.gallery import CAUTION
from torch_adrkte.report.numerals import p_equals
from torch_adrkte.text import quoted

STYLE = {
    # Left as text, labels in any script are drawn with the reader's fonts.
    "svg.fonttype": "none",
    "svg.hashsalt": "adr-kte",
    "font.size": 11.5,
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "savefig.dpi": 144,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
}


class Picture(NamedTuple):
    title: str
    caption: str
    source: str
    """A ``data:`` address. As an image, an SVG can run no script and load nothing."""


def pair_pictures(findings: Findings, close_up: CloseUp) -> list[Picture]:
    """Those that suit the metric."""
    if close_up.shares is not None:
        caption = f"Lines are {confidence(findings)} intervals, which hold for all bars at once."
        source = _draw(plots.categories, close_up.shares, outcome=findings.name)
        return [Picture("Each arm's shares", caption, source)]
    if close_up.means is None:
        return _vector_pictures(findings, close_up)
    effects = close_up.effects
    pictures = (
        [*_scalar_pictures(findings, effects)] if effects and len(effects.thresholds) > 1 else []
    )
    return pictures + _period_pictures(findings, close_up)


def policy_picture(findings: Findings) -> Picture | None:
    """None if the probabilities never changed."""
    log, is_chosen_only = findings.log, findings.comparison.diagnostics.chosen_only
    if log.kind == "fixed" or (log.probabilities == log.probabilities[0]).all():
        return None
    is_few = 2 < len(log.labels) <= len(COLOURS)
    arms = findings.featured[0].pair.arms if findings.featured and not is_few else None
    if is_chosen_only:
        caption = "Each arm's share of the draws, as the log has only the drawn arm's probability."
    else:
        caption = "Each arm's mean probability over windows of rows."
        caption += " Shading spans the first arm's range." if arms else ""
    assignment = read_assignment(log.A, log._policy(), CPU)
    source = _draw(draw_assignment, assignment, findings.n_rows, arms)
    return Picture("Assignment over time", caption, source)


def _scalar_pictures(findings: Findings, effects: DistributionEffects) -> Iterator[Picture]:
    kind, outcome, band = findings.measure.kind, findings.name, confidence(findings)
    if kind == "rate":
        return
    if kind == "amount" and len(effects.thresholds) > 3:
        caption = (
            f"The zeros are left out, so each curve starts at the share above 0. {band} bands."
        )
        yield Picture("Amounts above 0", caption, _view(views.positive_amounts, effects, outcome))
        return
    caption = (
        "What each arm would give if every round were assigned to it. End bins hold the tails."
    )
    yield Picture(
        "Each arm's distribution", caption, _draw(plots.distributions, effects, outcome=outcome)
    )
    if kind == "long tail":
        caption = f"Each arm's percentiles, as far out as the log supports, with {band} bands."
        yield Picture("The upper tail", caption, _view(views.tail_curves, effects, outcome))
    elif kind == "number" and effects.regions:
        first, second = (f"arm {quoted(label)}" for label in effects.arms)
        caption = (
            f"The share at or below each value under {first}, minus that under {second}. Colour "
            f"marks where the {band} band excludes zero."
        )
        source = _draw(plots.distribution_difference, effects, outcome=outcome)
        yield Picture("Where they part", caption, source)
        caption = (
            f"Each percentile under {first} minus the same under {second}, with {band} intervals. "
            "Grey ones include zero. They compare distributions, not any one individual."
        )
        yield Picture(
            "Quantile effects", caption, _draw(plots.quantile_effects, effects, outcome=outcome)
        )


def _period_pictures(findings: Findings, close_up: CloseUp) -> list[Picture]:
    periods, overall = close_up.periods, close_up.overall
    if periods is None or overall is None or len(periods.estimated) < 2:
        return []
    factor = 100 if is_rate(findings) else 1
    spans = [[factor * x for x in findings.span(each)] for each in periods.estimated]
    clock = findings.log._headers.get("time") or ["round"]
    names = clock[0], "difference, in points" if factor > 1 else "difference in the mean"
    ends = [each.name for each in periods.estimated]
    reading = "It changes" if close_up.is_unsteady else "No evidence that it changes"
    caption = (
        f"The difference in each period, with {confidence(findings)} intervals. {reading} over "
        f"time ({p_equals(findings.adjusted(periods.pvalue))})."
    )
    if close_up.result._experiment.assignment.is_grouped:
        caption += " A unit counts in the period of its first row."
    source = _view(views.effect_by_period, ends, spans, factor * overall.estimate, names)
    return [Picture("The effect over time", caption, source)]


def _vector_pictures(findings: Findings, close_up: CloseUp) -> list[Picture]:
    if findings.is_streamed:
        # No round's score was kept.
        return []
    pictures = [
        Picture(
            "Each arm's distribution along the witness",
            "Each outcome is reduced to one number by a function learnt from earlier rounds to "
            "tell the arms apart. If they did not differ, the histograms would differ by chance.",
            _draw(plots.witness, close_up.result),
        )
    ]
    pixels = findings.log.Y if findings.log._pixels is None else findings.log._pixels
    if close_up.exhibits and is_image(pixels.shape[1:]):
        source = _draw(plots.typical_images, close_up.result, pixels)
        pictures.append(Picture("Typical images", CAUTION, source))
    return pictures


def _view(view: Callable[..., None], *arguments: Any) -> str:
    return _draw(lambda ax: view(styled_axes(ax), *arguments))


def _draw(plot: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|.* does not support .* natively")
        saving: Any = {"format": "svg", "metadata": {"Date": None}}
        svg = rendered(lambda ax: plot(*arguments, **options, ax=ax), **saving)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
