import threading
import warnings
from functools import partial

import numpy as np
import pytest
from joblib import parallel_config
from scipy.stats import binomtest, norm

from tests.studies.toys import DESIGNS, Coin, Gaussian, assert_same, random_test, z_test
from torch_adrkte.exceptions import InputError, OverlapWarning
from torch_adrkte.simulate import Design
from torch_adrkte.studies import replicate_seed, run_study

NULL = {"null": DESIGNS["null"]}


def moody_test(log):
    if log.Y[0] > 0:
        warnings.warn("thin", OverlapWarning, stacklevel=1)
    if log.A[0] == 1:
        raise InputError("arm 1 came first")
    return 0.0


TESTS = {"z": z_test, "random": random_test, "moody": moody_test}


def test_rates_match_the_known_level_and_power():
    study = run_study(DESIGNS, [64], {"z": z_test}, replications=2000)
    for design, truth in [("null", 0.05), ("shift", norm.sf(norm.isf(0.05) - 2))]:
        low, high = study[design, 64, "z"].confidence_interval(0.999)
        assert low < truth < high


def test_intervals_are_wilsons():
    tests = {"z": z_test, "never": lambda log: 1.0, "always": lambda log: 0.05}
    study = run_study(DESIGNS, 30, tests, replications=40)
    assert [study["null", 30, name].rate for name in ("never", "always")] == [0, 1]
    for cell in study:
        expected = binomtest(cell.rejections, 40).proportion_ci(method="wilson")
        assert cell.confidence_interval() == pytest.approx(tuple(expected))


def test_all_tests_see_one_log_which_can_be_replayed():
    first, second = [], []
    tests = {"a": lambda log: first.append(log) or 1, "b": lambda log: second.append(log) or 1}
    run_study(NULL, 10, tests, replications=3, seed=7)
    assert first == second
    assert len({log.Y[0] for log in first}) == 3
    again = NULL["null"].run(10, rng=replicate_seed(7, "null", 10, 2))
    np.testing.assert_array_equal(again.Y, first[2].Y)


def test_a_cell_does_not_depend_on_the_rest_of_the_study():
    whole = run_study(DESIGNS, np.array([10, 20]), TESTS, replications=8)
    part = run_study({"shift": DESIGNS["shift"]}, {"shift": 20}, TESTS, replications=5)
    for cell in part:
        np.testing.assert_array_equal(cell.pvalues, whole["shift", 20, cell.test].pvalues[:5])
    seeds = [(0, "a", 1, 0), (1, "a", 1, 0), (0, "b", 1, 0), (0, "a", 2, 0), (0, "a", 1, 1)]
    assert len({replicate_seed(*parts) for parts in seeds}) == 5


def test_a_seed_that_the_user_bound_is_kept():
    tests = {"bound": partial(random_test, rng=1), "free": random_test}
    bound, free = run_study(NULL, 5, tests, replications=4)
    assert (len(set(bound.pvalues)), len(set(free.pvalues))) == (1, 4)


def test_refusals_and_warnings_are_counted_and_shown(recwarn, capsys):
    filters = list(warnings.filters)
    study = run_study(NULL, 5, {"moody": moody_test, "nan": lambda log: np.nan}, replications=40)
    logs = [NULL["null"].run(5, rng=replicate_seed(0, "null", 5, i)) for i in range(40)]
    moody, nan = study
    assert list(moody.refusals) == [i for i, log in enumerate(logs) if log.A[0] == 1]
    assert moody.warnings == {"OverlapWarning": sum(log.Y[0] > 0 for log in logs)}
    assert moody.rate == (40 - len(moody.refusals)) / 40
    assert len(nan.refusals) == 40
    assert "moody: arm 1 came first" in str(study)
    assert study.to_frame()["refused"].tolist() == [len(moody.refusals), 40]
    rows = study.to_frame(replicates=True)
    assert len(rows) == 80
    assert (rows["refusal"].notna() == rows["pvalue"].isna()).all()
    assert not recwarn.list and warnings.filters == filters
    assert tuple(capsys.readouterr()) == ("", "")


def test_other_warnings_and_errors_come_through():
    with pytest.warns(UserWarning, match="mine"):
        tests = {"loud": lambda log: warnings.warn("mine", stacklevel=1) or 1}
        run_study(NULL, 5, tests, replications=1)
    with pytest.raises(ZeroDivisionError):
        run_study(NULL, 5, {"broken": lambda log: 1 / 0})


def test_names_are_printed_as_text():
    text = str(run_study({"\x1b[2J": NULL["null"]}, 5, {"007": z_test}, replications=1))
    assert "\x1b" not in text and "\\x1b[2J" in text and "007" in text


def test_torch_gets_one_thread_and_its_setting_back():
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        (cell,) = run_study(NULL, 5, {"t": lambda log: 1 / torch.get_num_threads()}, replications=1)
        assert (cell.pvalues[0], torch.get_num_threads()) == (1, 2)
    finally:
        torch.set_num_threads(before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"designs": [NULL["null"]]}, "designs must map"),
        ({"designs": {"a": Gaussian()}}, r"designs\['a'\]"),
        ({"tests": {}}, "tests must map"),
        ({"tests": {"a": "adr_kte"}}, r"tests\['a'\]"),
        ({"tests": {"a": lambda log: None}}, "returned a NoneType"),
        ({"tests": {"a": lambda log: log.Y[0] > 0}}, "returned a bool"),
        ({"sizes": [10, 2.5]}, r"sizes\[1\]"),
        ({"sizes": {"other": 10}}, "none for the design 'null'"),
        ({"replications": 0}, "replications"),
        ({"alpha": 5}, "alpha"),
        ({"seed": None}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"client": "dask"}, "client"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        run_study(**{"designs": NULL, "sizes": 10, "tests": {"z": z_test}, **change})


def test_a_design_that_cannot_run_is_an_error_not_a_refusal():
    with pytest.raises(InputError, match="environment is"):
        run_study({"swapped": Design(Coin(), Gaussian())}, 5, {"z": z_test})


def test_threads_count_their_own_warnings():
    barrier = threading.Barrier(2, timeout=10)

    def overlapping(log):
        barrier.wait()
        try:
            return moody_test(log)
        finally:
            barrier.wait()

    for seed in range(5):
        with parallel_config(backend="threading"):
            threaded = run_study(NULL, 5, {"t": overlapping}, replications=2, seed=seed, n_jobs=2)
        assert_same(threaded, run_study(NULL, 5, {"t": moody_test}, replications=2, seed=seed))


@pytest.mark.slow
def test_worker_count_does_not_change_the_result():
    study = partial(run_study, DESIGNS, [10, 20], TESTS, replications=150)
    assert_same(study(n_jobs=2), study())


@pytest.mark.slow
def test_a_dask_cluster_does_the_work_and_gives_the_same_result():
    distributed = pytest.importorskip("distributed")

    def on_a_worker(log):
        return 0.0 if distributed.get_worker() else 1.0

    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        study = partial(run_study, DESIGNS, 10, TESTS, replications=60)
        assert_same(study(client=client), study())
        (cell,) = run_study(NULL, 5, {"where": on_a_worker}, replications=3, client=client)
        assert cell.rate == 1
