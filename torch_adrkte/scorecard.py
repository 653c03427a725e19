"""From a table to a scorecard: what ``adr-kte test`` does, for Python."""

import html
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from torch_adrkte.analysis.overview import Overview
from torch_adrkte.analysis.placement import check_device
from torch_adrkte.analysis.question import Question
from torch_adrkte.analysis.tidy import TABLES, tidy_table
from torch_adrkte.checks import check_choice
from torch_adrkte.exceptions import ExperimentWarning, InputError, warn
from torch_adrkte.files import check_page, write_atomically
from torch_adrkte.readers.keywords import as_names
from torch_adrkte.readers.read import Names
from torch_adrkte.streaming.route import analyse_source
from torch_adrkte.text import printable
from torch_adrkte.workers import Workers

_UNLISTED = (
    *("alpha", "method", "adjustment", "backend", "device", "weighting", "approximation"),
    *("n_jobs", "client", "memory_budget"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Scorecard:
    """The outcome of :func:`analyze`. It prints as the command does; a notebook shows its page."""

    _overview: Overview
    _title: str
    _settings: Mapping[str, Any]
    _sources: tuple[str, ...] = ()
    """The file that was read, which no page may replace."""

    @property
    def pvalue(self) -> float:
        """Of the one test that any arm differs: the smallest adjusted p-value."""
        return self._overview.pvalue

    @property
    def reliable(self) -> bool:
        """False if the log failed a check. Read this before any p-value."""
        return not self._overview.faults

    @property
    def doubts(self) -> tuple[str, ...]:
        """The warnings about the log."""
        return self._overview.doubts

    def to_dict(self) -> dict[str, Any]:
        """What ``adr-kte test --json`` prints, as plain Python values."""
        return self._overview.to_dict()

    def to_frame(self, table: str = "contrasts") -> pd.DataFrame:
        """One of the findings' tables, as a tidy data frame.

        Parameters
        ----------
        table : {"contrasts", "arms", "segments", "periods", "quantiles", "shares"}
            A row is a metric's pair of arms, or one arm, or one such part of a pair's findings.
        """
        check_choice(table, "table", TABLES)
        return tidy_table(self.to_dict(), table)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report, as one self-contained page. It is also written to ``path``, if given."""
        from torch_adrkte.report.page import render

        if path is not None:
            check_page(os.fspath(path), "path", *self._sources)
        page = render(self._overview, self._title, self._settings)
        if path is not None:
            write_atomically(os.fspath(path), page.encode(), "path")
        return page

    def __repr__(self) -> str:
        from torch_adrkte.report.printout import printout

        text = "\n\n".join(filter(None, printout(self._overview, self._title)))
        return "\n".join(map(printable, text.split("\n")))

    def _repr_html_(self) -> str:
        # In a frame, the page's style and the notebook's leave each other alone.
        style = "width: 100%; height: 760px; border: 0; resize: vertical"
        page = html.escape(self.to_html())
        return f'<iframe sandbox title="Scorecard" style="{style}" srcdoc="{page}"></iframe>'


def analyze(
    table: Any,
    *,
    metrics: Names = None,
    action: Names = None,
    propensity: Names = None,
    split: Mapping[Any, float | str] | Names = None,
    propensity_of: object = None,
    outcome: Names = None,
    control: object = None,
    arms: Sequence[object] | None = None,
    unit: str | None = None,
    weighting: str = "unit",
    context: Names = None,
    time: str | None = None,
    by: Names = None,
    quantiles: float | Sequence[float] | None = None,
    higher_is_better: Names = None,
    lower_is_better: Names = None,
    encoder: Mapping[str, str | None] | os.PathLike[str] | Names = None,
    show: Names = None,
    where: Mapping[str, object] | Names = None,
    since: object = None,
    until: object = None,
    count: str | None = None,
    out_of: str | None = None,
    keep_missing: bool = False,
    drop_incomplete: bool = False,
    labels: Sequence[object] | None = None,
    format: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    alpha: float = 0.05,
    method: str = "omnibus_kte",
    adjustment: str = "holm",
    approximation: str = "auto",
    backend: str = "auto",
    device: Any = "auto",
    n_jobs: int | None = None,
    client: Any = None,
    memory_budget: int | None = None,
) -> Scorecard:
    """Say whether an experiment changed each metric, which way, by how much, for whom and when.

    Each keyword is a flag of ``adr-kte test``, and messages call it by that flag. Each pair of arms
    is compared on the rounds in which both could be drawn. docs/scorecard.md explains the answer.

    Parameters
    ----------
    table : data frame, dict of columns, or path
        The log, with a row for each outcome. It is never modified. Messages count rows from 1.
        A folder, or a pattern such as ``"logs/*.parquet"``, is one log in partitions.
    metrics : str or list of str
        The columns to test, each alone: numbers, categories, vectors, free text, or paths to
        images. Paths start from the log's folder, or for a frame from the working one.
    outcome : str or list of str
        In place of ``metrics``, columns to test jointly.
    control : label, optional
        The arm that every other is compared with. By default all pairs are compared.
    arms : pair of labels, optional
        In place of ``control``, the one pair to compare.
    by : str or list of str, optional
        Columns that were known before the draw, whose values make segments.
    quantiles : float or list of float, optional
        The levels of the percentiles to report, such as ``[0.5, 0.99]``.
    higher_is_better, lower_is_better : str or list of str, optional
        Metrics whose changes may be called better or worse. No others are.
    encoder : str, or mapping from column to str, optional
        For text and images: a pretrained model's name or folder, ``"builtin"``, which needs no
        download, or ``"none"`` to read the cells as categories.
    show : str or list of str, optional
        Columns of text or of paths to images, to show for each arm's most typical rounds.
    alpha : float
        The chance of any false finding, over all metrics, pairs and segments.
    action, propensity, split, propensity_of, unit, context, time, where, since, until
        As for :func:`torch_adrkte.readers.read_log`.
    count, out_of, keep_missing, drop_incomplete, labels
        As for :func:`torch_adrkte.readers.read_log`.
    format, sheet, encoding, decimal, date_order
        As for :func:`torch_adrkte.readers.read_log`.
    weighting, method, adjustment, approximation, backend
        As for :func:`compare_arms`.
    device : "auto", or a device
        ``"auto"`` takes a GPU for a large log.
    n_jobs : int, optional
        How many processes work on the chapters of a long log; -1 for one on each core.
    client : dask.distributed.Client, optional
        In place of ``n_jobs``, a cluster whose workers see the files under the same path.
    memory_budget : int, optional
        In bytes, 4 GiB by default. Work that would need more is refused. See docs/long-logs.md.

    Returns
    -------
    Scorecard

    Warns
    -----
    ExperimentWarning
        With each of the scorecard's ``doubts``.
    """
    keywords = {name: value for name, value in locals().items() if name != "table"}
    scorecard = score_log(table, keywords)
    for doubt in scorecard.doubts:
        warn(doubt, ExperimentWarning)
    return scorecard


def score_log(table: Any, keywords: Mapping[str, Any], title: str | None = None) -> Scorecard:
    """:func:`analyze` without its warnings, which the command prints itself."""
    question = _read_question(keywords)
    check_device(question.device)
    workers = Workers(keywords.get("n_jobs"), keywords.get("client"))
    sources = (os.fspath(table),) if isinstance(table, str | os.PathLike) else ()
    # The file's folder is no business of a reader's.
    title = title or (os.path.basename(os.path.abspath(sources[0])) if sources else "Table")
    settings = {name: value for name, value in keywords.items() if name not in _UNLISTED}
    return Scorecard(analyse_source(table, keywords, question, workers), title, settings, sources)


def _read_question(keywords: Mapping[str, Any]) -> Question:
    asked = {name: keywords[name] for name in Question._fields}
    asked |= {name: as_names(asked[name]) for name in ("higher_is_better", "lower_is_better")}
    if (arms := asked["arms"]) is not None:
        if isinstance(arms, str) or not isinstance(arms, Iterable):
            raise InputError(
                "arms must be a pair of labels, as in ('new', 'old').", argument="arms"
            )
        asked["arms"] = arms.tolist() if hasattr(arms, "tolist") else list(arms)
    if asked["quantiles"] is not None:
        asked["quantiles"] = np.ravel(asked["quantiles"]).tolist()
    asked["device"] = str(asked["device"] or "auto")
    question = Question(**asked)
    question.check()
    return question
