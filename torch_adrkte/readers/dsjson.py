"""The events of Vowpal Wabbit's dsjson, each as the fields of one round."""

import re
from collections import Counter
from typing import Any

from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.action_numbers import ActionNumbers
from torch_adrkte.readers.json_lines import too_deep
from torch_adrkte.readers.limits import MAX_ARMS, MAX_DEPTH, check_limit
from torch_adrkte.readers.records import Flattener
from torch_adrkte.readers.request import Nested, Request
from torch_adrkte.text import quoted

_COUNTED = {
    "unmatched": "Rewards that belong to no decision were skipped: {:,}.",
    "inactive": "Events with _skipLearn, which were never activated, were skipped: {:,}.",
    "overruled": "Events in which _label_Action names another action than _labelIndex: {:,}. As in "
    "Vowpal Wabbit, the cost was given to _labelIndex.",
}
_NO_FEATURE = re.compile(r"c\.(.*\.)?_(?!text\.)")
_WORD_MARKS = str.maketrans(":|", "__")


def is_feature(key: str) -> bool:
    """Vowpal Wabbit passes over keys that start with an underscore, but for ``_text``."""
    return not _NO_FEATURE.match(key.partition("._text.")[0])


class Events:
    """Reads events in the file's order. All that it learns is kept in ``facts``, as JSON."""

    def __init__(self, request: Request, facts: dict[str, Any]) -> None:
        self._facts, self._flatten = facts, Flattener(request, all_lists=not request.context)
        self._numbers = ActionNumbers(facts.setdefault("numbers", {}))

    @property
    def notes(self) -> list[str]:
        counts = self._facts
        notes = [note.format(counts[key]) for key, note in _COUNTED.items() if key in counts]
        return notes + self._numbers.notes

    def round_of(self, event: dict[str, Any], line: int) -> dict[str, Any] | None:
        """None for an event that is no round."""
        if "RewardValue" in event and "a" not in event:
            self._count("unmatched")
            return None
        _check_event(event, line)
        if event.get("_skipLearn"):
            self._count("inactive")
            return None
        context = event["c"] if isinstance(event.get("c"), dict) else {}
        chances = dict(zip(map(int, event["a"]), event["p"], strict=True))
        base = self._first_number(chances, line)
        action = self._chosen_action(event, chances, base, line)
        arms = self._numbers.arms_of(list(chances), context.get("_multi"), base, line)
        record = {
            "cost": "" if (cost := event.get("_label_cost")) is None else cost,
            "action": arms[action],
            "probability": event.get("_label_probability"),
            "Timestamp": event.get("Timestamp"),
        }
        record |= {Nested(f"p[{arms[number]}]"): p for number, p in chances.items()}
        shared = {key: value for key, value in context.items() if key != "_multi"}
        return record | self._flatten({"c": _with_words(shared, line, 1)}, line)

    def _count(self, key: str) -> None:
        self._facts[key] = self._facts.get(key, 0) + 1

    def _first_number(self, chances: dict[int, float], line: int) -> int:
        """What ``a`` calls the first action of ``_multi``. Writers count from 1, or from 0."""
        if 0 in chances and self._facts.get("has_counted_from_one"):
            raise InputError(
                f"Line {line} has an action 0, but earlier events count from 1, so it is unknown "
                "which actions '_labelIndex' means. Number the actions in one way."
            )
        if 0 in chances:
            self._facts["base"] = 0
        return self._facts.get("base", 1)

    def _chosen_action(
        self, event: dict[str, Any], chances: dict[int, float], base: int, line: int
    ) -> int:
        index, named = event.get("_labelIndex"), event.get("_label_Action")
        action = next(iter(chances)) if named is None else named
        # Numbers past the end of _multi are ids, and the index says nothing of those.
        if type(index) is int and (index + base in chances or named is None):
            action = index + base
            self._facts["has_counted_from_one"] = base == 1
            if named not in (None, 0, action, index + 1):
                self._count("overruled")
        if isinstance(action, int | float) and action in chances:
            listed = chances[int(action)]
            stated = event.get("_label_probability", listed)
            if isinstance(stated, int | float) and abs(stated - listed) <= 1e-3:
                return int(action)
        raise InputError(
            f"Line {line}: '_labelIndex', '_label_Action' or '_label_probability' disagree with "
            "the lists 'a' and 'p', so the action's probability is unknown. Correct the event or "
            "export the log again."
        )


def _with_words(value: Any, line: int, depth: int) -> Any:
    """The features, with each ``_text`` as the count of each of its words."""
    if not isinstance(value, dict | list):
        return value
    if depth > MAX_DEPTH:
        raise too_deep(line)
    if isinstance(value, list):
        return [_with_words(child, line, depth + 1) for child in value]
    return {
        key: dict(Counter(child.translate(_WORD_MARKS).split()))
        if key == "_text" and isinstance(child, str)
        else _with_words(child, line, depth + 1)
        for key, child in value.items()
    }


def _check_event(event: dict[str, Any], line: int) -> None:
    if event.get("pdrop"):
        raise InputError(
            f"Line {line} has pdrop = {quoted(event['pdrop'])}: events were dropped at random "
            "before logging, at a rate that can depend on their reward, so the rounds that are "
            "left do not follow the logged probabilities. Export the log without thinning."
        )
    arms, probabilities = event.get("a"), event.get("p")
    if not (
        isinstance(arms, list)
        and isinstance(probabilities, list)
        and all(type(arm) in (int, float) and arm >= 0 and arm % 1 == 0 for arm in arms)
        and all(type(p) in (int, float) for p in probabilities)
        and 0 < len(set(arms)) == len(arms) == len(probabilities)
    ):
        raise InputError(
            f"Line {line} lacks a list 'a' of distinct action numbers with a list 'p' of their "
            "probabilities, both without quotes. Only single-action bandit events are read, not "
            "slates or continuous actions. For other JSON, pass --format jsonl."
        )
    check_limit(len(arms), MAX_ARMS, "arms")
