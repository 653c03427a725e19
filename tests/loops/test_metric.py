"""KTEMetric gives the test of all its batches together."""

import pandas as pd
import pytest
import torch
from torch import nn

from tests.loops.batches import batch
from torch_adrkte import InputError, KTEMetric, adr_kte, omnibus_kte, policies

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")

Y, X, A, P = batch(80)
CUTS = slice(0, 1), slice(1, 1), slice(1, 50), slice(50, 80)
FRAME = pd.DataFrame({"x": X[:, 0].numpy(), "sign": ["up" if x > 0 else "down" for x in X[:, 1]]})
FORMS = {
    "tensors": lambda s: (Y[s], X[s], A[s], P[s]),
    "arrays": lambda s: (Y[s].numpy(), None, A[s].numpy(), 0.5),
    "frames": lambda s: (Y[s], FRAME[s], [f"v{a}" for a in A[s]], policies.Chosen(P[s])),
    "dicts": lambda s: ({"y": Y[s]}, [{"x": x} for x in X[s]], A[s], policies.Fixed("equal")),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_batches_give_the_whole_log_s_test(form):
    metric, expected = KTEMetric(), omnibus_kte(*form(slice(None)))
    for rows in CUTS:
        metric.update(*form(rows))
    assert metric.compute() == {"statistic": expected.statistic, "pvalue": expected.pvalue}
    assert metric.result().n_rounds == 80


def test_options_encoders_and_units_reach_the_test():
    unit, encoder = torch.arange(80) // 2, nn.Sequential(nn.Linear(3, 2), nn.Dropout())
    options = {"outcome_encoder": encoder, "arms": (0, 1), "n_pilot": 10}
    metric = KTEMetric(adr_kte, **options)
    for rows in CUTS:
        metric.update(Y[rows], X[rows], A[unit][rows], P[unit][rows], unit[rows])
    expected = adr_kte(Y, X, A[unit], P[unit], unit=unit, **options).statistic
    assert metric.compute()["statistic"].item() == pytest.approx(expected, abs=1e-5)
    assert encoder.training and not metric.state_dict()


def test_a_batch_is_copied_and_reset_forgets_it():
    metric, buffer = KTEMetric(adr_kte), torch.empty(40, 3, dtype=torch.float64)
    for stop in (40, 80):
        rows = slice(stop - 40, stop)
        metric.update(buffer.copy_(Y[rows]), X[rows], A[rows], P[rows])
        expected = adr_kte(*(each[:stop] for each in (Y, X, A, P)))
        assert metric.compute()["statistic"] == expected.statistic
    metric.reset()
    with pytest.raises(InputError, match="no rounds"):
        metric.compute()


def test_update_reads_no_value_and_keeps_no_graph():
    metric, outcomes = KTEMetric(), Y.to("meta").requires_grad_()
    metric.update(2 * outcomes, *(each.to("meta") for each in (X, A, P)))
    assert not metric._batches[0]["Y"].requires_grad


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ((Y, None, A, 0.5), "X was .* but None in batch 1"),
        ((Y[:, :2], X, A, 0.5), r"shape \(2,\) in batch 1"),
        ((Y, X, A, 0.4), "pass each round's"),
        ((Y, X, A, P[1:]), "79 rows"),
        ((Y[1:], X, A, 0.5), "79 rows"),
        ((Y, X, A, policies.Matrix(P.expand(80, 80))), "batch's own"),
    ],
)
def test_batches_that_do_not_fit_together_are_refused(second, message):
    metric = KTEMetric()
    metric.update(Y, X, A, 0.5)
    with pytest.raises(InputError, match=message):
        metric.update(*second)
        metric.compute()


@pytest.mark.parametrize(
    "options", [{"n_pilot": 5}, {"ridge": 0}, {"unit": A}], ids=lambda o: next(iter(o))
)
def test_bad_options_fail_at_construction(options):
    with pytest.raises(InputError, match=next(iter(options))):
        KTEMetric(**options)


def test_calling_the_metric_says_what_to_call():
    with pytest.raises(TypeError, match="Call update"):
        KTEMetric()(Y, X, A, P)
