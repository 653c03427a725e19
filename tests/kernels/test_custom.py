import math
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from tests.kernels.formulas import assert_near, normal
from torch_adrkte.exceptions import InputError
from torch_adrkte.kernels import Custom, Precomputed

GRAM = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 1.0], [0.0, 1.0, 4.0]])
ROWS = torch.arange(3)


def shared_letters(x, y):
    return [[len(set(first) & set(second)) for second in y] for first in x]


class Linear(nn.Module):
    def __init__(self, weight):
        super().__init__()
        self.weight = nn.Parameter(torch.tensor(weight))

    def forward(self, x, y):
        return self.weight * x @ y.T


def test_a_function_may_take_any_objects():
    kernel = pickle.loads(pickle.dumps(Custom(shared_letters)))
    expected = torch.tensor([[2.0], [1.0]], dtype=torch.float64)
    assert_near(kernel(["abc", "cd"], ["bc"]), expected)
    assert_near((kernel + kernel)(["abc", "cd"], ["bc"]), 2 * expected)


def test_a_module_lends_its_parameters_and_sees_the_points_as_given():
    x, kernel = normal(5, 2) + 1000, Custom(Linear(1.0))
    kernel.load_state_dict(Custom(Linear(2.0)).state_dict())
    gram = kernel(x, x)
    gram.sum().backward()
    assert_near(gram, 2 * x @ x.T)
    assert next(kernel.parameters()).grad.item() == pytest.approx((x @ x.T).sum().item())


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (1.0, r"shape \(\) for 2 and 1 points"),
        ([[1.0, 2.0]], r"shape \(1, 2\) for 2 and 1 points"),
        ([[1.0], [math.nan]], "nan at row 1, column 0"),
        ([["a"], ["b"]], "real numbers"),
        (None, "real numbers"),
        (torch.ones(2, 1, dtype=torch.complex64), "real numbers"),
    ],
)
def test_a_bad_result_is_refused(result, message):
    with pytest.raises(InputError, match=message):
        Custom(lambda x, y: result)(["a", "b"], ["c"])


def test_a_matrix_is_pointed_to_precomputed():
    with pytest.raises(InputError, match="use Precomputed"):
        Custom(GRAM)


@pytest.mark.parametrize(
    "convert",
    [np.asarray, np.ndarray.tolist, pd.DataFrame, np.flip, lambda a: torch.tensor(a).int()],
)
def test_precomputed_looks_up_rows(convert):
    given = convert(GRAM)
    expected = np.asarray(given, dtype=float)[np.ix_([2, 0], [1, 1, 2])]
    block = Precomputed(given)(torch.tensor([2, 0]), torch.tensor([1, 1, 2]))
    assert_near(block, torch.from_numpy(expected))


def test_precomputed_keeps_gradients():
    features = normal(3, 2).requires_grad_()
    assert torch.autograd.gradcheck(lambda f: Precomputed(f @ f.T)(ROWS, ROWS[:2]), features)
    assert len(list(Precomputed(nn.Parameter(torch.eye(3))).parameters())) == 1


def test_precomputed_survives_state_dict_and_pickling():
    kernel = Precomputed(np.eye(3))
    kernel.load_state_dict(Precomputed(GRAM).state_dict())
    assert_near(pickle.loads(pickle.dumps(kernel))(ROWS, ROWS), torch.from_numpy(GRAM))


def test_asymmetry_is_located_but_rounding_passes():
    gram = torch.eye(400)
    gram[390, 300] = 1e-6
    assert Precomputed(gram).n_points == 400
    gram[390, 300] = 0.5
    with pytest.raises(InputError, match=r"\[300, 390\] is 0 and \[390, 300\] is 0.5"):
        Precomputed(gram)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Precomputed(GRAM[:2]), "must be square"),
        (lambda: Precomputed(np.empty((0, 0))), "must be square"),
        (lambda: Precomputed([[1, 0], [0, math.inf]]), "inf at row 1, column 1"),
        (lambda: Precomputed(torch.eye(3).to_sparse()), "dense"),
        (lambda: Precomputed(GRAM)(ROWS + 1, ROWS), "x asks for row 3"),
        (lambda: Precomputed(GRAM)(ROWS, ROWS - 1), "y asks for row -1"),
        (lambda: Precomputed(GRAM)(ROWS.double(), ROWS), "int64 row numbers"),
        (lambda: Precomputed(GRAM) + Precomputed(np.eye(2)), "different points"),
    ],
)
def test_bad_matrices_and_rows_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
