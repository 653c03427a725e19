"""Every snippet of the README and docs/ runs, and every link between them leads somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import torch_adrkte
from torch_adrkte.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)")


def text_of(page):
    return page.read_text(encoding="utf-8")


def snippets(page):
    return [block for block in BLOCK.findall(text_of(page)) if block[0] in ("python", "bash")]


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")
@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "snippet"}
    for language, code in snippets(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for line in filter(None, code.replace("\\\n", " ").splitlines()):
            program, *arguments = shlex.split(line, comments=True)
            assert program == "adr-kte", f"Mark as console what is not to be run: {line}"
            assert main(arguments) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in LINK.findall(BLOCK.sub("", text_of(page))):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])]


@pytest.mark.parametrize("name", torch_adrkte.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(torch_adrkte, name) is not None
    assert f"`{name}" in text_of(ROOT / "docs" / "api.md")
