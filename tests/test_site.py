"""The site's build keeps the repository's links working, and fails on whatever is broken.

It runs the real configuration on a miniature of the repository.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("myst_parser")
pytest.importorskip("furo")
pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PACKAGE = '''
__version__ = "1"
__all__ = ["Result", "run"]
class Result:
    """Made by :func:`run`."""
def run(rounds: "Unlisted") -> Result:
    """Run."""
'''
FILES = {
    "README.md": "# Home\n\n[a](docs/guide.md#the-run-step) [b](examples) [c](LICENSE)\n",
    "LICENSE": "Terms",
    "examples/README.md": "Advice",
    "examples/first.py": "FIRST = 1",
    "docs/guide.md": "# Guide\n\n## The `run` step\n\n"
    "[a](../examples/first.py) [b](../README.md) [c](../examples/README.md)",
    "docs/reference.md": "# Reference\n\n```{eval-rst}\n.. automodule:: torch_adrkte\n```\n",
    "docs/conf.py": (ROOT / "docs" / "conf.py").read_text(encoding="utf-8")
    + "navigation = {'All': ['docs/guide', 'docs/reference']}\n",
    "torch_adrkte/__init__.py": PACKAGE,
}
FAULTS = {
    "README.md": "\n[a](docs/lost.md) [b](docs/guide.md#gone) [c](#absent) [d](examples/none.py)",
    "docs/stray.md": "# Stray",
    "torch_adrkte/__init__.py": '__all__ += ["LIMIT"]\nLIMIT = 1\nrun.__doc__ = ":func:`walk`"',
}


def build(folder, additions):
    shutil.copytree(ROOT / "docs" / "extensions", folder / "docs" / "extensions")
    for name in FILES | additions:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(FILES.get(name, "") + additions.get(name, ""), encoding="utf-8")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs", ".", "build"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_links_to_pages_files_and_folders_work_on_the_site(tmp_path):
    result = build(tmp_path, {})
    assert result.returncode == 0, result.stderr
    for page, text in [
        ("index", 'href="docs/guide.html#the-run-step"'),
        ("index", 'href="files/examples.html"'),
        ("index", 'href="files/LICENSE.html"'),
        ("docs/guide", 'href="../files/examples/first.py.html"'),
        ("files/examples", "FIRST"),
        ("files/examples/first.py", "FIRST"),
        ("files/examples/README.md", "Advice"),
        ("files/LICENSE", "Terms"),
    ]:
        assert text in (tmp_path / "build" / f"{page}.html").read_text(encoding="utf-8")


def test_every_kind_of_fault_fails_the_build(tmp_path):
    result = build(tmp_path, FAULTS)
    assert result.returncode != 0
    culprits = ["lost.md", "gone", "absent", "none.py", "stray.md", "LIMIT", "walk"]
    assert [culprit for culprit in culprits if culprit not in result.stderr] == []
