"""The tests of each experiment, with the constants of the authors' code or of their text."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from torch_adrkte import adr_kte, baselines, online_kte
from torch_adrkte.kernels import Gaussian

Tests = dict[str, Callable[..., Any]]
Options = dict[str, Any]

PUBLISHED, DEFAULT, ONLINE = 'preset="paper"', "default", "online_kte"
CADR, AW_AIPW, DR_XKTE, KTE, KTE_UNBIASED = "CADR", "AW-AIPW", "DR-xKTE", "KTE", "KTE, unbiased"


def code_kernel(median_factor: float) -> Gaussian:
    """The authors' code has exp(-d^2 / l^2) where their text has exp(-d^2 / 2 l^2)."""
    return Gaussian(median_factor=median_factor / 2**0.5)


def on_scalars(
    test: Callable[..., Any], Y: np.ndarray, X: Any, A: Any, pi_matrix: Any, **options: Any
) -> Any:
    """Run a test of means, which sees an image as its mean pixel."""
    return test(Y.reshape(len(Y), -1).mean(axis=1), X, A, pi_matrix, **options)


def between_arms(
    test: Callable[..., Any], Y: np.ndarray, X: Any, A: np.ndarray, pi_matrix: Any, **options: Any
) -> Any:
    """Run a kernel test with the median taken over pairs of outcomes from different arms."""
    distances = np.abs(Y[A == 0, None] - Y[A == 1])
    kernel = code_kernel(0.5)
    # With an arm never drawn there is no such pair, and the test itself refuses the log.
    scaled = kernel.with_median(float(np.median(distances))) if distances.size else kernel
    return test(Y, X, A, pi_matrix, outcome_kernel=scaled, **options)


def kte_between_arms(
    Y: np.ndarray, X: Any, A: np.ndarray, pi_matrix: Any, *, rng: int, **options: Any
) -> Any:
    """A study seeds only those tests whose signature names ``rng``."""
    return between_arms(baselines.kte, Y, X, A, pi_matrix, rng=rng, **options)


def mean_tests(**options: Any) -> Tests:
    return {
        CADR: partial(on_scalars, baselines.cadr, **options),
        AW_AIPW: partial(on_scalars, baselines.aw_aipw, **options),
    }


CODE_KERNELS: Options = {"outcome_kernel": code_kernel(0.5), "context_kernel": code_kernel(1)}
OURS: Tests = {DEFAULT: adr_kte, ONLINE: online_kte}
KERNEL_TESTS: Tests = {PUBLISHED: partial(adr_kte, preset="paper", **CODE_KERNELS), **OURS}
AS_IN_CODE: Tests = KERNEL_TESTS | mean_tests(alternative="greater", context_kernel=code_kernel(1))
AS_IN_TEXT: Tests = {
    PUBLISHED: partial(adr_kte, preset="paper", split="alternating"),
    **OURS,
    **mean_tests(),
}

_KTE = partial(baselines.kte, n_resamples=100, outcome_kernel=code_kernel(0.5))
AGAINST_IID: Tests = {
    **KERNEL_TESTS,
    DR_XKTE: partial(baselines.dr_xkte, **CODE_KERNELS),
    KTE: partial(_KTE, normalization="counts"),
    KTE_UNBIASED: _KTE,
}
_NOTEBOOK_RIDGE: Options = {"ridge": 0.05, "context_kernel": code_kernel(1)}
AS_IN_NOTEBOOK: Tests = {
    PUBLISHED: partial(
        between_arms, adr_kte, preset="paper", split="alternating", **_NOTEBOOK_RIDGE
    ),
    **OURS,
    DR_XKTE: partial(between_arms, baselines.dr_xkte, **_NOTEBOOK_RIDGE),
    KTE: partial(kte_between_arms, n_resamples=100, normalization="counts"),
    KTE_UNBIASED: partial(kte_between_arms, n_resamples=100),
}
UNDER_COMMITMENT: Tests = {
    DR_XKTE: partial(
        baselines.dr_xkte, outcome_kernel=code_kernel(1), context_kernel=code_kernel(1)
    ),
    **KERNEL_TESTS,
}
