"""The snippets of every release's docs still run."""

import pytest

from tests.promises.pages import blocks_of
from tests.promises.records import releases
from tests.snippets import pages, run_snippets, snippets


def not_run_elsewhere():
    """Leave out a page if tests/test_docs.py, or another release, starts with the same bytes."""
    covered = [snippets(page) for page in pages()]
    for version, record in releases("pages").items():
        for name, recorded in record.items():
            blocks = blocks_of(recorded)
            if not any(other[: len(blocks)] == blocks for other in covered):
                covered.append(blocks)
                yield pytest.param(name, blocks, id=f"{version}-{name}")


NOTHING_TO_RUN = pytest.param(
    "", [], id="none", marks=pytest.mark.skip("today's docs hold every released snippet")
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")
@pytest.mark.parametrize(("name", "blocks"), [*not_run_elsewhere()] or [NOTHING_TO_RUN])
def test_released_snippets_run(name, blocks, tmp_path, monkeypatch):
    run_snippets(blocks, name, tmp_path, monkeypatch)
