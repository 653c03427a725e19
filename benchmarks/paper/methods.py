"""The tests of each experiment, with the constants of the authors' code or of their text."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from torch_adrkte import adr_kte, baselines, online_kte
from torch_adrkte.kernels import Gaussian

Tests = dict[str, Callable[..., Any]]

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


def mean_tests(**options: Any) -> Tests:
    return {
        CADR: partial(on_scalars, baselines.cadr, **options),
        AW_AIPW: partial(on_scalars, baselines.aw_aipw, **options),
    }


CODE_KERNELS = {"outcome_kernel": code_kernel(0.5), "context_kernel": code_kernel(1)}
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
UNDER_COMMITMENT: Tests = {
    DR_XKTE: partial(
        baselines.dr_xkte, outcome_kernel=code_kernel(1), context_kernel=code_kernel(1)
    ),
    **KERNEL_TESTS,
}
