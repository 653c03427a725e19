import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from benchmarks.paper import methods, notebook, tables
from benchmarks.paper.__main__ import main
from benchmarks.paper.experiments import MODELS, Scale, experiments
from benchmarks.paper.published import published_rate
from torch_adrkte import InputError
from torch_adrkte.simulate.ihdp import COLUMNS
from torch_adrkte.studies import Cell, run_study


def test_quick_mode_makes_every_table_and_figure_and_resumes(tmp_path, capsys):
    values = np.random.default_rng(0).standard_normal((120, len(COLUMNS)))
    np.savetxt(tmp_path / "ihdp.csv", values, delimiter=",", header=",".join(COLUMNS), comments="")
    command = ["--quick", "--ihdp", str(tmp_path / "ihdp.csv"), "--output", str(tmp_path)]
    main(command)

    curves = {f"{model}-{kind}" for model in (*MODELS, "ihdp") for kind in ("null", "power")}
    assert {path.stem for path in tmp_path.glob("*.png")} == {"commit", "dsprites-samples", *curves}
    assert all(imread(path)[..., :3].std() > 0.05 for path in tmp_path.glob("*.png"))
    text = (tmp_path / "tables.md").read_text()
    assert text.count("###") == 9 and text in capsys.readouterr().out
    rates = pd.read_csv(tmp_path / "rates.csv")
    assert rates[rates["design"] == "iid II"]["rate"].min() > 0.5
    is_published = (rates["design"] == "adaptive I") & (rates["test"] == methods.PUBLISHED)
    assert rates[is_published]["paper"].tolist() == [0.14]

    checkpoint = tmp_path / "checkpoints" / "iid.jsonl"
    finished = checkpoint.read_text()
    checkpoint.write_text("".join(finished.splitlines(keepends=True)[:-2]))
    main([*command, "--only", "iid"])
    assert checkpoint.read_text() == finished


def test_the_full_scale_covers_every_published_cell(tmp_path):
    rates = [
        published_rate(experiment.name, design.split()[-1], size, test)
        for experiment in experiments(Scale(), tmp_path / "ihdp.csv", None)
        for design in experiment.designs
        for size in experiment.sizes
        for test in experiment.tests
    ]
    assert sum(rate is not None for rate in rates) == 9 + 6 + 2 * 54


@pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")
@pytest.mark.parametrize(("scenario", "published"), [("I", 0.140), ("II", 0.885)])
def test_the_notebook_s_logs_give_the_published_rate(scenario, published):
    assert list(notebook.rejection_rates(scenario, [100])) == [published]


def epsilon_greedy_experiment():
    return next(each for each in experiments(Scale(), None, None) if each.name == "adaptive")


def test_the_epsilon_greedy_table_has_the_notebook_s_policy_and_tests():
    experiment = epsilon_greedy_experiment()
    design = experiment.designs["adaptive II"]
    rounds = design.environment.draw(80, np.random.default_rng(0))
    log = design.run(80, rng=0)
    # A uniform number of 0 forces arm 1, and one of 1 forces arm 0.
    A, pi_matrix = notebook.play(rounds.X, rounds.rewards.T, 1.0 - log.A)
    assert np.array_equal(A, log.A)
    np.testing.assert_allclose(pi_matrix, log.pi_matrix())
    assert design.environment.noise == 0.5 and experiment.tests == methods.AS_IN_NOTEBOOK


def test_the_epsilon_greedy_table_seeds_its_resamples():
    experiment = epsilon_greedy_experiment()
    tests = {name: experiment.tests[name] for name in (methods.KTE, methods.KTE_UNBIASED)}
    first, second = (run_study(experiment.designs, 60, tests, replications=4) for _ in range(2))
    assert [list(cell.pvalues) for cell in first] == [list(cell.pvalues) for cell in second]


def test_a_log_with_one_arm_is_refused_for_that_and_not_for_its_median():
    Y, X, A, pi_matrix = notebook.draw_log("I", 40, np.random.RandomState(0))
    with pytest.raises(InputError, match="arm"):
        methods.AS_IN_NOTEBOOK[methods.PUBLISHED](Y, X, 0 * A, pi_matrix)


@pytest.mark.parametrize(
    ("rejections", "expected"), [(22, "0.110 (0.140)"), (8, "**0.040** (0.140)")]
)
def test_only_a_gap_beyond_monte_carlo_error_is_marked(rejections, expected):
    pvalues = np.where(np.arange(200) < rejections, 0.01, 0.5)
    cell = Cell("adaptive I", 100, methods.PUBLISHED, 0.05, pvalues, pvalues, {}, {})
    assert tables.entry(cell) == expected


@pytest.mark.parametrize("arguments", [["--only", "ihdp"], ["--ihdp", "absent.csv"]])
def test_a_missing_ihdp_file_is_explained(arguments, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*arguments, "--output", str(tmp_path)])
    assert "ihdp" in capsys.readouterr().err.splitlines()[-1]
