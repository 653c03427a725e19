"""The torch twin against a loop over entries."""

import pytest
import torch

from tests.ops.cases import assert_same, make_case, sums_and_gradients
from torch_adrkte.ops import recycled_sums, recycled_terms, twin

DESIGNS = [(None, (1, 0)), (None, (0, 1)), (2, (0, 1)), (3, (2, 0)), (5, (1, 3))]


def loop_terms(probabilities, history, pair, column):
    action, w, r, d, gap, v = (field[column].item() for field in history)
    if isinstance(probabilities, float):
        probabilities = [1 - probabilities, probabilities]
    q, pa, pb = (probabilities[arm] for arm in (action, *pair))
    c = pa + pb
    return [
        w * (r + q * d),
        w * (r + q * d) ** 2 / q if action in pair else w * q * d**2,
        v * (gap + pa / c * d) ** 2 * c / (pa * pb) + d**2 * (1 / c - 1),
    ]


def loop_sums(policy, history, pair, offset):
    sums = torch.zeros(len(policy), 3, dtype=torch.float64)
    for row, entries in enumerate(policy.tolist()):
        for column, entry in enumerate(entries[: max(0, offset + row)]):
            sums[row] += sums.new_tensor(loop_terms(entry, history, pair, column))
    return sums


@pytest.mark.parametrize(("arms", "pair"), DESIGNS)
@pytest.mark.parametrize("offset", [-4, 0, 1, 9, 50])
def test_sums_match_a_loop(arms, pair, offset):
    case = make_case(13, 17, arms=arms, pair=pair, offset=offset)
    sums, first_bad = recycled_sums(*case, native=False)
    assert_same(sums, loop_sums(*case))
    assert first_bad.tolist() == [-1] * 13


@pytest.mark.parametrize(("arms", "pair"), DESIGNS)
def test_terms_match_a_loop_and_flag_bad_entries(arms, pair):
    policy, history, _, _ = make_case(5, 7, arms=arms, pair=pair, offset=4)
    terms, bad = recycled_terms(policy, history, pair)
    assert torch.equal(bad, policy.isnan().reshape(5, 7, -1).any(dim=2))
    for row, column in (~bad).nonzero().tolist():
        expected = loop_terms(policy[row, column].tolist(), history, pair, column)
        assert terms[row, column].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("arms", [None, 3])
@pytest.mark.parametrize("tile_entries", [1, 100])
def test_tile_size_changes_nothing(monkeypatch, arms, tile_entries):
    case = make_case(23, 20, arms=arms, offset=-2)
    whole = sums_and_gradients(case, native=False)
    monkeypatch.setattr(twin, "_CPU_TILE_ENTRIES", tile_entries)
    assert_same(sums_and_gradients(case, native=False), whole)
