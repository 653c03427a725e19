"""Where each release's records are kept: ``recorded/PART/VERSION.json``, and files beside it."""

import json
from pathlib import Path

import pytest

RECORDED = Path(__file__).parent / "recorded"


def releases(part):
    """Every release's record of ``part``, by version."""
    paths = sorted((RECORDED / part).glob("*.json"))
    assert paths, f"No release has a record of {part}."
    return {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in paths}


def files_of(part, version):
    """The folder of the files that a release wrote for ``part``."""
    return RECORDED / part / version


def for_each(part, section=None):
    """Give a test the ``version``, ``name`` and ``released`` value of each recorded entry."""
    cases = [
        pytest.param(version, name, released, id=f"{version}-{name}")
        for version, record in releases(part).items()
        for name, released in (record[section] if section else record).items()
    ]
    return pytest.mark.parametrize(("version", "name", "released"), cases)
