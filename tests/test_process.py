"""A call leaves the process as it found it, and works whatever it finds."""

import copy
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import torch_adrkte
from torch_adrkte import Monitor, baselines, online_kte, plots, simulate
from torch_adrkte.devices import CPU
from torch_adrkte.process import full_precision

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")

BACKENDS = torch.backends
HAS_SWITCHES = hasattr(BACKENDS, "fp32_precision")
needs_switches = pytest.mark.skipif(not HAS_SWITCHES, reason="this torch has no fp32_precision")
LOG = simulate.run(simulate.Synthetic(scenario="II"), simulate.EpsilonGreedy(), 1500, rng=0)
ROUNDS = LOG.Y, LOG.X, LOG.A, LOG.propensity
OLDER = {
    "untouched": lambda: None,
    "allow_tf32": lambda: setattr(BACKENDS.cuda.matmul, "allow_tf32", True),
    "high": lambda: torch.set_float32_matmul_precision("high"),
    "medium": lambda: torch.set_float32_matmul_precision("medium"),
}
NEWER = {
    "everywhere": lambda: setattr(BACKENDS, "fp32_precision", "tf32"),
    "cuda": lambda: setattr(BACKENDS.cudnn, "fp32_precision", "tf32"),
    "cuda matmul": lambda: setattr(BACKENDS.cuda.matmul, "fp32_precision", "tf32"),
    "cpu matmul": lambda: setattr(BACKENDS.mkldnn.matmul, "fp32_precision", "bf16"),
    "set and inherited": lambda: (NEWER["everywhere"](), NEWER["cuda matmul"]()),
    "older and newer": lambda: (OLDER["allow_tf32"](), NEWER["cpu matmul"]()),
}


def switches():
    if not HAS_SWITCHES:
        return []
    return [BACKENDS, BACKENDS.cudnn, BACKENDS.cuda.matmul, BACKENDS.mkldnn.matmul]


def reset():
    torch.set_float32_matmul_precision("highest")
    for switch in switches():
        switch.fp32_precision = "none"


def reading():
    """All that torch shows of its precision. Its older switches raise where the newer disagree."""
    shown = [switch.fp32_precision for switch in switches()]
    for read in (torch.get_float32_matmul_precision, lambda: BACKENDS.cuda.matmul.allow_tf32):
        try:
            shown.append(read())
        except RuntimeError:
            shown.append("raises")
    return shown


def readings():
    """Now, and after each switch that others inherit from has been turned."""
    found = [reading()]
    for switch in switches()[:2]:
        switch.fp32_precision = "ieee"
        found.append(reading())
    return found


@pytest.fixture(autouse=True)
def precision():
    reset()
    yield
    reset()


@pytest.mark.parametrize(
    "name", [*OLDER, *(pytest.param(name, marks=needs_switches) for name in NEWER)]
)
def test_precision_is_full_within_a_call_and_as_it_was_after(name):
    (OLDER | NEWER)[name]()
    expected = readings()
    reset()
    (OLDER | NEWER)[name]()
    with pytest.raises(KeyError), full_precision(CPU):
        assert reading()[-2:] == ["highest", False]
        assert set(reading()[2:-2]) <= {"none", "ieee"}
        raise KeyError
    online_kte(*(column[:100] for column in ROUNDS))
    assert readings() == expected


def test_precision_stays_full_until_the_last_thread_leaves():
    torch.set_float32_matmul_precision("medium")
    before, entered, may_leave = reading(), threading.Event(), threading.Event()

    def first_in():
        with full_precision(CPU):
            entered.set()
            may_leave.wait(10)

    (thread := threading.Thread(target=first_in)).start()
    entered.wait(10)
    with full_precision(CPU):
        may_leave.set()
        thread.join()
        assert torch.get_float32_matmul_precision() == "highest"
    assert reading() == before


def drawn(plot, *arguments):
    return len(plot(*arguments, ax=Figure().add_subplot()).get_children())


SWAPPED = LOG.Y, LOG.X, LOG.A, 1 - LOG.propensity
SHORT = [column[:300] for column in ROUNDS]
CALLS = {
    "diagnose": lambda: torch_adrkte.diagnose(*SWAPPED[2:], X=LOG.X).agreement_pvalue,
    "online_kte": lambda: online_kte(*SWAPPED).statistic,
    "adr_kte": lambda: torch_adrkte.adr_kte(*ROUNDS).statistic,
    "compare_arms": lambda: torch_adrkte.compare_arms(*ROUNDS, adjustment="bh").pvalue,
    "mean_test": lambda: online_kte(*ROUNDS).mean_test().statistic,
    "distribution_effects": lambda: repr(torch_adrkte.distribution_effects(*ROUNDS)),
    "learnt_kte": lambda: torch_adrkte.learnt_kte(*SHORT, max_steps=1).statistic,
    "ADRKTE": lambda: float(torch_adrkte.ADRKTE()(*ROUNDS)),
    "Monitor": lambda: Monitor(min_propensity=0.1).update(*ROUNDS).to_dict(),
    "baselines": lambda: [baselines.cadr(*SHORT).pvalue, baselines.kte(*SHORT, rng=0).pvalue],
    "simulate": lambda: simulate.run(
        simulate.Synthetic(scenario="II", n_arms=4, effect=50), simulate.Thompson(), 500, rng=0
    ).A.tolist(),
    "plots": lambda: drawn(plots.distributions, torch_adrkte.distribution_effects(*ROUNDS)),
}


@pytest.mark.parametrize("name", CALLS)
def test_numpy_s_error_handling_is_neither_felt_nor_changed(name):
    expected = CALLS[name]()
    with np.errstate(all="raise"):
        assert CALLS[name]() == expected
        assert set(np.geterr().values()) == {"raise"}
    assert torch.is_grad_enabled()


def test_a_read_only_array_is_shared_without_a_warning_or_a_filter(monkeypatch):
    frozen = LOG.Y.copy()
    frozen.flags.writeable = False
    monkeypatch.setattr(warnings, "catch_warnings", None)
    warnings.simplefilter("error", UserWarning)
    result = online_kte(frozen, *ROUNDS[1:])
    monkeypatch.undo()
    assert result._experiment.outcomes.source.data_ptr() == frozen.ctypes.data
    assert not frozen.flags.writeable


def test_threads_that_share_a_monitor_lose_no_round(tmp_path):
    monitor = Monitor(min_propensity=0.1)

    def feed(start):
        result = monitor.update(*(column[start : start + 10] for column in ROUNDS))
        if start % 100 == 90:
            monitor.save(tmp_path / "state")
        return result.n_rounds, start

    with ThreadPoolExecutor(4) as pool:
        turns = sorted(pool.map(feed, range(0, 1500, 10)))
    assert [n_rounds for n_rounds, _ in turns] == list(range(10, 1501, 10))
    order = np.concatenate([np.arange(start, start + 10) for _, start in turns])
    alone = Monitor(min_propensity=0.1).update(*(column[order] for column in ROUNDS))
    assert monitor.log_evalue == pytest.approx(alone.log_evalue)
    last_saved = max(n_rounds for n_rounds, start in turns if start % 100 == 90)
    assert Monitor.load(tmp_path / "state").n_rounds >= last_saved


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_monitor_can_be_copied_in_spite_of_its_lock(clone):
    monitor = Monitor(min_propensity=0.1)
    monitor.update(*(column[:50] for column in ROUNDS))
    rest = [column[50:100] for column in ROUNDS]
    assert clone(monitor).update(*rest).log_evalue == monitor.update(*rest).log_evalue
