"""Skip what needs a GPU, or a library that only some tests use, where that is missing."""

import pytest
import torch

from torch_adrkte.backends import available_backends


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA GPU")
    # A missing compiler fails these tests: only a KeOps that is not there at all excuses them.
    if item.get_closest_marker("keops") and is_missing(reason := available_backends()["keops"]):
        pytest.skip(reason)


def is_missing(reason):
    return "not installed" in reason or "Windows" in reason


class Module(pytest.Module):
    """Property tests need Hypothesis to be imported at all."""

    def collect(self):
        if "from hypothesis import" in self.path.read_text(encoding="utf-8"):
            pytest.importorskip("hypothesis")
        return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)
