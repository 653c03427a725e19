"""A user's program: multiply through KeOps, check against dense, and print nothing."""

import os
import sys

import torch

from torch_adrkte.backends import available_backends, choose_backend
from torch_adrkte.kernels import Gaussian

assert "keops" in available_backends()
assert not {"pykeops", "keopscore"} & set(sys.modules), "KeOps was imported before it was needed"
cache_variable = os.environ["KEOPS_CACHE_FOLDER"]

for scale, rows, columns, dtype in [
    (1.0, 5, (), torch.float64),
    (0.3, 8, (3,), torch.float32),
    (torch.tensor(2.0), 9, (50,), torch.float64),
    ([1.0, 2.0], 4, (2,), torch.float64),
]:
    kernel = Gaussian(scale)
    x = torch.arange(2 * rows, dtype=dtype).reshape(rows, 2).sin()
    v = torch.ones(rows, *columns, dtype=torch.float64).cumsum(0)
    backend = choose_backend(
        "keops", kernel=kernel, rows=rows, columns=rows, device="cpu", memory_budget=0
    )
    torch.testing.assert_close(
        backend.matvec(kernel, x, x, v), kernel(x, x) @ v, rtol=1e-4, atol=1e-4
    )

assert "pykeops" in sys.modules
assert os.environ["KEOPS_CACHE_FOLDER"] == cache_variable
