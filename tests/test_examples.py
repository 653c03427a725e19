"""The examples run at a small size, and print what they say they show."""

import re
from importlib import import_module

import pytest
import torch
from matplotlib.image import imread
from PIL import Image

from torch_adrkte import InputError, encoders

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
def test_replies_differ_in_meaning_but_not_in_length(run, tmp_path):
    pytest.importorskip("transformers")
    model = import_module("examples.replies").MODEL
    try:
        encoders.Text(model)
    except InputError as error:
        pytest.skip(f"{model} could not be fetched: {error}")
    output = " ".join(run("replies", "--rounds", 400, "--folder", tmp_path)[1].split())
    assert "differ in the distribution of 'reply'" in output and model in output
    assert "no evidence either way for 'words'" in output
    new, old = (tmp_path / "report.html").read_text().split("Most typical of arm")[1:]
    evasive = "cannot|later|Sorry"
    assert len(re.findall(evasive, new)) >= 3 and not re.search(evasive, old.split("</details>")[0])


def test_pictures_show_the_spoilt_ones(run, tmp_path):
    output = run("pictures", "--folder", tmp_path)[1]
    assert "Arm 'cheap' changes the distribution of 'image'" in output
    typical = re.findall(r"images/\d+\.jpg", output)
    coarsest = [max(Image.open(tmp_path / path).quantization[0]) for path in typical]
    assert [step > 100 for step in coarsest] == [True] * 3 + [False] * 3
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 12


def test_the_penalty_removes_the_shifted_measurement(run):
    statistics, output = run("penalty", "--steps", 80)
    assert statistics["penalized"] < statistics["plain"] / 2
    plain, penalized = (
        [float(weight) for weight in line.split()] for line in re.findall("weights (.+)", output)
    )
    assert plain == pytest.approx([1] * 6, abs=0.1)
    assert penalized == pytest.approx([0] + [1] * 5, abs=0.5)
