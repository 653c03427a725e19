"""The op as torch sees it: schema, fake tensors, autograd and compilation."""

import pytest
import torch

from tests.ops.cases import assert_same, make_case, needs_native, sums_and_gradients, tracked
from torch_adrkte.exceptions import InputError
from torch_adrkte.ops import recycled_sums

pytestmark = needs_native

FORWARD = torch.ops.adrkte.recycled_sums.default
BACKWARD = torch.ops.adrkte.recycled_sums_backward.default

DEVICES = [
    "cpu",
    pytest.param("cuda", marks=pytest.mark.gpu),
]


def flatten(case):
    return (case.policy, *case.history, *case.pair, case.offset)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(("arms", "dtype"), [(None, torch.float32), (3, torch.float64)])
def test_opcheck(device, arms, dtype):
    case = make_case(7, 12, arms=arms, offset=12, dtype=dtype).to(device)._replace(offset=4)
    upstream = torch.ones(7, 3, dtype=torch.float64, device=device)
    forward = torch.library.opcheck(FORWARD, flatten(tracked(case)[0]))
    backward = torch.library.opcheck(BACKWARD, (upstream, *flatten(case)))
    assert {*forward.values(), *backward.values()} == {"SUCCESS"}


@pytest.mark.slow
@pytest.mark.skipif(torch.__version__ < "2.5", reason="dynamo cannot trace os.environ")
@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
def test_compiling_gives_the_same_sums_and_gradients(backend):
    def call(*arguments):
        return recycled_sums(*arguments)

    torch.compiler.reset()
    compiled = torch.compile(call, backend=backend, fullgraph=True, dynamic=True)
    for case in (make_case(12, 15, offset=3), make_case(21, 30, offset=8)):
        assert_same(sums_and_gradients(case, compiled), sums_and_gradients(case))


def test_a_graph_of_the_gradient_is_right_when_fields_depend_on_each_other():
    case, (residual, _, _) = tracked(make_case(9, 9))
    case = case.with_history(gap=residual.sin(), difference=residual)
    loss = recycled_sums(*case)[0].square().sum()
    with_graph = torch.autograd.grad(loss, residual, create_graph=True)
    assert_same(with_graph, torch.autograd.grad(loss, residual))


@pytest.mark.parametrize("upstream", [torch.ones(4, 3), torch.ones(3, 3, dtype=torch.float64)])
def test_the_backward_op_checks_its_upstream(upstream):
    with pytest.raises(InputError, match="upstream must be float64 of shape"):
        BACKWARD(upstream, *flatten(make_case(4, 4)))
