"""Order the tests, and skip those that need a GPU or an optional library where it is missing."""

from collections import Counter

import pytest
import torch

from torch_adrkte.backends.keops_runtime import obstacle


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA GPU")
    # A missing compiler fails these tests: only a KeOps, or an NVRTC, that is absent excuses them.
    if item.get_closest_marker("keops"):
        reason = obstacle(torch.device("cuda" if item.get_closest_marker("gpu") else "cpu")) or ""
        if any(words in reason for words in ("not installed", "Windows", "finds no CUDA")):
            pytest.skip(reason)


def pytest_collection_modifyitems(items):
    """Start with the files of slow tests, so that no worker is left with one at the end."""
    files = Counter(item.path for item in items)
    slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: -slow[item.path] / files[item.path])


class Module(pytest.Module):
    """Property tests need Hypothesis to be imported at all."""

    def collect(self):
        if "from hypothesis import" in self.path.read_text(encoding="utf-8"):
            pytest.importorskip("hypothesis")
        return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)
