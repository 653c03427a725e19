"""The scan's own contract: sums in and out, axes for pairs and metrics, and no look at a value."""

from functools import partial

import pytest
import torch
from torch.autograd import gradcheck
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torch_adrkte.core.averages import add_scores
from torch_adrkte.core.contrast import Contrast
from torch_adrkte.core.low_rank import LowRankRidge
from torch_adrkte.core.running import project_on_past
from torch_adrkte.core.scan import Scan, Sums
from torch_adrkte.devices import DEFAULT_MEMORY_BUDGET

SCORERS = {"online": partial(project_on_past, magnitude=1.0), "averages": add_scores}
every_scorer = pytest.mark.parametrize("scorer", SCORERS)


class Features:
    """Stands in for the contexts' features."""

    whitening = None

    def __init__(self, values):
        self.values = values
        self.first_seen = torch.arange(-1, values.shape[1] - 1, device=values.device)

    def __getitem__(self, rows):
        return self.values[rows]


def draw(n_rounds, n_arms=3, n_metrics=1, n_targets=3, rank=4, device="cpu"):
    """Features, targets, the arms drawn and their probabilities."""
    torch.manual_seed(0)
    normal = partial(torch.randn, dtype=torch.float64, device=device)
    noise = normal(n_arms, n_rounds)
    table = normal(n_arms, n_rounds).div(3).softmax(dim=0)
    return (
        normal(n_rounds, rank),
        normal(n_metrics, n_targets, n_rounds),
        noise == noise.amax(0),
        table,
    )


def scan(scorer, features, targets, drawn, table, pairs=((1, 0),), budget=DEFAULT_MEMORY_BUDGET):
    arms = torch.tensor(pairs).T
    regression = LowRankRidge(
        Features(features), drawn, pairs, 2.0, targets[..., 0].numel(), budget
    )
    contrast = Contrast(drawn[arms], table[arms])
    weights = 1 / contrast.inverse_overlap
    return Scan(regression, lambda rows: targets[..., rows], contrast, weights, SCORERS[scorer])


def run(*arguments, **options):
    """Every tensor that the scan returns. Each has the pairs' axis and then the metrics'."""
    return tree_leaves(scan(*arguments, **options).run())


class Counter(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += not function.is_view
        return function(*args, **kwargs or {})


@every_scorer
@pytest.mark.parametrize("n_arms", [2, 9])
def test_it_runs_on_tensors_that_hold_no_values(scorer, n_arms):
    features, targets, *rest = draw(10**6, n_arms, 2, 22, 65, device="meta")
    pairs = [(arm, 0) for arm in range(1, n_arms)]
    found = run(scorer, features.requires_grad_(), targets.requires_grad_(), *rest, pairs)
    assert found[-1].shape[:2] == (n_arms - 1, 2) and all(each.is_meta for each in found)
    assert torch.autograd.grad(found[-1].sum(), targets)[0].shape == targets.shape


@every_scorer
def test_a_piece_takes_as_many_operations_however_many_blocks_it_holds(scorer):
    counts = set()
    for n_rounds in (10**5, 10**7):
        work = scan(scorer, *draw(n_rounds, device="meta"), budget=2**40)
        with Counter() as counter:
            work.run()
        counts.add(counter.count)
    assert len(counts) == 1


@every_scorer
@torch.no_grad()
def test_pieces_change_no_answer_and_a_budget_makes_them_smaller(scorer):
    log = draw(20_000)
    whole, cut = (scan(scorer, *log, budget=budget) for budget in (2**30, 1))
    assert {len(piece.blocks) for piece in cut.regression.pieces} == {1}
    assert len(whole.regression.pieces) < len(cut.regression.pieces) / 3
    torch.testing.assert_close(tree_leaves(cut.run()), tree_leaves(whole.run()))


@every_scorer
@pytest.mark.parametrize("is_fused", [False, True])
def test_the_sums_are_all_that_it_keeps_and_it_leaves_them_as_they_were(scorer, is_fused):
    features, targets, drawn, table = log = draw(3000)
    first = scan(scorer, *log, budget=1)
    *earlier, last = first.regression.pieces
    with torch.set_grad_enabled(not is_fused):
        sums = Sums()
        for piece in earlier:
            sums, _ = first.advance(sums, piece)
        kept = [each.clone() for each in tree_leaves(sums)]
        expected = first.advance(sums, last)
        assert all(map(torch.equal, tree_leaves(sums), kept))

        features[: last.rows.start] = targets[..., : last.rows.start] = torch.nan
        found = scan(scorer, features, targets, drawn, table, budget=1).advance(sums, last)
    assert all(map(torch.equal, tree_leaves(found), tree_leaves(expected)))


@every_scorer
@pytest.mark.parametrize("pairs", [((1, 0), (5, 0), (2, 0)), ((1, 0), (8, 3), (0, 8))])
def test_pairs_and_metrics_are_scored_as_each_alone(scorer, pairs):
    features, targets, *rest = draw(2500, n_arms=9, n_metrics=2)
    together = run(scorer, features, targets, *rest, pairs)
    for index, pair in enumerate(pairs):
        for metric in range(2):
            alone = run(scorer, features, targets[metric, None], *rest, [pair])
            own = [each[index, metric % each.shape[1]] for each in together]
            torch.testing.assert_close(own, [each[0, 0] for each in alone])


@every_scorer
@pytest.mark.parametrize(("n_arms", "budget"), [(3, 1), (8, 2**30)])
def test_gradients_pass_through_it(scorer, n_arms, budget):
    features, targets, *rest = draw(45, n_arms, n_targets=2, rank=2)

    def outputs(features, targets):
        found = run(scorer, features, targets, *rest, [(1, 0), (2, 0)], budget)
        return torch.cat([each.flatten() for each in found])

    assert gradcheck(outputs, (features.requires_grad_(), targets.requires_grad_()), fast_mode=True)
