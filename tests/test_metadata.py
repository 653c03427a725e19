"""The files that describe the project agree with it."""

import re
from pathlib import Path

import pytest

import torch_adrkte

ROOT = Path(__file__).parents[1]


def test_the_citation_names_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.+)$", citation, re.MULTILINE) == [torch_adrkte.__version__]


def test_every_requirement_starts_with_a_floor_that_test_floors_can_read():
    tomllib = pytest.importorskip("tomllib")
    text = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    for group in [project["dependencies"], *project["optional-dependencies"].values()]:
        for requirement in group:
            if not requirement.startswith("torch_adrkte["):
                assert re.match(r"[\w.-]+(\[.*\])?>=\d", requirement), requirement
                assert f'"{requirement}"' in text
