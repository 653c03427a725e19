"""Vowpal Wabbit's contextual bandit logs: dsjson, and ``action:cost:probability`` text."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow.compute as pc

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, empty_table, make_table
from torch_adrkte.readers.limits import MAX_ARMS, check_limit
from torch_adrkte.readers.records import Fields, Record, flatten, is_requested, json_records
from torch_adrkte.readers.request import Nested, Request
from torch_adrkte.readers.text_file import TextFile
from torch_adrkte.text import quoted

MAX_FEATURES = 64
"""How many context features are used when none is named."""

_OWN_FIELDS = ("cost", "action", "probability", "Timestamp")
_LABEL = re.compile(r"(?<!\S)(\w+):([^\s:]*):([^\s:]*)(?!\S)")


def read_dsjson(text: TextFile, request: Request) -> Table:
    """Every arm's probability comes from ``a`` and ``p``; the context is ``c``'s shared part."""
    return _read(_events(text), request)


def read_vw(text: TextFile, request: Request) -> Table:
    """One round a line, with the probability of the chosen action."""
    return _read(_examples(text), request)


def _read(records: Iterable[Record], request: Request) -> Table:
    features: list[str] = []

    def keep(key: str) -> bool:
        if key in _OWN_FIELDS or _is_arm(key):
            return True
        if is_requested(key, request):
            return True
        if request.context or len(features) > MAX_FEATURES:
            return False
        features.append(key)
        return len(features) <= MAX_FEATURES

    fields = Fields(keep, request)
    for line, record in records:
        fields.add(line, record)
    arms = sorted(filter(_is_arm, fields.kept), key=lambda key: int(key[2:-1]))
    check_limit(len(arms), MAX_ARMS, "arms")
    # A growing file keeps its order, and must not gain context columns as features turn up.
    is_timed = "Timestamp" in fields.kept and not request.growing
    complete = replace(
        request,
        outcome=request.outcome or ("cost",),
        action=request.action or ("action",),
        propensity=() if request.split else request.propensity or tuple(arms) or ("probability",),
        context=request.context
        or (() if request.growing else tuple(sorted(features[:MAX_FEATURES]))),
        time=request.time or (("Timestamp",) if is_timed else ()),
    )
    headers = list(fields.seen)

    def cells_at(place: int) -> Any:
        # An id that a round does not list is a gap, not zero.
        is_id = fold(headers[place]) in map(fold, request.unit)
        return fields.cells(headers[place]) if is_id else _cells(fields, headers[place])

    if fields.lines:
        table = make_table(complete, headers, cells_at, fields.lines, "line")
        table.spares = fields.spare_codes()
    else:
        table = empty_table(complete)
    names = [column.name for column in table.columns["propensity"]]
    if names and names == arms:
        table.labels = [key[2:-1] for key in arms]
    if len(names) == 1:
        table.propensity_of = "chosen"
    if not request.outcome:
        table.notes.append("The outcome is Vowpal Wabbit's cost: lower is better.")
    if len(features) > MAX_FEATURES and not request.growing:
        table.notes.append(
            f"The context is the first {MAX_FEATURES} features. Choose others with --context."
        )
    return table


def _is_arm(key: str) -> bool:
    return re.fullmatch(r"p\[\d+\]", key) is not None


def _cells(fields: Fields, key: str) -> Any:
    """Features and arms are sparse: what a round does not list is zero there."""
    cells = fields.cells(key).fill_null("")
    if key in _OWN_FIELDS:
        return cells
    is_text = pc.any(pc.match_substring_regex(cells, r"^[^-+.\d]")).as_py()
    return pc.replace_substring_regex(cells, "^$", "(absent)" if is_text else "0")


def _events(text: TextFile) -> Iterator[Record]:
    tags: dict[int, Any] = {}
    n_skipped = 0
    for line, event in json_records(text):
        if "RewardValue" in event and "a" not in event:
            n_skipped += 1
            continue
        _check_event(event, line)
        context = event["c"] if isinstance(event.get("c"), dict) else {}
        _check_tags(context.get("_multi"), tags, line)
        shared = {key: value for key, value in context.items() if not key.startswith("_")}
        features = flatten({"c": shared}, line)
        # An event that was never activated has a placeholder for its cost.
        cost = None if event.get("_skipLearn") else event.get("_label_cost")
        record = {
            "cost": "" if cost is None else cost,
            "action": _chosen_action(event, line),
            "probability": event.get("_label_probability"),
            "Timestamp": event.get("Timestamp"),
        }
        arms = {Nested(f"p[{int(a)}]"): p for a, p in zip(event["a"], event["p"], strict=True)}
        yield line, record | arms | features
    if n_skipped:
        text.notes.append(f"Rewards that belong to no decision were skipped: {n_skipped:,}.")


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


def _chosen_action(event: dict[str, Any], line: int) -> int:
    action = event.get("_label_Action", event["a"][0])
    if action in event["a"]:
        listed = event["p"][event["a"].index(action)]
        stated = event.get("_label_probability", listed)
        if isinstance(stated, int | float) and abs(stated - listed) <= 1e-3:
            return int(action)
    raise InputError(
        f"Line {line}: '_label_Action' and '_label_probability' disagree with the lists 'a' and "
        "'p', so the action's probability is unknown. Correct the event or export the log again."
    )


def _check_tags(actions: Any, tags: dict[int, Any], line: int) -> None:
    """An action's number is its place in ``_multi``, so each place must keep its meaning."""
    for number, action in enumerate(actions if isinstance(actions, list) else (), 1):
        tag = action.get("_tag") if isinstance(action, dict) else None
        if tag is not None and tags.setdefault(number, tag) != tag:
            raise InputError(
                f"Line {line}: action {number} is {quoted(tag)}, but was {quoted(tags[number])} "
                "earlier, so the numbers do not stand for fixed arms. Export a table with the "
                "chosen action's name, its probability and its cost."
            )


def _examples(text: TextFile) -> Iterator[Record]:
    for line, source in enumerate(text.lines(), 1):
        if not source.strip():
            continue
        label, *namespaces = source.split("|")
        found = _LABEL.findall(label)
        if len(found) != 1:
            raise InputError(
                f"Line {line} does not start with one action:cost:probability label. Examples "
                "that span several lines (cb_adf) are not read: export them as dsjson or a table."
            )
        action, cost, probability = found[0]
        record = {"cost": _number(cost), "action": action, "probability": _number(probability)}
        yield line, record | dict(_features(namespaces))


def _features(namespaces: list[str]) -> Iterator[tuple[str, Any]]:
    for namespace in namespaces:
        words = namespace.split()
        prefix = f"{words.pop(0).partition(':')[0]}." if namespace[:1].strip() else ""
        for word in words:
            name, _, value = word.partition(":")
            key = prefix + name
            yield f"c.{key}" if key in _OWN_FIELDS or _is_arm(key) else key, _number(value or "1")


def _number(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word
