"""Match many names to many headers, in time that grows with their sum and not their product."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from torch_adrkte.data.labels import fold
from torch_adrkte.readers.limits import MAX_NAME

_STEP = re.compile(r"[.\[]")


class NameSet:
    """The names that were asked for."""

    def __init__(self, names: Iterable[str]) -> None:
        self._folded = set(map(fold, names))
        self._holders = {holder for name in self._folded for holder in _holders(name)}

    def __len__(self) -> int:
        return len(self._folded)

    def count_among(self, headers: Iterable[str]) -> int:
        return len(self._folded.intersection(fold(x) for x in headers if len(x) <= MAX_NAME))

    def covers(self, header: str) -> bool:
        """Whether it is named, or is an element of a list or object that is."""
        name = fold(header)
        return name in self._folded or not self._folded.isdisjoint(_holders(name))

    def touches(self, header: str) -> bool:
        """Whether it is covered, or holds something that is."""
        return fold(header) in self._holders or self.covers(header)


class HeaderIndex:
    """A file's headers."""

    def __init__(self, headers: Sequence[str]) -> None:
        self._places: dict[str, list[int]] = defaultdict(list)
        for place, name in enumerate(map(fold, headers)):
            for key in (name, *_holders(name)):
                self._places[key].append(place)

    def near(self, name: str) -> list[int]:
        """The places of all headers that ``name`` could stand for."""
        return self._places.get(fold(name), [])


def _holders(name: str) -> Iterator[str]:
    """``a`` and ``a.b``, for ``a.b[0]``."""
    return (name[: step.start()] for step in _STEP.finditer(name, 0, MAX_NAME))
