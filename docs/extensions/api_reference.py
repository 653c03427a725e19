"""Fit autodoc to this package's docstrings, and see that no public name is left out."""

from importlib import import_module

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

logger = logging.getLogger(__name__)


def resolve(
    app: Sphinx, environment: BuildEnvironment, reference: pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """Let any module say :func:`adr_kte`. Returning None reports the reference as broken."""
    if reference["refdomain"] != "py":
        return None
    # A type in a signature needs no target. What an author marked with a role does.
    if "xref" not in getattr(text, "attributes", {}).get("classes", ()):
        return text
    name = f"{app.config.project}.{reference['reftarget']}"
    return environment.get_domain("py").resolve_xref(
        environment, reference["refdoc"], app.builder, reference["reftype"], name, reference, text
    )


def protect_first_line(
    app: Sphinx, kind: str, name: str, member: object, options: object, lines: list[str]
) -> None:
    """Napoleon takes what precedes a colon there for a type, so put an empty comment first."""
    if kind in ("attribute", "property") and lines:
        lines[:0] = ["..", ""]


def report_omissions(app: Sphinx, environment: BuildEnvironment) -> None:
    """Autodoc silently passes over a constant, a module, or anything without a docstring."""
    python = environment.get_domain("py")
    for module in python.modules:
        for name in import_module(module).__all__:
            if not {f"{module}.{name}", f"{app.config.project}.{name}"} & python.objects.keys():
                logger.warning("%s.%s is public, but is not in the reference", module, name)


def setup(app: Sphinx) -> None:
    app.connect("missing-reference", resolve)
    app.connect("autodoc-process-docstring", protect_first_line, priority=400)
    app.connect("env-check-consistency", report_omissions)
