"""The examples run at a small size, and print what they say they show."""

import re
from importlib import import_module

import pytest
import torch
from matplotlib.image import imread

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")


@pytest.fixture
def run(capsys):
    """Run an example; give each test's name with its statistic, and the whole output."""

    def run(name, *arguments):
        with torch.random.fork_rng(devices=[]):
            import_module(f"examples.{name}").main([str(each) for each in arguments])
        output = capsys.readouterr().out
        found = re.findall(r"^(.+): statistic (\S+),", output, re.MULTILINE)
        return {test: float(statistic) for test, statistic in found}, output

    return run


@pytest.mark.slow
@pytest.mark.keops
def test_dsprites_gives_one_answer_on_tiles_and_keops(run, tmp_path):
    statistics, _ = run("dsprites", "--rounds", 200, "--figure", tmp_path / "hearts.png")
    assert [backend.partition("+")[0] for backend in statistics] == ["tiled", "keops"]
    tiled, keops = statistics.values()
    assert tiled > 3 and keops == pytest.approx(tiled, abs=0.002)
    assert imread(tmp_path / "hearts.png").std() > 0.1


def test_digits_differ_but_not_in_brightness(run, tmp_path):
    statistics, _ = run("digits", "--rounds", 300, "--figure", tmp_path / "digits.png")
    assert abs(statistics["mean brightness"]) < 1.96 < statistics["raw pixels"]
    assert statistics["learnt kernel"] > statistics["raw pixels"]
    assert imread(tmp_path / "digits.png").std() > 0.1


@pytest.mark.slow
def test_replies_differ_in_meaning_but_not_in_length(run):
    pytest.importorskip("transformers")
    replies = import_module("examples.replies")
    try:
        replies.SentenceEncoder(replies.MODEL)
    except OSError as error:
        pytest.skip(f"{replies.MODEL} could not be fetched: {error}")
    statistics, output = run("replies", "--rounds", 300)
    assert abs(statistics["word count"]) < 1.96 < statistics["embedding"]
    assert re.search(r"version 1: .*(cannot|later|Sorry)", output)


def test_the_penalty_removes_the_shifted_measurement(run):
    statistics, output = run("penalty", "--steps", 80)
    assert statistics["penalized"] < statistics["plain"] / 2
    plain, penalized = (
        [float(weight) for weight in line.split()] for line in re.findall("weights (.+)", output)
    )
    assert plain == pytest.approx([1] * 6, abs=0.1)
    assert penalized == pytest.approx([0] + [1] * 5, abs=0.5)
