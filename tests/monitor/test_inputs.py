"""The forms that a stream may take, and those that are refused."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
import torch

from tests.monitor.streams import assert_same_path, coin, each_witness, path_of, stream
from torch_adrkte import InputError, Monitor, PropensityWarning, kernels, policies, simulate

Y, X, A, P = stream(60)
TABLE = np.column_stack([1 - P, P])
CHOSEN = TABLE[np.arange(60), A]
NAMES = np.array(["old", "new"])[A]


def update(*columns, **options):
    return Monitor(**{"min_propensity": 0.1} | options).update(*columns).log_evalues


@pytest.mark.parametrize(
    ("actions", "propensity", "options"),
    [
        (A, TABLE, {}),
        (A, np.tile(P[:, None], 60), {}),
        (A, np.repeat(TABLE[:, None], 60, axis=1), {}),
        (A, policies.Logged(P), {}),
        (A, policies.Chosen(CHOSEN, labels=[0, 1]), {}),
        (A, policies.Chosen(CHOSEN), {"labels": [0, 1]}),
        (A == 1, P.tolist(), {}),
        (torch.tensor(A + 1), torch.tensor(P), {"arms": (2, 1)}),
        (NAMES, P, {"arms": ("new", "old")}),
        (NAMES, TABLE[:, ::-1], {"arms": ("new", "old")}),
        (NAMES, TABLE, {"arms": ("new", "old"), "labels": ["old", "new"]}),
        (NAMES, pd.DataFrame(TABLE, columns=["old", "new"]), {"arms": ("new", "old")}),
    ],
)
def test_every_form_of_the_probabilities_gives_one_answer(actions, propensity, options):
    assert_same_path(update(Y, X, actions, propensity, **options), update(Y, X, A, P))


def test_a_pair_among_three_arms_in_batches_as_long_as_they_are_wide():
    log = simulate.run(
        simulate.Synthetic(scenario="II", n_arms=3), simulate.Thompson(floor=0.1), 150, rng=0
    )
    columns = (log.Y, log.X, log.A, log.propensity)
    whole = path_of(columns, arms=(1, 2))
    assert_same_path(whole, path_of(columns, range(3, 150, 3), arms=(1, 2), labels=range(3)))
    assert_same_path(whole, path_of(columns, range(60, 150), arms=(1, 2)))
    assert whole[-1] > 3 > path_of(columns, arms=(2, 0)).max()

    monitor = Monitor((1, 2), min_propensity=0.1)
    for y, x, a, p in zip(log.Y, log.X, log.A, log.chosen_propensity, strict=True):
        monitor.update(y, x, a, policies.Chosen(p))
    assert monitor.rejected


def test_categories_may_turn_up_late_and_in_any_container():
    generator, A, p = coin(120)
    city = np.where(np.arange(120) > 70, "Oslo", generator.choice(["Lima", "Pune"], 120))
    day = pd.date_range("2024-01-01", periods=120)
    frame = pd.DataFrame({"city": city, "age": generator.integers(90, size=120), "day": day})
    Y = A + 3 * (city == "Lima") + 0.3 * generator.normal(size=120)
    whole = path_of((Y, frame, A, p))
    assert whole[-1] > path_of((Y, None, A, p))[-1]
    assert_same_path(whole, path_of((Y, frame.astype({"city": "category"}), A, p), [1, 50, 80]))
    if find_spec("polars"):
        polars = import_module("polars")
        assert_same_path(whole, path_of((Y, polars.from_pandas(frame), A, p), [33]))
    monitor = Monitor(min_propensity=0.1)
    rows = [dict(row) if t % 2 else row for t, row in frame.iterrows()]
    singles = [monitor.update(*each).log_evalue for each in zip(Y, rows, A, p, strict=True)]
    assert_same_path(whole, singles)


@each_witness
def test_images_with_and_without_an_encoder(witness):
    generator, A, p = coin(100)
    images = generator.integers(40, size=(100, 12, 12), dtype=np.uint8)
    images[A == 1, :4] += 60
    whole = path_of((images, None, A, p), witness=witness)
    monitor = Monitor(min_propensity=0.1, witness=witness)
    singles = [monitor.update(y, None, a, 0.5).log_evalue for y, a in zip(images, A, strict=True)]
    assert_same_path(whole, singles)
    assert whole[-1] > 10
    encoded = path_of(
        (images, None, A, p), outcome_encoder=lambda batch: batch.double().mean(2), witness=witness
    )
    assert_same_path(encoded, path_of((images.mean(axis=2), None, A, p), witness=witness))


def shared_items(xs, ys):
    return [[len(set(x) & set(y)) for y in ys] for x in xs]


@each_witness
def test_ragged_objects_with_a_custom_kernel_can_be_saved(tmp_path, witness):
    generator, A, p = coin(100)
    baskets = [(generator.integers(4, size=generator.integers(1, 3)) + 3 * a).tolist() for a in A]
    options = {"outcome_kernel": kernels.Custom(shared_items)}
    whole = path_of((baskets, None, A, p), witness=witness, **options)
    monitor = Monitor(min_propensity=0.1, witness=witness, **options)
    for basket, arm in zip(baskets[:50], A, strict=False):
        monitor.update(basket, None, arm, 0.5)
    monitor.save(tmp_path / "state")
    rest = Monitor.load(tmp_path / "state", **options).update(baskets[50:], None, A[50:], p[50:])
    assert_same_path(rest.log_evalues, whole[50:])
    assert rest.rejected


@each_witness
def test_a_linear_kernel_waits_out_a_run_of_zeros(witness):
    _, A, p = coin(150)
    Y = A * (np.arange(150) > 40.0)
    linear = kernels.Custom(lambda x, y: torch.outer(x, y))
    assert path_of((Y, None, A, p), outcome_kernel=linear, witness=witness)[-1] > 5


def test_the_floor_allows_for_rounding_only():
    monitor = Monitor(min_propensity=0.1)
    monitor.update([0, 1], None, [0, 1], torch.tensor([0.9, 0.1], dtype=torch.float32))
    assert monitor.update(0, None, 1, 0.9).n_rounds == 3
    with pytest.raises(InputError, match=r"arm 0 probability 0\.09999 at row 0"):
        monitor.update(0, None, 1, 0.90001)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ((0.0, X[0], 0, 0.05), r"arm 1 probability 0\.05 at row 0.*min_propensity"),
        ((0.0, X[0], 1, 0.95), r"arm 0 probability 0\.05"),
        ((0.0, X[0], 1, policies.Chosen(0.95)), r"arm 0 probability at most 0\.05"),
        ((0.0, X[0], 2, policies.Chosen(0.85)), r"at most 0\.075"),
        ((0.0, X[0], 2, policies.Chosen(0.0)), "probability 0"),
        ((0.0, X[0], 1, np.nan), "propensity holds nan"),
        ((0.0, X[0], 1, [0.5, 0.6]), "sum to 1"),
        ((0.0, X[0], 1, [0.3, 0.3, 0.4]), "labels="),
        ((0.0, X[0], 1, None), "propensity is None"),
        ((0.0, X[0], 2, 0.5), "not one of the arms"),
        ((0.0, X[0], None, 0.5), "missing"),
        ((np.inf, X[0], 1, 0.5), "Y holds NaN or infinity"),
        (([0.0, 1.0], X[0], 1, 0.5), "earlier rounds held"),
        ((0.0, X[0, :4], 1, 0.5), "earlier rounds held"),
        ((0.0, None, 1, 0.5), "X is None"),
        ((0.0, ["a", 1, 2, 3, 4], 1, 0.5), "numbers in every batch"),
        ((Y, X, A[:-1], P), "lengths must match"),
        ((Y, X, A, P[:-1]), "propensity has 59 rows"),
    ],
)
def test_bad_rounds_are_refused_without_a_mark(columns, message):
    monitor = Monitor(min_propensity=0.1)
    before = monitor.update(Y, X, A, P).to_dict()
    with pytest.raises(InputError, match=message):
        monitor.update(*columns)
    assert monitor.result.to_dict() == before


def test_reordered_columns_are_refused():
    frame, monitor = pd.DataFrame(X, columns=list("abcde")), Monitor(min_propensity=0.1)
    monitor.update(Y, frame, A, P)
    with pytest.raises(InputError, match="same order"):
        monitor.update(Y, frame[list("bacde")], A, P)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_propensity": 0}, "min_propensity"),
        ({"min_propensity": 0.6}, "min_propensity"),
        ({"alpha": 1}, "alpha"),
        ({"witness": "ranks"}, "witness.*omnibus"),
        ({"arms": "ab"}, "arms must list"),
        ({"arms": (1, 1)}, "twice"),
        ({"arms": (0, 1, 2)}, "pair"),
        ({"labels": ["a", "b"]}, "not among the labels"),
        ({"outcome_kernel": kernels.Precomputed(np.eye(3))}, "kernels.Custom"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Monitor(**{"min_propensity": 0.1} | options)


@pytest.mark.parametrize("headers", [[1, 0], ["p1", "p0"]])
def test_headers_in_falling_order_are_followed(headers):
    frame = pd.DataFrame(dict(zip(headers, TABLE.T[::-1], strict=True)))
    np.testing.assert_allclose(update(Y, X, A, frame), update(Y, X, A, P), atol=1e-9)


def test_a_wrapped_column_that_could_be_either_arms_is_queried():
    with pytest.raises(InputError, match="Say whose it is"):
        update(Y, X, A, policies.Logged(P), arms=(0, 1))


def test_a_pair_that_never_turns_up_is_doubted():
    with pytest.warns(PropensityWarning, match="spelt"):
        update(Y, X, NAMES, policies.Chosen(np.full(60, 0.5)), min_propensity=0.2)


@each_witness
def test_torchs_default_device_is_not_used(witness):
    with torch.device("meta"):
        path = update(Y, X, A, P, witness=witness)
    np.testing.assert_array_equal(path, update(Y, X, A, P, witness=witness))
