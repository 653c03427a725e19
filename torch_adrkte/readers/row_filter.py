"""The rows that ``--where``, ``--from`` and ``--until`` select."""

from dataclasses import replace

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


def select_rows(
    table: Table, arms: ArmCells, request: Request, notes: list[str]
) -> tuple[np.ndarray, Request]:
    """The rows to read, and the request with the order of date parts that the others showed.

    A unit's later rows follow its draw, so only the end of the window may tell them from its first.
    """
    everything = np.arange(len(table.lines))
    if not (request.conditions or request.has_window):
        return everything, request
    by_first_row = request.conditions or request.since is not None
    leads = leading_rows(table, arms, everything, request) if by_first_row else None
    deciding = everything if leads is None else leads
    selected = _matching(table, request)[deciding]
    zone = ""
    if request.has_window:
        window = read_window(table, selected, request)
        selected &= ~window.is_early[deciding] & ~window.is_late
        request = replace(request, date_order=window.date_order)
        zone = " Times were compared in UTC." if window.is_utc else ""

    given = {"--where": request.conditions, "--from": request.since, "--until": request.until}
    flags = listing([flag for flag, value in given.items() if value])
    text = f"{flags} kept {selected.sum():,} of {len(selected):,} rows.{zone}"
    if (deciding != everything).any():
        text += " Whole units were selected, each by its first row"
        text += "." if request.until is None else ", and --until then cut off later rows."
    if not (selected.any() or request.growing):
        raise InputError(f"No row is left: {text} Select more widely.")
    notes.append(text)
    return np.flatnonzero(selected), request


def _matching(table: Table, request: Request) -> np.ndarray:
    # Two spellings of a name are one column.
    accepted: dict[str, np.ndarray] = {}
    for column, values in zip(table.columns["where"], request.conditions.values(), strict=True):
        cells, places = column.distinct()
        texts = [as_shown(cell) for cell in cells]
        found = set().union(*(_spellings(column, texts, x, request.growing) for x in values))
        is_found = np.array([text in found for text in texts], dtype=bool)[places]
        accepted[column.name] = accepted.get(column.name, False) | is_found
    return np.all([np.ones(len(table.lines), dtype=bool), *accepted.values()], axis=0)


def _spellings(column: Column, texts: list[str], value: str, growing: bool) -> set[str]:
    """The cells that a value stands for. As with arms, 1 is 1.0, and case counts where it must."""
    value = as_shown(value)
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
    if not (found or growing):
        raise InputError(
            f"--where asks for {quoted(value)}, which no row has in column {quoted(column.name)}."
            f"{suggest(value, texts[:_MOST_SUGGESTED])} It has "
            f"{all_quoted(texts[:_MOST_SUGGESTED], 8)}."
        )
    return found
