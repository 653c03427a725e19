"""The findings' JSON as flat tables."""

import math
from collections.abc import Iterator

import pandas as pd

from torch_adrkte.analysis.overview import Json

SPAN = ("estimate", "low", "high")
PVALUES = ("pvalue", "adjusted_pvalue")
_LIFT = ("lift", "lift_low", "lift_high")
_OF_PAIR = {
    "contrasts": (
        *("n_rounds", *PVALUES, "differs", "mean", "against_mean", *SPAN, *_LIFT),
        *("mean_pvalue", "average", "steady_pvalue", "reason"),
    ),
    "segments": ("by", "value", "n_rounds", *SPAN, *PVALUES, "segments_pvalue", "reason"),
    "periods": ("start", "end", "n_rounds", *SPAN),
    "quantiles": ("level", *SPAN),
    "shares": ("category", "share", "against_share", *SPAN),
}
COLUMNS = {name: ("metric", "arm", "against", *own) for name, own in _OF_PAIR.items()}
COLUMNS["arms"] = ("metric", "arm", "mean", "mean_low", "mean_high", *SPAN, *_LIFT)
TABLES = tuple(COLUMNS)


def tidy_table(found: Json, name: str) -> pd.DataFrame:
    """It has the same columns whatever the log, with NaN for what was not estimated."""
    if name == "arms":
        rows = [_arm_row(metric, arm) for metric in found["metrics"] for arm in metric["arms"]]
    else:
        rows = [
            {"metric": each["metric"], "arm": each["arms"][0], "against": each["arms"][1], **row}
            for each in found["contrasts"]
            for row in _pair_rows(each, name, found["alpha"])
        ]
    known = [{key: value for key, value in row.items() if value is not None} for row in rows]
    frame = pd.DataFrame(known, columns=list(COLUMNS[name]))
    for end in ("start", "end") if name == "periods" else ():
        if not pd.api.types.is_numeric_dtype(frame[end]):
            frame[end] = pd.to_datetime(frame[end])
    return frame.assign(reliable=found["reliable"])


def _pair_rows(contrast: Json, name: str, alpha: float) -> Iterator[Json]:
    if name == "contrasts":
        row = {**contrast, "differs": contrast["adjusted_pvalue"] < alpha}
        is_plain = contrast["steady"] is False
        if means := contrast["mean_over_all_rounds" if is_plain else "mean_test"]:
            row |= {key: means[key] for key in SPAN} | _named(means["lift"], _LIFT)
            row |= dict(zip(("mean", "against_mean"), means["means"], strict=True))
            row["mean_pvalue"] = means["adjusted_pvalue"]
            row["average"] = "plain" if is_plain else "weighted"
        yield row
    elif name == "segments":
        tests = {each["by"]: each["adjusted_pvalue"] for each in contrast["segment_tests"]}
        yield from ({**each, "segments_pvalue": tests[each["by"]]} for each in contrast[name])
    elif name == "quantiles" and (found := contrast[name]):
        for level, estimate, low, high in zip(*map(found.get, ("levels", *SPAN)), strict=True):
            low, high = -math.inf if low is None else low, math.inf if high is None else high
            yield {"level": level, "estimate": estimate, "low": low, "high": high}
    elif name == "shares":
        for each in contrast[name] or ():
            yield each | dict(zip(("share", "against_share"), each["shares"], strict=True))
    elif name == "periods":
        yield from contrast[name]


def _arm_row(metric: Json, arm: Json) -> Json:
    row = {"metric": metric["metric"], "arm": arm["arm"], **(arm["difference"] or {})}
    return row | _named(arm["mean"], ("mean", "mean_low", "mean_high")) | _named(arm["lift"], _LIFT)


def _named(span: Json | None, names: tuple[str, ...]) -> Json:
    return {} if span is None else dict(zip(names, map(span.get, SPAN), strict=True))
