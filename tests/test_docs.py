"""Every snippet of the README and docs/ runs, and every link between them leads somewhere."""

import re
import textwrap

import pytest

import torch_adrkte
from tests.snippets import BLOCK, ROOT, pages, run_snippets, snippets, text_of
from torch_adrkte import simulate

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


def test_the_architecture_page_names_real_files():
    page = text_of(ROOT / "docs" / "architecture.md")
    paths = re.findall(r"`((?:[a-z_]+/)+(?:[a-z_]+\.py)?|[a-z_]+\.py)`", page)
    roots = ROOT, ROOT / "torch_adrkte"
    assert len(paths) > 40
    assert not [path for path in paths if not any((root / path).exists() for root in roots)]


def test_the_architecture_page_s_new_test_runs():
    (code,) = re.findall(
        r"```py\n(.*?) *```", text_of(ROOT / "docs" / "architecture.md"), re.DOTALL
    )
    names = {"__name__": __name__}
    exec(textwrap.dedent(code), names)
    log = simulate.run(simulate.Synthetic(scenario="II"), simulate.Uniform(), 200, rng=0)
    result = names["toy_test"](log.Y, log.X, log.A, log.propensity)
    assert result.to_dict()["pvalue"] < 1e-6 and "arm 1 against arm 0" in repr(result)
