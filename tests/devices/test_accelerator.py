"""An accelerator gives the CPU's answers."""

import json

import numpy as np
import pytest
import torch

from benchmarks import agreement
from tests.cli.logs import trial
from tests.pinned.cases import draw
from tests.pinned.test_pinned import assert_pinned
from torch_adrkte import InputError, online_kte
from torch_adrkte.backends import median_distance
from torch_adrkte.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")


@pytest.mark.parametrize("name", agreement.CALLS)
def test_every_public_call_agrees_with_the_cpu(name, device):
    expected = agreement.answer(name, agreement.Where(torch.device("cpu")))
    for is_streamed in (False, True):
        found = agreement.answer(name, agreement.Where(device, is_streamed))
        assert agreement.gap(found, expected) <= agreement.tolerance(name)


@pytest.mark.parametrize(
    "case", ["two_arms_1369", "two_arms_40000", "chosen_only", "images", "control", "gradients"]
)
def test_the_release_s_numbers_hold(case, device):
    assert_pinned(case, device=device)


def test_results_are_where_the_work_was_done(device):
    log = [torch.tensor(each) for each in draw(1369)]
    on_device = [each.to(device) for each in log]
    for result in (online_kte(*on_device), online_kte(*log, device=device)):
        assert result.scores.device == result.witness().device == device
    assert online_kte(*on_device, device="cpu").scores.is_cpu
    assert online_kte(log[0], on_device[1], *log[2:]).scores.device == device


@pytest.mark.parametrize("nonzero", [False, True])
@pytest.mark.parametrize("kind", ["smooth", "tied", "clicks"])
@pytest.mark.parametrize(("n", "width"), [(2, 1), (301, 1), (3000, 1), (300, 4), (3001, 3)])
def test_medians_are_exact(n, width, kind, nonzero, device):
    points = torch.randn(n, width, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    points = {"smooth": points, "tied": points.round(), "clicks": (points > 1.5).double()}[kind]
    distances = torch.pdist(points).numpy()
    if nonzero or not np.median(distances):
        distances = distances[distances > 0]
    expected = np.median(distances) if len(distances) else 0
    found, _ = median_distance(points.to(device), nonzero=nonzero)
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("argument", "value", "message"),
    [(0, np.nan, "Y holds NaN"), (1, np.inf, "X holds NaN"), (2, np.nan, "A "), (3, 1.5, "1.5")],
)
def test_bad_input_is_named_by_its_row(argument, value, message, device):
    log = [torch.tensor(each).double() for each in draw(1369)]
    log[argument][[1200, 1300]] = value
    with pytest.raises(InputError, match="row 1200") as refusal:
        online_kte(*(each.to(device) for each in log))
    assert message in str(refusal.value)


def test_the_command_takes_a_file_to_the_device(device, tmp_path, capsys):
    trial(("a", "b", "c"), shift=0.3).to_csv(tmp_path / "log.csv", index=False)
    flags = "--outcome y --context x --action arm --propensity p --propensity-of chosen --json"
    answers = []
    for name in ("cpu", str(device)):
        report = ["--report", str(tmp_path / "report.html")]
        assert (
            main(["test", str(tmp_path / "log.csv"), *flags.split(), *report, "--device", name])
            == 0
        )
        answers.append(json.loads(capsys.readouterr().out))
    on_cpu, on_device = ([pair["statistic"] for pair in each["contrasts"]] for each in answers)
    assert on_device == pytest.approx(on_cpu, abs=1e-8)
    assert f"--device {device}" in json.dumps(answers[1])
