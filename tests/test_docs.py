"""Every snippet of the README and docs/ runs, and every link between them leads somewhere."""

import re

import pytest

import torch_adrkte
from tests.snippets import BLOCK, ROOT, pages, run_snippets, snippets, text_of

PAGES = pages()
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)")


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")
@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    run_snippets(snippets(page), page.name, tmp_path, monkeypatch)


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
