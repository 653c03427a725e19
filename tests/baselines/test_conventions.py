import json
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

from tests.baselines.logs import arguments, make_log, quiet
from torch_adrkte import InputError, ValidityWarning, policies, simulate
from torch_adrkte.baselines import aw_aipw, cadr, dr_xkte, kte

ALL = pytest.mark.parametrize("test", [cadr, aw_aipw, dr_xkte, partial(kte, n_resamples=19, rng=0)])


def doubts_validity(test, *given, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        test(*given, **options)
    return any(warning.category is ValidityWarning for warning in heard)


@quiet
@ALL
def test_takes_frames_and_labels_and_gives_plain_values(test):
    log = make_log()
    labels = pd.Series(np.array(["old", "trial"])[log.A])
    result = test(pd.Series(log.Y), pd.DataFrame(log.X), labels, log.pi_matrix())
    assert result.statistic == pytest.approx(test(*arguments(log)).statistic)
    values = json.loads(json.dumps(result.to_dict()))
    assert (values["arms"], values["pvalue"]) == (["trial", "old"], result.pvalue)
    assert "scores" not in values and set(values) <= set(result.to_dict(per_round=True))
    assert repr(result).startswith(f"{result.method}: arm 'trial' against arm 'old'")


@quiet
@ALL
def test_constant_outcomes_give_no_evidence(test):
    _, *rest = arguments(make_log())
    result = test(np.full(61, 0.1), *rest)
    assert (result.statistic, result.pvalue) == (0, 1) and "constant" in repr(result)


@ALL
def test_refuses_a_missing_outcome(test):
    Y, *rest = arguments(make_log())
    with pytest.raises(InputError, match="Y holds NaN or infinity at row 3"):
        test(np.where(np.arange(61) == 3, np.nan, Y), *rest)


@quiet
@pytest.mark.parametrize("test", [aw_aipw, kte])
def test_some_need_more_than_the_drawn_arms_probability(test):
    log = make_log(200, simulate.Uniform(), n_arms=3)
    with pytest.raises(InputError, match="needs both arms' probabilities"):
        test(log.Y, log.X, log.A, policies.Chosen(log.chosen_propensity), arms=(1, 0))


@pytest.mark.parametrize(
    ("agent", "n_arms", "is_contextual", "is_adaptive"),
    [
        (simulate.Uniform(), 2, False, False),
        (simulate.Logistic(), 2, True, False),
        (simulate.Thompson(), 2, False, True),
        (simulate.Thompson(n_batches=200), 2, False, True),
        (simulate.Thompson(), 3, False, True),
        (simulate.EpsilonGreedy(), 2, True, True),
        (simulate.EpsilonGreedy(), 3, True, True),
    ],
)
def test_each_warns_of_the_policies_it_does_not_cover(agent, n_arms, is_contextual, is_adaptive):
    log = make_log(200, agent, n_arms=n_arms)
    doubts = partial(doubts_validity, arms=(1, 0))
    assert doubts(aw_aipw, *arguments(log)) == is_contextual
    assert doubts(aw_aipw, log.Y, log.X, log.A, log.propensity) == is_contextual
    assert doubts(dr_xkte, *arguments(log)) == is_adaptive
    assert doubts(kte, *arguments(log), n_resamples=1) == is_adaptive
    assert not doubts(cadr, *arguments(log))
