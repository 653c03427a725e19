from functools import partial

import pytest

from tests.streaming.logs import CHAPTER, KEYWORDS
from torch_adrkte import analyze


@pytest.fixture
def score():
    """Analyses a log of ``logs.bandit``."""
    return partial(analyze, **KEYWORDS)


@pytest.fixture
def short_chapters(monkeypatch):
    monkeypatch.setattr("torch_adrkte.streaming.chapters.CHAPTER_ROWS", CHAPTER)


@pytest.fixture
def whole(monkeypatch, score):
    """Analyses a log in one piece, whatever the length of a chapter."""

    def run(*arguments, **keywords):
        with monkeypatch.context() as patch:
            patch.setattr("torch_adrkte.streaming.chapters.CHAPTER_ROWS", 2**18)
            return score(*arguments, **keywords)

    return run
