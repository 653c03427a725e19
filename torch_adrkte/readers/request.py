"""What the user asked to be read, and how names are matched to a file's headers."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import all_quoted, quoted


@dataclass(frozen=True)
class Request:
    """The arguments of ``read_log``, with names and labels as text."""

    outcome: tuple[str, ...]
    action: tuple[str, ...]
    propensity: tuple[str, ...]
    context: tuple[str, ...]
    time: tuple[str, ...]
    sheet: str | None
    encoding: str | None
    growing: bool
    propensity_of: str | None
    labels: Sequence[str] | None
    decimal: str | None
    date_order: str | None
    drop_incomplete: bool

    @property
    def roles(self) -> dict[str, tuple[str, ...]]:
        """The names given for each role, which is also the name of its flag."""
        roles = ("outcome", "action", "propensity", "context", "time")
        return {role: getattr(self, role) for role in roles}

    @property
    def names(self) -> list[str]:
        return [name for names in self.roles.values() for name in names]

    def count_found(self, headers: Iterable[str]) -> int:
        """How many of the names asked for are among ``headers``."""
        return len(set(map(fold, self.names)) & set(map(fold, headers)))

    def locate(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """The positions in ``headers`` of each role's columns."""
        for role in ("outcome", "action", "propensity"):
            if not self.roles[role]:
                raise InputError(
                    f"Name the {role} column with --{role}. The file has {all_quoted(headers)}."
                )
        places = {
            role: [place for name in names for place in find_columns(name, headers, role)]
            for role, names in self.roles.items()
        }
        for role in ("action", "time"):
            if len(places[role]) > 1:
                found = all_quoted([headers[place] for place in places[role]])
                raise InputError(f"--{role} takes one column, but names {found}. Choose one.")
        _refuse_reuse(places, headers)
        return places


def is_part(header: str, name: str) -> bool:
    """Whether ``header`` is an element of the list or object called ``name``."""
    return fold(header).startswith((f"{fold(name)}.", f"{fold(name)}["))


def find_columns(name: str, headers: Sequence[str], role: str) -> list[int]:
    """The column called ``name``, or else the elements of the list or object of that name."""
    for spelling in (str.strip, fold):
        wanted = spelling(name)
        places = [place for place, header in enumerate(headers) if spelling(header) == wanted]
        if len(places) > 1:
            raise InputError(
                f"--{role} {name!r} could be column {places[0] + 1} or column {places[1] + 1}, "
                "which have the same name. Rename one of them."
            )
        if places:
            return places
    places = [
        place
        for place, header in enumerate(headers)
        if isinstance(header, Nested) and is_part(header, name)
    ]
    if not places:
        raise InputError(
            f"--{role} names {name!r}, which is not a column of the file."
            f"{suggest(name, headers)} The file has {all_quoted(headers)}."
        )
    return places


class Nested(str):
    """The header of a value inside a list or object, such as ``y[0]`` or ``user.age``."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, if one is near."""
    folded = {fold(choice[:200]): choice for choice in choices}
    near = difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.5)
    return f" Did you mean {quoted(folded[near[0]])}?" if near else ""


def _refuse_reuse(places: dict[str, list[int]], headers: Sequence[str]) -> None:
    # Time may also be a context; any other column in two roles is a slip.
    used: dict[int, str] = {}
    for role in ("outcome", "action", "propensity", "context"):
        for place in places[role]:
            if place in used:
                raise InputError(
                    f"Column {quoted(headers[place])} is named by --{used[place]} and again by "
                    f"--{role}. Name each column once."
                )
            used[place] = role
