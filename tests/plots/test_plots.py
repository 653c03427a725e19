"""What the plots draw is what the results hold."""

import numpy as np
import pytest
import torch
from matplotlib import pyplot
from torch.utils.data import TensorDataset

from torch_adrkte import (
    InputError,
    category_shares,
    distribution_effects,
    online_kte,
    plots,
    policies,
)
from torch_adrkte.plots.canvas import arm_names
from torch_adrkte.text import printable

N = 600
ARMS = np.random.default_rng(0).integers(2, size=N)
NOISE = np.random.default_rng(1).normal(size=N)
HALF = np.full(N, 0.5)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def histograms(ax):
    return [patch.get_data() for patch in ax.patches if not patch.get_fill()]


@pytest.fixture(scope="module")
def shifted():
    return distribution_effects(NOISE + 2 * ARMS, None, ARMS, HALF)


def test_histograms_hold_each_arm_s_whole_mass_where_it_lies(shifted, ax):
    assert plots.distributions(shifted, ax=ax) is ax and legend(ax) == ["arm 1", "arm 0"]
    for (shares, edges, _), mean in zip(histograms(ax), (2, 0), strict=True):
        assert shares.sum() == pytest.approx(1) and shares.min() >= 0
        assert shares @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(mean, abs=0.2)


def test_an_atom_far_from_other_outcomes_stays_in_one_bin(ax):
    outcomes = np.where(np.arange(N) % 2, 10.0, NOISE)
    plots.distributions(distribution_effects(outcomes, None, ARMS, HALF), ax=ax)
    assert [shares.max() for shares, *_ in histograms(ax)] == pytest.approx([0.5, 0.5], abs=0.08)


def test_whole_numbers_get_bins_of_whole_width(ax):
    outcomes = np.random.default_rng(2).integers(40, size=N)
    plots.distributions(distribution_effects(outcomes, None, ARMS, HALF), ax=ax)
    edges = histograms(ax)[0].edges
    assert (edges % 1 == 0.5).all() and edges[0] < 0 and edges[-1] > 39


def test_few_values_get_bars(ax):
    plots.distributions(distribution_effects(NOISE + ARMS > 1, None, ARMS, HALF), ax=ax)
    heights = [bar.get_height() for bar in ax.patches]
    assert heights == pytest.approx([0.5, 0.5, 0.84, 0.16], abs=0.07)


def test_a_long_tail_gets_a_log_scale_and_says_so(ax):
    outcomes = np.exp(2 * NOISE) * (np.arange(N) % 3 > 0)
    plots.distributions(distribution_effects(outcomes, None, ARMS, HALF), outcome="sales", ax=ax)
    assert ax.get_xlabel() == "sales (log scale)"
    assert max(shares.max() for shares, *_ in histograms(ax)) < 0.6


def test_distribution_functions_and_their_difference_are_the_estimates(shifted, ax):
    plots.distributions(shifted, cumulative=True, ax=ax)
    for line, band in zip(ax.lines, shifted.cdfs.values(), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), band.estimate)
    ax.clear()
    x, y = plots.distribution_difference(shifted, ax=ax).lines[0].get_data()
    np.testing.assert_array_equal(x[::2], shifted.thresholds)
    np.testing.assert_array_equal(y[::2], shifted.difference.estimate)


def test_unbounded_quantile_intervals_reach_the_frame(shifted, ax):
    levels = [0.5, 0.999]
    intervals, dots = plots.quantile_effects(shifted, levels=levels, ax=ax).collections
    estimate, low, high = shifted.quantile_differences(levels)
    np.testing.assert_allclose(dots.get_offsets(), np.column_stack([[50, 99.9], estimate]))
    middle, extreme = (segment[:, 1].tolist() for segment in intervals.get_segments())
    assert middle == [low[0], high[0]] and high[1].isinf() and extreme[1] == ax.get_ylim()[1]
    with pytest.raises(InputError, match="levels"):
        plots.quantile_effects(shifted, levels=[], ax=ax)


def test_the_witness_is_high_where_the_first_arm_has_more(ax):
    result = online_kte(NOISE + 2 * ARMS, None, ARMS, HALF)
    x, y = plots.witness(result, ax=ax).lines[0].get_data()
    assert x[y.argmin()] < 1 < x[y.argmax()]
    assert legend(ax) == ["more under arm 1", "more under arm 0"]


@pytest.mark.parametrize(("shift", "least", "most"), [(0, 0, 0.3), (0.6, 0.6, 1)])
def test_witness_histograms_part_only_if_the_arms_do(ax, shift, least, most):
    outcomes = np.random.default_rng(3).normal(size=(N, 50)) + shift * ARMS[:, None]
    first, second = histograms(plots.witness(online_kte(outcomes, None, ARMS, HALF), ax=ax))
    assert least < np.abs(first.values - second.values).sum() / 2 < most


def test_probabilities_follow_the_policy(ax):
    rising = np.linspace(0.1, 0.9, N)
    first, second = plots.assignment_probabilities(ARMS, rising, ax=ax).lines
    x, y = first.get_data()
    np.testing.assert_allclose(y, np.interp(x, np.arange(1, N + 1), rising))
    np.testing.assert_allclose(second.get_ydata(), 1 - y)
    assert legend(ax) == ["arm 1", "arm 0"]


def test_many_arms_with_chosen_probabilities_show_their_draws(ax):
    actions, policy = np.arange(N) % 10, policies.Chosen(np.full(N, 0.1))
    plots.assignment_probabilities(actions, policy, arms=[7], ax=ax)
    assert legend(ax) == ["arm 7", "others"] and ax.get_ylabel() == "share of the draws"
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], np.full((10, 20), 0.1))
    with pytest.raises(InputError, match="1 to 6"):
        plots.assignment_probabilities(actions, policy, arms=range(7), ax=ax)


@pytest.mark.parametrize(
    ("convert", "shape"),
    [
        (lambda images: images[:, 0], (5, 7)),
        (lambda images: images[:, :1], (5, 7)),
        (lambda images: (images * 100).astype(np.uint8), (5, 7, 3)),
        (lambda images: np.moveaxis(images, 1, -1), (5, 7, 3)),
        (lambda images: TensorDataset(torch.tensor(images), torch.zeros(N)), (5, 7, 3)),
    ],
)
def test_typical_images_share_one_scale(ax, convert, shape):
    images = convert(np.random.default_rng(4).random((N, 3, 5, 7)) + ARMS[:, None, None, None])
    plots.typical_images(online_kte(images, None, ARMS, HALF), images, count=3, ax=ax)
    shown = [image.get_array() for image in ax.images]
    assert [picture.shape for picture in shown] == [shape] * 6
    assert [picture.mean() > 0.5 for picture in shown] == [True] * 3 + [False] * 3


def test_typical_images_refuses_other_outcomes(ax):
    result = online_kte(NOISE, None, ARMS, HALF)
    with pytest.raises(InputError, match="not images"):
        plots.typical_images(result, NOISE, ax=ax)
    with pytest.raises(InputError, match="5 rows"):
        plots.typical_images(result, np.zeros((5, 4, 4)), ax=ax)


def test_labels_are_neither_parsed_nor_dropped():
    labels = np.array([r"$\nonsense{$", "_hidden"])
    effects = distribution_effects(NOISE, None, labels[ARMS], HALF)
    pyplot.switch_backend("agg")
    ax = plots.distributions(effects, outcome="$_$")
    ax.figure.canvas.draw()
    pyplot.close(ax.figure)
    assert legend(ax) == [*labels[::-1]] and ax.get_xlabel() == "$_$"


def test_long_labels_are_cut_but_stay_distinct():
    names = arm_names([f"{'start/' * 9}{middle}{'/end' * 9}" for middle in ("red", "blue")])
    assert "red" in names[0] and "blue" in names[1] and max(map(len, names)) <= 28


def test_only_unseen_characters_are_escaped():
    assert printable("é 新\u200d\t\x9b\u2028\ud800") == "é 新\u200d" + r"\t\x9b\u2028\ud800"


def test_bars_are_the_commonest_categories_shares(ax):
    codes = np.minimum(np.random.default_rng(0).geometric(0.15, N), 14)
    shares = category_shares([f"${code:02}$" for code in codes], None, ARMS, 0.5)
    plots.categories(shares, ax=ax)
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert len(names) == 12 and {"$01$", "$14$"} <= set(names)
    assert ax.patches[0].get_height() == pytest.approx((codes[ARMS == 1] == 1).mean())
