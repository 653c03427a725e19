"""Find the snippets of the README and docs/, and run them as a reader would."""

import re
import shlex
from pathlib import Path

from torch_adrkte.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def pages(root=ROOT):
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def snippets(page):
    """The language and code of each block that is meant to be run."""
    return [block for block in BLOCK.findall(text_of(page)) if block[0] in ("python", "bash")]


def run_snippets(blocks, name, folder, monkeypatch):
    """Run one page's blocks in order, in one namespace, with ``folder`` for their files."""
    monkeypatch.chdir(folder)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "snippet"}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, name, "exec"), namespace)
            continue
        for line in filter(None, code.replace("\\\n", " ").splitlines()):
            program, *arguments = shlex.split(line, comments=True)
            assert program == "adr-kte", f"Mark as console what is not to be run: {line}"
            assert main(arguments) == 0, line
