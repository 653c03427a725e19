"""A DataLoader, and rounds that are dicts, give the numbers of the tensors that they hold."""

import pytest
import torch
from torch import nn
from torch.utils.data import (
    ChainDataset,
    DataLoader,
    Subset,
    SubsetRandomSampler,
    TensorDataset,
    default_collate,
)

from tests.loops.batches import batch, module
from torch_adrkte import ADRKTE, InputError, Monitor, adr_kte
from torch_adrkte.kernels import Custom

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")

Y, X, A, P = batch(42)
EXPECTED = pytest.approx(adr_kte(Y, X, A, P).statistic, rel=1e-9)


def fields(values):
    return {"b": {"rest": values[:, 1:]}, "a": values[:, 0]}


def items(values):
    return [{"b": {"rest": row[1:]}, "a": row[0].item()} for row in values]


def joined(batch):
    return torch.cat([batch["a"][:, None], batch["b"]["rest"]], dim=1)


def labelled(values):
    return [(each, 0) for each in values]


TENSORS = {
    "pairs": lambda v: DataLoader(TensorDataset(v, A), 8),
    "nothing to drop": lambda v: DataLoader(v, 7, drop_last=True),
    "lists": lambda v: DataLoader(v.tolist(), 8),
    "own collation": lambda v: DataLoader(labelled(v), 8, collate_fn=lambda b: default_collate(b)),
    "own tuple": lambda v: DataLoader(v, 8, collate_fn=lambda rows: (torch.stack(rows), None)),
    "uncollated": lambda v: DataLoader(labelled(v), 8, collate_fn=list),
}
BATCHED_DICTS = {
    "fields": fields,
    "loader": lambda v: DataLoader(items(v), 8),
    "loader of pairs": lambda v: DataLoader(labelled(items(v)), 8),
    "own dicts": lambda v: DataLoader(v, 8, collate_fn=lambda rows: fields(torch.stack(rows))),
}
SINGLE_DICTS = {"list": items, "data set": lambda v: Subset(labelled(items(v)), range(len(v)))}
FORMS = TENSORS | BATCHED_DICTS | SINGLE_DICTS


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_without_an_encoder(form):
    result = adr_kte(form(Y), form(X), A, P)
    assert result.statistic == EXPECTED
    torch.testing.assert_close(result.witness(form(Y)), result.witness(Y))


@pytest.mark.parametrize("name", FORMS)
def test_with_an_encoder(name):
    def encoder(batch):
        if name in SINGLE_DICTS:
            # As in release 0.1.0, a list's and a data set's dicts come as a list.
            assert isinstance(batch, list)
            batch = default_collate(batch)
        if name not in TENSORS:
            return joined(batch)
        return torch.stack([torch.as_tensor(row, dtype=torch.float64) for row in batch])

    options, form = {"outcome_encoder": encoder, "context_encoder": encoder}, FORMS[name]
    assert adr_kte(form(Y), form(X), A, P, batch_size=16, **options).statistic == EXPECTED
    assert ADRKTE(**options)(form(Y), form(X), A, P).item() == EXPECTED


@pytest.mark.slow
def test_a_loader_s_workers_keep_the_order():
    assert adr_kte(DataLoader(items(Y), 5, num_workers=2), X, A, P).statistic == EXPECTED


@pytest.mark.parametrize("name", [*BATCHED_DICTS, *SINGLE_DICTS])
def test_a_custom_kernel_gets_lists_of_dicts(name):
    kernel = Custom(lambda x, y: [[float(a["a"] * b["a"]) for b in y] for a in x])
    expected = adr_kte(Y[:, :1], X, A, P, outcome_kernel=Custom(lambda x, y: x @ y.T)).statistic
    found = adr_kte(FORMS[name](Y), X, A, P, outcome_kernel=kernel).statistic
    assert found == pytest.approx(expected)


class Tokens(nn.Module):
    def __init__(self):
        super().__init__()
        self.table = nn.Embedding(10, 3)

    def forward(self, batch):
        dtypes = [batch[key].dtype for key in ("ids", "mask", "score")]
        assert dtypes == [torch.int64, torch.bool, torch.float32]
        return (self.table(batch["ids"]) * batch["mask"][..., None]).sum(dim=1)


@pytest.mark.parametrize("wait_free", [False, True])
def test_gradients_reach_an_encoder_of_dicts(wait_free):
    tokens = {"ids": Y.abs().long(), "mask": Y > -1, "score": Y[:, 0]}
    rows = [{key: values[row] for key, values in tokens.items()} for row in range(len(Y))]
    statistic = module(outcome_encoder=Tokens(), wait_free=wait_free)
    whole, in_batches = (
        torch.autograd.grad(statistic(each, fields(X), A, P), statistic.parameters())[0]
        for each in (tokens, DataLoader(rows, 8))
    )
    assert whole.any()
    torch.testing.assert_close(whole, in_batches, atol=1e-4, rtol=1e-4)


def test_a_count_beside_a_float_is_not_rounded():
    counts = 2**40 + (10 * Y[:, 0]).long()
    found = adr_kte({"count": counts, "size": Y[:, 1].float()}, X, A, P).statistic
    assert found == adr_kte(torch.stack([counts.double(), Y[:, 1].float()], 1), X, A, P).statistic


@pytest.mark.parametrize("name", ["pairs", "loader", "fields"])
def test_the_monitor_takes_them_and_passes_over_repeated_units(name):
    found, expected = (
        Monitor(arms=(1, 0), min_propensity=0.1).update(each, X, A, P, unit=torch.arange(42) % 40)
        for each in (FORMS[name](Y), Y)
    )
    torch.testing.assert_close(found.log_evalues, expected.log_evalues)


REFUSED = {
    "shuffle=False": DataLoader(Y, 8, shuffle=True),
    "SubsetRandomSampler": DataLoader(Y, 8, sampler=SubsetRandomSampler(range(42))),
    "no sampler": DataLoader(Y, batch_sampler=[[1, 0], range(2, 42)]),
    "drops its last 2 rows": DataLoader(Y, 8, drop_last=True),
    "makes no batches": DataLoader(Y, None),
    "gave 7 rows from row 0": DataLoader(Y, 8, collate_fn=lambda rows: torch.stack(rows[1:])),
    "IterableDataset": DataLoader(ChainDataset([]), 8),
    "41 rows": DataLoader(Y[1:], 8),
}


@pytest.mark.parametrize("message", REFUSED)
@pytest.mark.parametrize("encoder", [None, nn.Identity()], ids=["bare", "encoded"])
def test_a_loader_that_could_misalign_rows_is_refused(message, encoder):
    for call in (
        lambda *log: adr_kte(*log, outcome_encoder=encoder),
        module(outcome_encoder=encoder),
    ):
        with pytest.raises(InputError, match=message) as refusal:
            call(REFUSED[message], X, A, P)
        assert refusal.value.argument == "Y"


def test_the_monitor_refuses_a_shuffling_loader_too():
    monitor, loader = Monitor(arms=(1, 0), min_propensity=0.1), REFUSED["shuffle=False"]
    with pytest.raises(InputError, match="X's DataLoader"):
        monitor.update(Y, loader, A, P, unit=torch.arange(42) % 40)


@pytest.mark.parametrize(
    "wrap",
    [list, lambda rows: DataLoader(rows, 8), lambda rows: Subset(rows, range(42))],
    ids=["list", "loader", "data set"],
)
@pytest.mark.parametrize(
    ("item", "message"),
    [
        ({"z": 1.0}, r"keys \['z'\] at row {}"),
        ({"y": "text"}, r"Y\['y'\] holds 'text' at row {}"),
        ({"y": None}, r"Y\['y'\] holds None at row {}"),
        ({"y": float("nan")}, "NaN or infinity at row {}"),
    ],
)
@pytest.mark.parametrize("row", [16, 21])
def test_a_bad_dict_is_named_by_its_row(wrap, item, message, row):
    rows = [{"y": y} for y in Y[:, 0].tolist()]
    rows[row] = item
    with pytest.raises(InputError, match=message.format(row)):
        adr_kte(wrap(rows), X, A, P)


@pytest.mark.parametrize("collate_fn", [None, lambda rows: default_collate(rows)])
def test_a_nested_key_that_changes_between_batches_is_refused(collate_fn):
    rows = [{"y": {"old" if row < 16 else "new": y}} for row, y in enumerate(Y)]
    with pytest.raises(InputError, match=r"keys \['new'\] at row 16"):
        adr_kte(DataLoader(rows, 8, collate_fn=collate_fn), X, A, P)


def test_fields_must_be_equally_long_and_arms_cannot_be_a_loader():
    for outcomes in ({"y": Y, "z": Y[1:]}, {"y": Y, "name": "run 1"}, {}):
        with pytest.raises(InputError, match="one entry per round"):
            adr_kte(outcomes, X, A, P)
    with pytest.raises(InputError, match="A must hold"):
        adr_kte(Y, X, DataLoader(A), P)
