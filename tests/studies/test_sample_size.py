import pytest
from scipy.stats import norm

from tests.studies.toys import DESIGNS, z_test
from torch_adrkte.exceptions import InputError
from torch_adrkte.studies import required_sample_size


def test_the_range_covers_the_z_tests_known_size():
    truth = ((norm.isf(0.05) + norm.ppf(0.8)) / 0.25) ** 2
    answers = [
        required_sample_size(DESIGNS["shift"], z_test, min_size=20, seed=seed) for seed in range(10)
    ]
    assert all(
        truth / 2 < found.low < found.n_rounds <= found.high < 2 * truth for found in answers
    )
    assert sum(found.low <= truth <= found.high for found in answers) >= 8
    assert sum(found.n_rounds for found in answers) / 10 == pytest.approx(truth, rel=0.1)
    assert f"about {answers[0].n_rounds} rounds" in str(answers[0])


def test_a_power_out_of_reach_is_said_to_be():
    found = required_sample_size(DESIGNS["null"], z_test, max_size=130, replications=40)
    assert (found.reached, found.n_rounds, found.low, found.high) == (False, None, 130, None)
    assert [cell.size for cell in found.study] == [50, 100, 130]
    assert "not reached by 130 rounds" in str(found)


def test_the_smallest_size_may_already_be_enough():
    found = required_sample_size(DESIGNS["shift"], z_test, min_size=900, replications=40)
    assert (found.n_rounds, found.low, found.high) == (900, None, 900)
    assert "at most 900 rounds" in str(found)


def test_refusals_count_as_misses_and_a_search_resumes(tmp_path):
    calls = []

    def picky(log):
        calls.append(len(log))
        if len(log) < 7:
            raise InputError("too short")
        return 0.0

    options = {"min_size": 1, "replications": 20, "checkpoint": tmp_path / "search.jsonl"}
    found = required_sample_size(DESIGNS["null"], picky, **options)
    assert (found.low, found.n_rounds, found.high) == (6, 7, 7)
    assert "refused" in str(found)
    calls.clear()
    assert str(required_sample_size(DESIGNS["null"], picky, **options)) == str(found)
    assert not calls


@pytest.mark.parametrize(
    "options", [{"power": 80}, {"power": 0.01}, {"max_size": 10}, {"replications": 5}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        required_sample_size(DESIGNS["shift"], z_test, **options)
