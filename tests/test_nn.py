"""ADRKTE: its value, its gradients, and the habits of a torch module."""

import copy
import pickle

import pytest
import torch
from torch import nn
from torch.autograd import forward_ad, gradcheck, gradgradcheck
from torch.utils.data import TensorDataset

from torch_adrkte import ADRKTE, InputError, SupportError, adr_kte, online_kte, policies, simulate
from torch_adrkte.kernels import Custom, Gaussian, Laplacian, Matern, Precomputed

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.OverlapWarning")

PATHS = {"exact": {}, "low rank": {"approximation": "low_rank"}, "paper": {"preset": "paper"}}
each_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
KEOPS = pytest.param("keops", marks=[pytest.mark.slow, pytest.mark.keops])


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def make_log(n_rounds=40, n_arms=2):
    """Three-dimensional outcomes, the width that KeOps is compiled for elsewhere."""
    environment = simulate.Synthetic(scenario="II", effect=0.5, n_arms=n_arms)
    log = simulate.run(environment, simulate.EpsilonGreedy(floor=0.6), n_rounds, rng=0)
    Y = torch.from_numpy(log.Y)[:, None] + 0.3 * torch.randn(n_rounds, 3)
    return Y, *(torch.tensor(each) for each in (log.X[:, :2], log.A, log.pi_matrix()))


def tracked(*values):
    return [torch.as_tensor(each, dtype=torch.float64).clone().requires_grad_() for each in values]


def with_parameters(**options):
    return ADRKTE(
        outcome_kernel=Gaussian(nn.Parameter(torch.tensor(1.0))),
        context_kernel=Matern(nn.Parameter(torch.ones(2))),
        outcome_encoder=nn.Sequential(nn.Linear(3, 4), nn.Tanh()),
        context_encoder=nn.Sequential(nn.Linear(2, 2), nn.Tanh()),
        **options,
    )


def assert_useful(*gradients):
    for gradient in gradients:
        assert gradient.isfinite().all() and gradient.any()


@pytest.mark.parametrize(
    "options",
    [
        *PATHS.values(),
        {"arms": (0, 1), "n_pilot": 12, "ridge": 0.3, "clip": 0.5, "backend": "tiled"},
        {"preset": "paper", "split": "alternating"},
    ],
    ids=str,
)
def test_the_value_is_the_functions(options):
    log = make_log()
    statistic = ADRKTE(**options)(*tracked(*log[:2]), *log[2:])
    assert (statistic.shape, statistic.dtype) == ((), torch.float64)
    assert statistic.item() == pytest.approx(adr_kte(*log, **options).statistic, rel=1e-9)


@each_path
@pytest.mark.parametrize("backend", ["dense", "tiled", KEOPS])
def test_gradcheck_on_every_back_end(path, backend):
    Y, X, A, pi_matrix = make_log()

    def statistic(Y, X, on_Y, on_X):
        kernels = {"outcome_kernel": Gaussian(on_Y), "context_kernel": Laplacian(on_X)}
        return ADRKTE(backend=backend, **kernels, **path)(Y, X, A, pi_matrix)

    assert gradcheck(statistic, tracked(Y, X, 1.2, [2.0, 1.5]), fast_mode=True)


@pytest.mark.parametrize(
    "form", ["logged", "function", "three arms", "chosen", "torch twin", "recomputed tiles"]
)
def test_gradcheck_with_every_form_of_policy(form, monkeypatch):
    n_arms = 3 if form in ("three arms", "chosen") else 2
    Y, X, A, matrix = make_log(60, n_arms)
    pi_matrix, options = matrix, {}
    if form == "logged":
        pi_matrix = matrix.diagonal()
    elif form == "function":
        pi_matrix = policies.Function(lambda t, s: matrix[t][:, s])
    elif form == "chosen":
        pi_matrix = policies.Chosen(matrix[range(60), range(60), A])
    elif form == "torch twin":
        monkeypatch.setenv("ADRKTE_NO_NATIVE", "1")
    elif form == "recomputed tiles":
        options = {"backend": "tiled", "approximation": "low_rank", "memory_budget": 1000}
    module = ADRKTE(
        arms=(1, 0), outcome_kernel=Gaussian(1.0), context_kernel=Gaussian(2.0), **options
    )
    assert gradcheck(lambda Y, X: module(Y, X, A, pi_matrix), tracked(Y, X), fast_mode=True)


def test_gradcheck_on_a_long_log_where_landmarks_are_few():
    Y, X, A, pi_matrix = make_log(600)
    module = ADRKTE(outcome_kernel=Gaussian(2.0), context_kernel=Gaussian(2.0))
    assert gradcheck(lambda Y, X: module(Y, X, A, pi_matrix), tracked(Y, X), fast_mode=True)


@each_path
def test_second_derivatives(path):
    Y, X, A, pi_matrix = make_log()
    module = ADRKTE(outcome_kernel=Gaussian(1.0), context_kernel=Gaussian(1.0), **path)
    assert gradgradcheck(lambda Y, X: module(Y, X, A, pi_matrix), tracked(Y, X), fast_mode=True)


@each_path
def test_gradcheck_through_a_users_own_kernel(path):
    Y, X, A, pi_matrix = make_log()
    gaussian = Gaussian(1.0)
    for wrap in (lambda Y: Custom(gaussian), lambda Y: Precomputed(gaussian(Y, Y))):

        def statistic(Y, wrap=wrap):
            return ADRKTE(outcome_kernel=wrap(Y), **path)(Y, X, A, pi_matrix)

        assert gradcheck(statistic, tracked(Y), fast_mode=True)


def test_the_median_is_a_constant_to_the_gradient():
    Y, X, A, pi_matrix = make_log()
    (Y,) = tracked(Y[:, 0])
    median = adr_kte(Y, X, A, pi_matrix, outcome_kernel=Gaussian()).outcome_length_scale
    from_median, from_number = (
        torch.autograd.grad(ADRKTE(outcome_kernel=kernel)(Y, X, A, pi_matrix), Y)[0]
        for kernel in (Gaussian(), Gaussian(median))
    )
    assert_useful(from_median)
    torch.testing.assert_close(from_median, from_number)


@each_path
def test_gradients_reach_kernels_and_encoders_but_not_probabilities(path):
    Y, X, A, pi_matrix = make_log()
    Y, X, pi_matrix = tracked(Y, X, pi_matrix)
    module = with_parameters(**path)
    module(Y, X, A, pi_matrix).backward()
    assert len(list(module.parameters())) == 6
    assert_useful(Y.grad, X.grad, *(parameter.grad for parameter in module.parameters()))
    assert pi_matrix.grad is None


@each_path
@pytest.mark.parametrize("kernel", [Gaussian, Laplacian, Matern])
@pytest.mark.parametrize("width", [1, 3])
def test_gradients_are_finite_at_ties(path, kernel, width):
    Y, X, A, pi_matrix = make_log()
    Y, X = tracked(Y[:, :width] > 1, X > 0)
    ADRKTE(outcome_kernel=kernel(), context_kernel=kernel(), **path)(Y, X, A, pi_matrix).backward()
    assert_useful(Y.grad, X.grad)


@each_path
@pytest.mark.parametrize("n_constant", [20, 40], ids=["pilot", "all"])
def test_constant_outcomes_do_not_break_a_training_loop(path, n_constant):
    Y, X, A, pi_matrix = make_log()
    Y[:n_constant] = 1.0
    (Y,) = tracked(Y)
    statistic = ADRKTE(**path)(Y, X, A, pi_matrix)
    statistic.backward()
    assert statistic.isfinite() and Y.grad.isfinite().all()


def test_a_step_down_the_gradient_lowers_the_statistic():
    log, module = make_log(), with_parameters()
    before = module(*log)
    before.backward()
    torch.optim.SGD(module.parameters(), lr=1e-3).step()
    assert module(*log) < before


@each_path
@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_modes_without_gradients(path, mode):
    log, module = make_log(), with_parameters(**path)
    with mode():
        quiet = module(*log)
    assert not quiet.requires_grad
    # Nothing made in inference mode may be kept, or this backward pass would fail.
    statistic = module(*log)
    statistic.backward()
    torch.testing.assert_close(quiet, statistic.detach())


def test_state_dict_pickle_and_copy_keep_the_value():
    log, module, other = make_log(), with_parameters(), with_parameters()
    with torch.no_grad():
        module.outcome_kernel.length_scale *= 2
    assert other(*log) != module(*log)
    other.load_state_dict(module.state_dict())
    for twin in (other, pickle.loads(pickle.dumps(module)), copy.deepcopy(module)):
        assert twin(*log) == module(*log)


def test_calls_leave_no_state():
    log, module = make_log(), ADRKTE(outcome_kernel=Gaussian())
    first = module(*log)
    module(100 * log[0] ** 3, *log[1:])
    assert module(*log) == first and not module.state_dict()


@pytest.mark.parametrize("dtype", [torch.float64, torch.float16, torch.bfloat16], ids=str)
def test_to_moves_kernels_and_encoders(dtype):
    log, module = make_log(), with_parameters()
    expected = module(*log).item()
    statistic = module.to(dtype)(*log)
    statistic.backward()
    assert {parameter.grad.dtype for parameter in module.parameters()} == {dtype}
    assert statistic.item() == pytest.approx(expected, abs=0.1)


@each_path
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.uint8], ids=str)
@pytest.mark.parametrize("copies", [1, 50], ids=["narrow", "wide"])
def test_narrow_types_are_widened_before_any_arithmetic(path, dtype, copies):
    Y, X, A, pi_matrix = make_log()
    # Differences of these bytes would wrap around, and their squares overflow float16.
    Y, X = ((60 * each + 100).clamp(0, 255).to(dtype) for each in (Y.repeat(1, copies), X))
    statistic = ADRKTE(**path)(Y.requires_grad_(dtype.is_floating_point), X, A, pi_matrix)
    expected = ADRKTE(**path)(Y.double(), X.double(), A, pi_matrix)
    assert statistic.item() == pytest.approx(expected.item(), abs=1e-4)
    if dtype.is_floating_point:
        statistic.backward()
        assert_useful(Y.grad)


@each_path
def test_autocast_reaches_the_encoder_and_nothing_else(path):
    Y, X, A, pi_matrix = make_log()
    encoder = nn.Linear(3, 200)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        features = encoder(Y.float())
        statistic = ADRKTE(outcome_encoder=encoder, **path)(Y, X, A, pi_matrix)
    assert features.dtype == torch.bfloat16
    assert statistic == ADRKTE(**path)(features, X, A, pi_matrix)
    statistic.backward()
    assert_useful(encoder.weight.grad)


@pytest.mark.slow
@each_path
def test_compiling_keeps_the_value_and_the_gradients(path):
    torch.compiler.reset()
    log, module = make_log(), with_parameters(**path)

    def loss(*log):
        return 1 + module(*log).square()

    for function in (module, loss):
        values = [each(*log) for each in (function, torch.compile(function, backend="aot_eager"))]
        torch.testing.assert_close(*values)
        torch.testing.assert_close(
            *(torch.autograd.grad(v, [*module.parameters()]) for v in values)
        )


def test_an_encoder_follows_the_modules_mode():
    log, module = make_log(), ADRKTE(outcome_encoder=nn.Dropout())
    assert module(*log) != module(*log)
    assert module.eval()(*log) == ADRKTE()(*log)


def test_an_encoder_takes_arrays_data_sets_and_text():
    Y, *rest = make_log()
    encoder = nn.Linear(3, 2)
    expected = ADRKTE(outcome_encoder=encoder)(Y, *rest)
    for outcomes in (Y.numpy(), TensorDataset(Y)):
        assert ADRKTE(outcome_encoder=encoder)(outcomes, *rest) == expected
    by_name = ADRKTE(outcome_encoder=lambda names: encoder(Y[[int(n) for n in names]].float()))
    statistic = by_name([str(row) for row in range(len(Y))], *rest)
    assert statistic == expected and statistic.requires_grad


@pytest.mark.parametrize("function", [adr_kte, online_kte])
def test_the_functions_build_no_graph(function):
    Y, X, A, pi_matrix = make_log()
    parts, saved = dict(with_parameters().named_children()), []
    with torch.autograd.graph.saved_tensors_hooks(saved.append, lambda _: None):
        result = function(*tracked(Y, X), A, pi_matrix, **parts)
        values = result.witness(*tracked(Y))
    assert not saved and not result.scores.requires_grad and not values.requires_grad


def test_bad_options_fail_at_construction_and_bad_logs_at_the_call():
    for options in ({"preset": "fast"}, {"backend": "gpu"}, {"outcome_encoder": 3}, {"ridge": 0}):
        with pytest.raises(InputError, match=next(iter(options))):
            ADRKTE(**options)
    Y, X, A, pi_matrix = make_log()
    with pytest.raises(SupportError, match="never"):
        ADRKTE()(Y, X, A * 0, pi_matrix)
    Y[7] = torch.nan
    with pytest.raises(InputError, match="row 7"):
        with_parameters()(Y, X, A, pi_matrix)


def test_the_printout_shows_the_options_that_were_set():
    assert repr(ADRKTE()) == "ADRKTE()"
    assert repr(ADRKTE(arms=(2, 0), preset="paper")) == "ADRKTE(arms=(2, 0), preset='paper')"


@pytest.mark.parametrize("approximation", ["exact", "low_rank"])
def test_forward_derivatives_do_not_need_grad_mode(approximation):
    (Y, *rest), module = make_log(), ADRKTE(approximation=approximation)
    tangents = []
    for is_enabled in (True, False):
        with torch.set_grad_enabled(is_enabled), forward_ad.dual_level():
            statistic = module(forward_ad.make_dual(Y, Y.cos()), *rest)
            tangents.append(forward_ad.unpack_dual(statistic).tangent)
    torch.testing.assert_close(tangents[1], tangents[0])
    (gradient,) = torch.autograd.grad(module(Y.requires_grad_(), *rest), Y)
    torch.testing.assert_close(tangents[0], (gradient * Y.cos()).sum())
