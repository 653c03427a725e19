"""Vowpal Wabbit's contextual bandit logs: dsjson, and ``action:cost:probability`` text."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow.compute as pc

from torch_adrkte.data.labels import fold
from torch_adrkte.exceptions import InputError
from torch_adrkte.readers.cells import Table, empty_table, make_table
from torch_adrkte.readers.dsjson import Events, is_feature
from torch_adrkte.readers.json_lines import Record, broken_notes, line_record, whole_document
from torch_adrkte.readers.limits import MAX_ARMS, MAX_NAME, check_limit
from torch_adrkte.readers.names import NameSet
from torch_adrkte.readers.records import Fields
from torch_adrkte.readers.request import Nested, Request
from torch_adrkte.readers.text_file import TextFile
from torch_adrkte.text import quoted

MAX_FEATURES = 64
"""How many context features are used when none is named."""

_OWN_FIELDS = ("cost", "action", "probability", "Timestamp")
_LABEL = re.compile(r"(?<!\S)(\w+):([^\s:]*):([^\s:]*)(?!\S)")
# A crash cuts a line now and then. More than this share is damage that the user must see to.
_BROKEN_SHARE = 0.01


def read_dsjson(text: TextFile, request: Request) -> Table:
    """Every arm's probability comes from ``a`` and ``p``; the context is ``c``'s shared part."""
    choice = _Choice(request, is_json=True)
    fields = Fields(choice.keep, request)
    source = whole_document(text, NameSet(["a", "c", "p"]))
    if source is None:
        source = _line_events(fields.unread(text, "dsjson"), fields.facts.setdefault("broken", []))
    events = Events(request, fields.facts)
    for line, event in source:
        if (record := events.round_of(event, line)) is not None:
            fields.add(line, record)
    broken = fields.facts.get("broken", [])
    if len(broken) > max(1, _BROKEN_SHARE * len(fields.lines)) and not request.drop_incomplete:
        raise InputError(
            f"Line {broken[0]} is not valid JSON, and nor are {len(broken) - 1:,} more. Export the "
            "log again, or leave them out with --drop-incomplete (which may bias the test)."
        )
    text.notes += broken_notes(broken) + events.notes
    if not (fields.lines or request.growing):
        raise InputError(" ".join(["The file has no rounds. Export the log again.", *text.notes]))
    return _table(fields, choice.features, request)


def read_vw(text: TextFile, request: Request) -> Table:
    """One round a line, with the probability of the chosen action."""
    choice = _Choice(request, is_json=False)
    fields = Fields(choice.keep, request)
    for line, source in fields.unread(text, "vw"):
        if source.strip():
            fields.add(line, _example(source, line))
    return _table(fields, choice.features, request)


class _Choice:
    """Which fields to keep: the label's, those that are named, or else the first features."""

    def __init__(self, request: Request, is_json: bool) -> None:
        self.features: list[str] = []
        self._names = request.sought
        self._is_open, self._is_json = not (request.context or request.growing), is_json

    def keep(self, key: str) -> bool:
        if key in _OWN_FIELDS or _is_arm(key) or self._names.covers(key):
            return True
        if not self._is_open or len(self.features) > MAX_FEATURES:
            return False
        if self._is_json and not is_feature(key):
            return False
        self.features.append(key)
        return len(self.features) <= MAX_FEATURES


def _line_events(lines: Iterator[tuple[int, str]], broken: list[int]) -> Iterator[Record]:
    for line, source in lines:
        if (event := line_record(source, line, broken)) is not None:
            yield line, event


def _table(fields: Fields, features: list[str], request: Request) -> Table:
    arms = sorted(filter(_is_arm, fields.kept), key=lambda key: int(key[2:-1]))
    check_limit(len(arms), MAX_ARMS, "arms")
    # A growing file keeps its order, and must not gain context columns as features turn up.
    is_timed = "Timestamp" in fields.kept and not request.growing
    complete = replace(
        request,
        outcome=request.outcome or ("cost",),
        action=request.action or ("action",),
        propensity=() if request.split else request.propensity or tuple(arms) or ("probability",),
        context=request.context or tuple(sorted(features[:MAX_FEATURES])),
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
    if len(features) > MAX_FEATURES:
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
    if not pc.any(pc.match_substring_regex(cells, r"^[^-+.\d]")).as_py():
        absent = "0"
    elif pc.all(pc.match_substring_regex(cells, "^(true|false|)$")).as_py():
        absent = "false"
    else:
        absent = "(absent)"
    return pc.replace_substring_regex(cells, "^$", absent)


def _example(source: str, line: int) -> dict[str, Any]:
    label, *namespaces = source.split("|")
    found = _LABEL.findall(label)
    if len(found) != 1:
        raise InputError(
            f"Line {line} does not start with one action:cost:probability label. Examples "
            "that span several lines (cb_adf) are not read: export them as dsjson or a table."
        )
    action, cost, probability = found[0]
    record = {"cost": _number(cost), "action": action, "probability": _number(probability)}
    for namespace in namespaces:
        for key, value in _features(namespace, line):
            # A feature that is given twice counts twice.
            earlier = record.get(key)
            is_sum = isinstance(earlier, float) and isinstance(value, float)
            record[key] = earlier + value if is_sum else value  # type: ignore[operator]
    return record


def _features(namespace: str, line: int) -> Iterator[tuple[str, float | str]]:
    """``|name:scale a:2 :3 :4``, where features without a name are numbered from 0."""
    words = namespace.split()
    space, _, written = (words.pop(0) if namespace[:1].strip() else "").partition(":")
    check_limit(len(space), MAX_NAME, "characters in the name of a namespace")
    if isinstance(scale := _number(written or "1"), str):
        raise InputError(
            f"Line {line}: namespace {quoted(space)} has the scale {quoted(scale)}, which is not "
            "a number. Put a space after the bar if it is a feature."
        )
    n_anonymous = 0
    for word in words:
        name, _, text = word.partition(":")
        if not name:
            name, n_anonymous = str(n_anonymous), n_anonymous + 1
        key, value = Nested(f"{space}.{name}") if space else name, _number(text or "1")
        value = value if isinstance(value, str) else value * scale
        yield f"c.{key}" if key in _OWN_FIELDS or _is_arm(key) else key, value


def _number(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word
