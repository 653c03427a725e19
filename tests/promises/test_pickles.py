"""What a release pickled or saved with torch still loads, and gives the release's numbers."""

import io
import pickle
import zipfile
from importlib.util import find_spec

import pandas as pd
import pytest
import torch

from tests.promises.pickles import ARCHIVE, LOG, UNTRAINED, read_module, read_policy, read_result
from tests.promises.readings import assert_reads_as
from tests.promises.records import files_of, for_each

pytestmark = pytest.mark.filterwarnings("ignore::torch_adrkte.ExperimentWarning")


def stored(version, name):
    with zipfile.ZipFile(files_of("pickles", version) / ARCHIVE) as archive:
        return io.BytesIO(archive.read(name))


def unpickled(version, name):
    content = stored(version, f"{name}.pickle")
    if b"numpy._core" in content.getvalue() and not find_spec("numpy._core"):
        pytest.skip("NumPy 2 wrote these arrays, and this NumPy cannot read them")
    return pickle.load(content)


def log_of(version):
    return pd.read_csv(files_of("pickles", version) / LOG)


@for_each("pickles", "modules")
def test_a_pickled_module(version, name, released):
    module = unpickled(version, name)
    assert repr(module)
    assert_reads_as(read_module(module, log_of(version)), released)


@for_each("pickles", "modules")
def test_a_module_that_torch_saved(version, name, released):
    module = torch.load(stored(version, f"{name}.pt"), weights_only=False)
    assert_reads_as(read_module(module, log_of(version)), released)


@for_each("pickles", "modules")
def test_a_state_dict(version, name, released):
    module = UNTRAINED[name]()
    module.load_state_dict(torch.load(stored(version, f"{name}.state_dict.pt"), weights_only=True))
    assert_reads_as(read_module(module, log_of(version)), released)


@for_each("pickles", "policies")
def test_a_pickled_policy(version, name, released):
    policy = unpickled(version, name)
    assert_reads_as(read_policy(policy, log_of(version)), released)


@for_each("pickles", "results")
def test_a_pickled_result(version, name, released):
    result = unpickled(version, name)
    assert_reads_as(read_result(result, log_of(version)), released)
