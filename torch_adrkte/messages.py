"""Sentences that can be worded for whoever reads them: Python's user, or the command's."""

from collections.abc import Mapping
from string import Formatter
from typing import Any

PYTHON_TERMS = {
    "list_labels": "labels=[...], as in policies.Logged(p, labels=[...])",
    "or_raise_budget": ", or raise memory_budget (bytes)",
    "select_period": "",
    "select_segment": "",
    "fixed": "policies.Fixed",
    "convert": "convert percentages, logits or weights first",
}


class Message(str):
    """Text in Python's terms, which remembers its template. :func:`message` makes one."""

    template: str
    values: Mapping[str, Any]


def message(template: str, /, **values: Any) -> Message:
    """Fill in a template as ``str.format`` does. Users' text goes in ``values``, never in it.

    A field without a value is a term that depends on the reader: an argument such as ``{Y}``, a
    setting such as ``{backend=tiled}``, or a key of ``PYTHON_TERMS``. So are ``{argument}``,
    ``{row}`` and ``{at_row}``, which name the values ``argument`` and ``row``.
    """
    return Wording().fill(template, values)


class Wording:
    """What messages call arguments, settings and rows. By default, what Python does."""

    def __init__(self, terms: Mapping[str, str] | None = None) -> None:
        self.terms = {**PYTHON_TERMS, **(terms or {})}

    def __call__(self, text: Any) -> Any:
        """A :class:`Message` in this wording. Anything else is returned as it is."""
        return self.fill(text.template, text.values) if isinstance(text, Message) else text

    def setting(self, argument: str, value: str) -> str:
        return f"{argument}={value!r}"

    def row(self, row: int) -> str:
        return f"row {row}"

    def fill(self, template: str, values: Mapping[str, Any]) -> Message:
        text = ""
        for literal, field, form, _ in Formatter().parse(template):
            text += literal
            if field is not None:
                part = self._field(field, values, starts_sentence=not text or text.endswith(". "))
                text += format(part, form or "")
        filled = Message(text)
        filled.template, filled.values = template, values
        return filled

    def _field(self, field: str, values: Mapping[str, Any], starts_sentence: bool) -> Any:
        if field == "row":
            return self.row(values["row"])
        if field == "at_row":
            return self.terms.get(field, f" at {self.row(values['row'])}")
        if "=" in field:
            argument, value = field.split("=")
            return self.setting(argument, value or values[argument])
        if field in values and field != "argument":
            return self(values[field])
        name = values.get(field, field)
        term = self.terms.get(name, name)
        return (
            term[0].upper() + term[1:] if starts_sentence and name != term and " " in term else term
        )
