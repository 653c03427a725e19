"""The rows that ``--where``, ``--from`` and ``--until`` select."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from torch_adrkte.data.labels import as_number, matcher
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.arm_cells import ArmCells
from torch_adrkte.readers.cells import Column, Table, as_shown
from torch_adrkte.readers.request import Request, suggest
from torch_adrkte.readers.time_window import read_window
from torch_adrkte.readers.unit_column import leading_rows
from torch_adrkte.text import all_quoted, listing, quoted

_MOST_SUGGESTED = 10_000


class RowChoice(NamedTuple):
    is_selected: np.ndarray
    date_order: str | None
    remarks: str = ""


def select_rows(
    table: Table, arms: ArmCells, request: Request, notes: list[str]
) -> tuple[np.ndarray, Request]:
    """The rows to read, and the request with the order of date parts that the others showed."""
    selected, date_order, remarks = choose_rows(table, arms, request)
    given = {"--where": request.conditions, "--from": request.since, "--until": request.until}
    if request.selects:
        flags = listing([flag for flag, value in given.items() if value])
        n_kept, n_rows = table.tally or (selected.sum(), len(selected))
        text = f"{flags} kept {n_kept:,} of {n_rows:,} rows.{remarks}"
        if not (selected.any() or request.growing):
            raise InputError(f"No row is left: {text} Select more widely.")
        notes.append(text)
    return np.flatnonzero(selected), replace(request, date_order=date_order)


def choose_rows(table: Table, arms: ArmCells, request: Request) -> RowChoice:
    """A unit's later rows follow its draw, so only the window's end may part it from them."""
    if not request.selects:
        return RowChoice(np.ones(len(table.lines), dtype=bool), request.date_order)
    everything = np.arange(len(table.lines))
    by_first_row = request.conditions or request.since is not None
    leads = leading_rows(table, arms, everything, request) if by_first_row else None
    deciding = everything if leads is None else leads
    selected = _matching(table, request)[deciding]
    date_order, remarks = request.date_order, ""
    if request.has_window:
        window = read_window(table, selected, request)
        selected &= ~window.is_early[deciding] & ~window.is_late
        date_order, remarks = window.date_order, " Times were compared in UTC." * window.is_utc
    if (deciding != everything).any():
        remarks += " Whole units were selected, each by its first row"
        remarks += "." if request.until is None else ", and --until then cut off later rows."
    return RowChoice(selected, date_order, remarks)


def _matching(table: Table, request: Request) -> np.ndarray:
    # Two spellings of a name are one column.
    accepted: dict[str, np.ndarray] = {}
    for column, values in zip(table.columns["where"], request.conditions.values(), strict=True):
        cells, places = column.distinct()
        texts = [as_shown(cell) for cell in cells]
        found = set().union(*(_spellings(column, texts, x, request) for x in values))
        is_found = np.array([text in found for text in texts], dtype=bool)[places]
        accepted[column.name] = accepted.get(column.name, False) | is_found
    return np.all([np.ones(len(table.lines), dtype=bool), *accepted.values()], axis=0)


def _spellings(column: Column, texts: list[str], value: str, request: Request) -> set[str]:
    """The cells that a value stands for. As with arms, 1 is 1.0, and case counts where it must."""
    value, growing = as_shown(value), request.growing
    if isinstance(number := as_number(value), int):
        found = {text for text in texts if as_number(text) == number}
    elif value in texts and not growing:
        found = {value}
    else:
        is_value = matcher([value])
        found = {text for text in texts if is_value(text) is not None}
        if len(found) > 1:
            raise InputError(
                f"--where {quoted(value)} could be {all_quoted(sorted(found))} in column "
                f"{quoted(column.name)}. "
                + ("Write one spelling in the file." if growing else "Spell it as the file does.")
            )
    if not (found or growing or request.is_partial):
        raise InputError(
            f"--where asks for {quoted(value)}, which no row has in column {quoted(column.name)}."
            f"{suggest(value, texts[:_MOST_SUGGESTED])} It has "
            f"{all_quoted(texts[:_MOST_SUGGESTED], 8)}."
        )
    return found
