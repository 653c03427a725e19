"""Record a release's import paths, and what stands behind those that are meant for users."""

import inspect
import pkgutil
import re
from importlib import import_module

import torch

import torch_adrkte
from tests.promises.programs import SAMPLES, sample
from tests.promises.signatures import describe_class, describe_object, parameters
from tests.snippets import pages, text_of

# Their docstrings call them internal, so only the import is promised.
INTERNAL = ("torch_adrkte.backends", "torch_adrkte.regression", "torch_adrkte.diagnostics.examine")
WITHOUT_ALL = ("torch_adrkte.exceptions", "torch_adrkte.nn")
FOR_CONTRIBUTORS = "architecture.md"
OUTSIDE_BASES = {torch.nn.Module: "torch.nn.Module"}


def resolve(path):
    """What ``from MODULE import NAME`` gives, or ``import PATH`` for a module."""
    module, _, name = path.rpartition(".")
    if module and hasattr(parent := import_module(module), name):
        return getattr(parent, name)
    return import_module(path)


def scripts(root):
    """The commands that a source tree installs, each with its ``module:function``."""
    section = text_of(root / "pyproject.toml").partition("[project.scripts]")[2].partition("\n[")[0]
    return dict(re.findall(r'^"?([\w-]+)"? = "(.+)"$', section, re.MULTILINE))


def record(export, folder):
    exported = _exported()
    paths = [f"{module}.{name}" for module, names in exported.items() for name in names]
    paths += sorted({*exported, *_classes(WITHOUT_ALL), *_mentioned(export)} - {*paths})
    first_paths = {id(resolve(path)): path for path in reversed(paths)}
    text = "".join(map(text_of, pages(export)))
    operators = sorted(set(re.findall(r"torch\.ops\.adrkte\.(\w+)", text)))
    return {
        "scripts": scripts(export),
        "operators": {name: str(operator_schema(name)) for name in operators},
        "exports": {name: all_ for name, all_ in exported.items() if not name.startswith(INTERNAL)},
        "paths": {path: _describe(path, first_paths) for path in paths},
        "objects": {name: _describe_sample(sample(name), first_paths) for name in SAMPLES},
    }


def operator_schema(name):
    import_module("torch_adrkte.ops")
    return getattr(torch.ops.adrkte, name).default._schema


def _exported():
    found = pkgutil.iter_modules(torch_adrkte.__path__, "torch_adrkte.")
    modules = [torch_adrkte, *(import_module(each.name) for each in found if each.ispkg)]
    return {each.__name__: list(each.__all__) for each in modules if hasattr(each, "__all__")}


def _classes(modules):
    for module in modules:
        yield module
        for name, cls in inspect.getmembers(import_module(module), inspect.isclass):
            if cls.__module__ == module and not name.startswith("_"):
                yield f"{module}.{name}"


def _mentioned(export):
    manual = [page for page in pages(export) if page.name != FOR_CONTRIBUTORS]
    for text in map(text_of, [*manual, *(export / "examples").glob("*.py")]):
        yield from re.findall(r"\btorch_adrkte(?:\.\w+)+", text)
        for module, names in re.findall(r"from (torch_adrkte\S*) import (\([^)]*|[\w, ]+)", text):
            yield from (f"{module}.{name}" for name in re.findall(r"(\w+)(?: as \w+)?", names))


def _describe(path, first_paths):
    value = resolve(path)
    if path.startswith(INTERNAL) or inspect.ismodule(value):
        return {}
    if not callable(value):
        return {"holds": list(value)} if isinstance(value, tuple | dict) else {}
    if first_paths[id(value)] != path:
        return {"same_as": first_paths[id(value)]}
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    bases = [_base_path(base, first_paths) for base in value.__mro__[1:-1]]
    return {"bases": [*filter(None, bases)], **describe_class(value)}


def _base_path(base, first_paths):
    if base.__module__ == "builtins":
        return f"builtins.{base.__name__}"
    return first_paths.get(id(base)) or OUTSIDE_BASES.get(base)


def _describe_sample(value, first_paths):
    description = describe_object(value)
    if path := first_paths.get(id(type(value))):
        return {"class": path, "members": {}, "attributes": description["attributes"]}
    return description
