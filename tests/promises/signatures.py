"""Describe a function or a class, and list the ways in which it breaks an older description."""

import dataclasses
import inspect

from torch import nn

OPERATORS = ("__add__", "__call__", "__contains__", "__getitem__", "__iter__", "__len__")
KINDS = {
    inspect.Parameter.POSITIONAL_ONLY: "positional only",
    inspect.Parameter.POSITIONAL_OR_KEYWORD: "positional",
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.KEYWORD_ONLY: "keyword",
    inspect.Parameter.VAR_KEYWORD: "**",
}
ATTRIBUTE = "attribute"


def parameters(function):
    """In order, each parameter's kind and default: ``{"alpha": "keyword = 0.05"}``."""
    return {
        name: KINDS[each.kind]
        + ("" if each.default is each.empty else f" = {_shown(each.default)}")
        for name, each in inspect.signature(function).parameters.items()
    }


def describe_class(cls):
    description = {}
    # A constructor that wants a private argument is for the package alone to call.
    if _has_constructor(cls) and not any(name.startswith("_") for name in parameters(cls)):
        description["parameters"] = parameters(cls)
    if dataclasses.is_dataclass(cls):
        description["fields"] = _public(field.name for field in dataclasses.fields(cls))
    if issubclass(cls, tuple):
        description["tuple"] = list(cls._fields)
    fields = description.get("fields") or description.get("tuple") or ()
    names = {name for base in _own_bases(cls) for name in vars(base)} - set(fields)
    names = sorted({*_public(names), *names.intersection(OPERATORS)})
    return description | {"members": {name: _member(cls, name) for name in names}}


def describe_object(value):
    """An object's attributes, and the description of its class but for the constructor."""
    description = describe_class(type(value))
    description.pop("parameters", None)
    held = set(getattr(value, "__dict__", ()))
    if isinstance(value, nn.Module):
        held = set(dir(value)) - set(dir(nn.Module())) - set(dir(type(value)))
    return description | {"attributes": sorted({*_public(held)} - {*description.get("fields", ())})}


def parameter_breaks(released, function):
    today = parameters(function)
    for position, (name, was) in enumerate(released.items()):
        if was in ("*", "**"):
            if was not in today.values():
                yield f"{was}{name} is gone"
        elif name not in today:
            yield f"parameter {name} is gone"
        elif today[name] != was:
            yield f"parameter {name} was '{was}' and is '{today[name]}'"
        elif was.startswith("positional") and list(today).index(name) != position:
            yield f"parameter {name} has left position {position}"
    for name, now in today.items():
        if name in released or now in ("*", "**"):
            continue
        if " = " not in now:
            yield f"new parameter {name} has no default"
        elif now.startswith("positional") and "*" in released.values():
            yield f"new parameter {name} takes the first of the variable arguments"


def class_breaks(released, cls, instance=None):
    """With an ``instance``, its attributes are checked too."""
    today = describe_class(cls)
    if "parameters" in released:
        yield from parameter_breaks(released["parameters"], cls)
    fields = released.get("fields", [])
    if [name for name in today.get("fields", ()) if name in fields] != fields:
        yield f"the fields were {fields} and are {today.get('fields')}"
    # Even one more field breaks a program that unpacks the tuple.
    if "tuple" in released and today.get("tuple") != released["tuple"]:
        yield f"the tuple was {released['tuple']} and is {today.get('tuple')}"
    for name, was in released["members"].items():
        if not any(name in vars(base) for base in cls.__mro__):
            if was != ATTRIBUTE or name not in today.get("fields", ()):
                yield f"{name} is gone"
        elif (was == ATTRIBUTE) != (_member(cls, name) == ATTRIBUTE):
            yield f"{name} has changed between an attribute and a method"
        elif was != ATTRIBUTE:
            yield from (f"{name}: {text}" for text in parameter_breaks(was, getattr(cls, name)))
    for name in released.get("attributes", ()):
        if not hasattr(instance, name):
            yield f"attribute {name} is gone"


def _shown(default):
    """A function's ``repr`` holds its address, which differs in each process."""
    return default.__name__ if inspect.isfunction(default) else repr(default)


def _member(cls, name):
    value = getattr(cls, name)
    return parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else ATTRIBUTE


def _has_constructor(cls):
    is_defined = any({"__init__", "__new__"} & set(vars(base)) for base in _own_bases(cls))
    return is_defined and not getattr(cls, "_is_protocol", False)


def _own_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("torch_adrkte")]


def _public(names):
    return [name for name in names if not name.startswith("_")]
