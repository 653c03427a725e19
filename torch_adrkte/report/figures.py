"""The page's pictures: the public plots, drawn as SVG, each with a title and how to read it."""

import base64
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style

from torch_adrkte import plots
from torch_adrkte.analysis.findings import CloseUp, Findings
from torch_adrkte.plots.canvas import INK, rendered
from torch_adrkte.plots.direction import is_image
from torch_adrkte.report.places import confidence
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
    if close_up.shares is not None:
        caption = f"Lines are {confidence(findings)} intervals, which hold for all bars at once."
        source = _draw(plots.categories, close_up.shares, outcome=findings.log.outcome_names[0])
        return [Picture("Each arm's shares", caption, source)]
    if close_up.effects is None:
        return _vector_pictures(findings, close_up)
    if len(close_up.effects.thresholds) == 1:
        return []
    effects, outcome, band = close_up.effects, findings.log.outcome_names[0], confidence(findings)
    first, second = (f"arm {quoted(label)}" for label in effects.arms)
    pictures = [
        Picture(
            "Each arm's distribution",
            "What each arm would give if every round were assigned to it. The estimate corrects "
            "for the policy's changing preferences, which bias a plain histogram. "
            "End bins hold the tails.",
            _draw(plots.distributions, effects, outcome=outcome),
        ),
        Picture(
            "The witness",
            "The direction in which the test compared the arms. It describes this log: noise "
            "gives it a shape even when the arms do not differ.",
            _draw(plots.witness, close_up.result, outcome=outcome),
        ),
    ]
    if len(effects.thresholds) <= 2:
        return pictures
    return [
        *pictures,
        Picture(
            "Distribution functions",
            f"The share of outcomes at or below each value, with {band} bands that hold for both "
            "arms and all values at once.",
            _draw(plots.distributions, effects, cumulative=True, outcome=outcome),
        ),
        Picture(
            "Where they part",
            f"The distribution function of {first} minus that of {second}. Colour marks where "
            f"the {band} band excludes zero.",
            _draw(plots.distribution_difference, effects, outcome=outcome),
        ),
        Picture(
            "Quantile effects",
            f"Each percentile under {first} minus the same under {second}, with {band} intervals. "
            "Grey ones include zero. They compare distributions, not any one individual.",
            _draw(plots.quantile_effects, effects, outcome=outcome),
        ),
    ]


def policy_picture(findings: Findings) -> Picture:
    arms = findings.featured[0].pair.arms if findings.featured else None
    if findings.comparison.diagnostics.chosen_only:
        caption = "Each arm's share of the draws, as the log has only the drawn arm's probability."
    else:
        caption = "Each arm's mean probability over windows of rounds."
        caption += " Shading spans the first arm's range." if arms else ""
    source = _draw(plots.assignment_probabilities, findings.log.A, findings.policy, arms=arms)
    return Picture("Assignment over time", caption, source)


def _vector_pictures(findings: Findings, close_up: CloseUp) -> list[Picture]:
    pictures = [
        Picture(
            "Each arm's distribution along the witness",
            "Each outcome is reduced to one number by a function learnt from earlier rounds to "
            "tell the arms apart. If they did not differ, the histograms would differ by chance.",
            _draw(plots.witness, close_up.result),
        )
    ]
    if is_image(findings.log.Y.shape[1:]):
        caption = (
            "The images that most set each arm apart. They are extremes, so they look different "
            "even when the arms are not."
        )
        source = _draw(plots.typical_images, close_up.result, findings.log.Y)
        pictures.append(Picture("Typical images", caption, source))
    return pictures


def _draw(plot: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|.* does not support .* natively")
        saving: Any = {"format": "svg", "metadata": {"Date": None}}
        svg = rendered(lambda ax: plot(*arguments, **options, ax=ax), **saving)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
