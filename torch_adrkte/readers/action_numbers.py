"""Which arm each action of a dsjson event is.

An action's number is only its place in that event's ``_multi``, and the places can change.
"""

import hashlib
import unicodedata
from collections.abc import Iterator
from typing import Any

from torch_adrkte.exceptions import InputError
from torch_adrkte.text import listing, quoted

# Beyond this many, the names are those of rounds and not of arms.
_MOST_NAMES = 1_000
_MOST_LOOKS = 10_000
_NAMING_KEYS = ("_tag", "id", "name")


class ActionNumbers:
    """An action with a name keeps the number that it first had. Others must keep their places."""

    def __init__(self, facts: dict[str, Any]) -> None:
        self._facts = facts
        self._numbers: dict[str, int] = facts.setdefault("by_name", {})
        self._places: dict[str, int] = facts.setdefault("by_look", {})
        self._last: tuple[Any, dict[int, int]] = (None, {})

    @property
    def notes(self) -> list[str]:
        notes = []
        if line := self._facts.get("moved_on"):
            arms = [f"{number} is {quoted(name)}" for name, number in self._numbers.items()]
            notes.append(
                f"A place in _multi holds another action from line {line} on, so actions were told "
                f"apart by their tags or ids: arm {listing(arms)}."
            )
        if line := self._facts.get("changed_on"):
            notes.append(
                f"The features of an action without a _tag or id change on line {line}. Each place "
                "in _multi was taken to be one arm throughout."
            )
        return notes

    def arms_of(self, listed: list[int], actions: Any, base: int, line: int) -> dict[int, int]:
        """The arm of each number in ``a``, where ``base`` is that of the first action."""
        if (actions, base) != self._last[0]:
            self._last = (actions, base), self._moves(actions, base, line)
        moves = self._last[1]
        if self._facts.get("moved_on") and not moves.keys() >= set(listed):
            raise _not_fixed(line, "some actions have no _tag or id, and others change places")
        return {number: moves.get(number, number) for number in listed}

    def _moves(self, actions: Any, base: int, line: int) -> dict[int, int]:
        features = [dict(_features(x, "")) for x in actions] if isinstance(actions, list) else []
        if (names := _names(features)) is None:
            self._check_places(features, base, line)
            return {}
        moves = {}
        for place, name in enumerate(names, base):
            if name not in self._numbers:
                taken = set(self._numbers.values())
                if place in taken and len(taken) >= _MOST_NAMES:
                    raise _not_fixed(line, f"there are over {_MOST_NAMES:,} different actions")
                self._numbers[name] = max(taken) + 1 if place in taken else place
            moves[place] = self._numbers[name]
            if moves[place] != place:
                self._facts.setdefault("moved_on", line)
        if self._facts.get("moved_on") and self._places:
            raise _not_fixed(line, "some actions have no _tag or id, and others change places")
        return moves

    def _check_places(self, features: list[dict[str, Any]], base: int, line: int) -> None:
        # Numbers such as a price or a position can change while the words stay.
        words = [_look(own, with_numbers=False) for own in features]
        is_worded = len(set(words)) == len(words)
        looks = words if is_worded else [_look(own, with_numbers=True) for own in features]
        for place, (look, own) in enumerate(zip(looks, features, strict=True), base):
            earlier = self._numbers.get(_name(own.get("_tag", "")))
            if looks.count(look) == 1 and len(looks) > 1 and earlier is None:
                earlier = self._places.get(look)
                if earlier is None and len(self._places) < _MOST_LOOKS:
                    if is_worded and place in self._places.values():
                        self._facts.setdefault("changed_on", line)
                    self._places[look] = place
            if earlier not in (None, place):
                raise _not_fixed(line, f"action {place} has the features that {earlier} had")


def _features(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, child in value.items():
            if not key.startswith("_") or key in ("_tag", "_text"):
                yield from _features(child, f"{path[:200]}.{key}" if path else key)
    elif isinstance(value, list) and all(isinstance(child, dict) for child in value):
        for child in value:
            yield from _features(child, path)
    elif value is not None:
        yield path, value


def _names(features: list[dict[str, Any]]) -> list[str] | None:
    """The values of a tag or id that every action has, and no two share."""
    for word in _NAMING_KEYS if features else ():
        for key in features[0]:
            if key.rpartition(".")[2].lower() == word and all(key in own for own in features):
                names = [_name(own[key]) for own in features]
                if all(names) and len(set(names)) == len(names):
                    return names
    return None


def _name(value: Any) -> str:
    return unicodedata.normalize("NFC", str(value)).strip()


def _look(features: dict[str, Any], with_numbers: bool) -> str:
    pairs = [(key, x if with_numbers or isinstance(x, str) else 0) for key, x in features.items()]
    return hashlib.blake2b(ascii(sorted(pairs)).encode(), digest_size=8).hexdigest()


def _not_fixed(line: int, reason: str) -> InputError:
    return InputError(
        f"Line {line}: {reason}, so the numbers do not stand for fixed arms. Give each action a "
        "_tag, or export a table with the chosen action's name, its probability and its cost."
    )
