"""What the user asked to be read, and how names are matched to a file's headers."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.bookmark import Bookmark
from torch_adrkte.readers.names import HeaderIndex
from torch_adrkte.text import all_quoted, quoted

Split = Literal["equal"] | Mapping[str, float]

NO_ENCODER = "none"

_SINGLE_ROLES = ("time", "unit", "count", "out_of")
_AFTER_THE_DRAW = {
    "outcome": "Choosing rows by their outcome would bias the test.",
    "metrics": "Choosing rows by their outcome would bias the test.",
    "action": "Choose the arms to compare with --arms or --control.",
    "propensity": "A probability can depend on the arm that was drawn.",
    "count": "A count depends on the arms that were drawn.",
    "out_of": "A count depends on the arms that were drawn.",
}


class Settled(NamedTuple):
    """What a sample of a long log decides for all its chapters."""

    categories: Mapping[str, Sequence[str]]
    """By header, those of each outcome that holds categories."""
    segments: Mapping[str, Callable[[Any], Any]]
    """By header, what puts a column's cells in their segments."""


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
    keep_missing: bool
    split: Split | None
    unit: tuple[str, ...]
    count: tuple[str, ...]
    out_of: tuple[str, ...]
    conditions: Mapping[str, Sequence[str]]
    """By the name of a column, the values that ``--where`` accepts in it."""
    since: str | None
    until: str | None
    bookmark: Bookmark | None = field(default=None, repr=False, kw_only=True)
    by: tuple[str, ...] = ()
    has_metrics: bool = False
    """Whether ``outcome`` is from ``--metrics``, so that each of its names is tested alone."""
    show: tuple[str, ...] = ()
    encoders: Mapping[str | None, str] = field(default_factory=dict)
    """By the name of a column, the encoder for it. That of None is for the other columns."""
    format: str | None = None
    is_partial: bool = False
    """Whether the table is one part of a log, which need not have all that the whole must."""
    skips_ids: bool = False
    settled: Settled | None = None

    @property
    def roles(self) -> dict[str, tuple[str, ...]]:
        """The names given for each role."""
        roles = ("outcome", "action", "propensity", "context", "by", "show", *_SINGLE_ROLES)
        return {role: getattr(self, role) for role in roles} | {"where": tuple(self.conditions)}

    @property
    def names(self) -> list[str]:
        """The names that the file must have."""
        roles = self.roles | ({"unit": ()} if self._says_no_unit else {})
        return [name for names in roles.values() for name in names]

    @property
    def has_window(self) -> bool:
        return self.since is not None or self.until is not None

    @property
    def selects(self) -> bool:
        return bool(self.conditions) or self.has_window

    @property
    def seeks_units(self) -> bool:
        """Whether to gather the columns that could hold ids, coarser ones too if one is named."""
        return not (self.skips_ids or self._says_no_unit or (self.growing and self.unit))

    @property
    def is_strict(self) -> bool:
        """Whether "NA" is always a gap, since a later row could make it one without an error."""
        return self.growing and self.drop_incomplete

    @property
    def _says_no_unit(self) -> bool:
        return [*map(fold, self.unit)] == ["none"]

    def encoder_for(self, header: str) -> str | None:
        """The encoder that was named for this very column."""
        named = (
            each for name, each in self.encoders.items() if name and fold(name) == fold(header)
        )
        return next(named, None)

    def locate(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """The positions in ``headers`` of each role's columns."""
        for role in () if self.is_partial else ("outcome", "action"):
            if not self.roles[role]:
                raise InputError(
                    f"Name the {role} column with --{role}. The file has {all_quoted(headers)}."
                )
        if not (self.propensity or self.split or self.is_partial):
            raise InputError(
                "Say how the arms were drawn. Name the column of probabilities with --propensity "
                "or, if they were the same in every round, pass --split equal or the like of "
                "--split old=0.9 new=0.1. A bandit's log cannot use --split: its probabilities "
                "change as it learns, and the test needs those of each round. The file has "
                f"{all_quoted(headers)}."
            )
        roles = self.roles
        if self._says_no_unit and "none" not in map(fold, headers):
            roles["unit"] = ()
        index = HeaderIndex(headers)
        places = {
            role: [at for x in names for at in find_columns(x, headers, self._called(role), index)]
            for role, names in roles.items()
        }
        for role in (*_SINGLE_ROLES, "where"):
            if len(places[role]) > (len(roles[role]) if role == "where" else 1):
                found = all_quoted([headers[place] for place in places[role]])
                raise InputError(
                    f"{flag_of(role)} takes one column, but names {found}. Choose one."
                )
        named = {self._called(role): own for role, own in places.items()}
        _refuse_reuse(named, headers)
        for role in ("where", "by"):
            _refuse_selection(flag_of(role), places[role], named, headers)
        if self.has_window:
            _refuse_selection("--from and --until", places["time"], named, headers)
        return places

    def _called(self, role: str) -> str:
        return "metrics" if role == "outcome" and self.has_metrics else role


def flag_of(role: str) -> str:
    return f"--{role.replace('_', '-')}"


def is_part(header: str, name: str) -> bool:
    """Whether ``header`` is an element of the list or object called ``name``."""
    return fold(header).startswith((f"{fold(name)}.", f"{fold(name)}["))


def find_columns(
    name: str, headers: Sequence[str], role: str, index: HeaderIndex | None = None
) -> list[int]:
    """The column called ``name``, or else the elements of the list or object of that name."""
    near = [(place, headers[place]) for place in (index or HeaderIndex(headers)).near(name)]
    for spelling in (str.strip, fold):
        wanted = spelling(name)
        places = [place for place, header in near if spelling(header) == wanted]
        if len(places) > 1:
            raise InputError(
                f"{flag_of(role)} {name!r} could be column {places[0] + 1} or column "
                f"{places[1] + 1}, which have the same name. Rename one of them."
            )
        if places:
            return places
    places = [
        place for place, header in near if isinstance(header, Nested) and is_part(header, name)
    ]
    if not places:
        raise InputError(
            f"{flag_of(role)} names {name!r}, which is not a column of the file."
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
    # Time and units may also be contexts; any other column in two roles is a slip.
    used: dict[int, str] = {}
    for role in (*_AFTER_THE_DRAW, "context", "unit"):
        for place in places.get(role, ()):
            if place in used and (used[place], role) != ("context", "unit"):
                raise InputError(
                    f"Column {quoted(headers[place])} is named by {flag_of(used[place])} and again "
                    f"by {flag_of(role)}. Name each column once."
                )
            used[place] = role


def _refuse_selection(
    flag: str, selecting: list[int], places: dict[str, list[int]], headers: Sequence[str]
) -> None:
    for role, reason in _AFTER_THE_DRAW.items():
        for place in set(selecting).intersection(places.get(role, ())):
            raise InputError(
                f"{flag} cannot use column {quoted(headers[place])}, which {flag_of(role)} names. "
                f"{reason} Select rows only by what was known before the draw."
            )
