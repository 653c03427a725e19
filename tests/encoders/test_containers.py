"""Whatever holds the images, a test and the module see each as the encoder alone would."""

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from torch.utils.data import DataLoader, Dataset

from torch_adrkte import ADRKTE, InputError, adr_kte, encoders, omnibus_kte

N = 24
A = np.arange(N) % 2


class Labelled(Dataset):
    def __init__(self, items):
        self.items = items

    def __len__(self):
        return len(self.items)

    def __getitem__(self, row):
        return self.items[row], 0


def images(kind):
    rng = np.random.default_rng(0)
    if kind == "16 bits":
        return rng.integers(2**16, size=(N, 8, 8), dtype=np.uint16)
    if kind == "sizes":
        return [rng.random((8 + row % 3, 9)) for row in range(N)]
    pixels = rng.integers(256, size=(N, 8, 8, 3), dtype=np.uint8)
    return [Image.fromarray(each).quantize(8) for each in pixels]


HOLDERS = {
    "itself": lambda items: items,
    "series": lambda items: pd.Series(list(items), dtype=object),
    "data set": Labelled,
    "loader": lambda items: DataLoader(Labelled(items), batch_size=7),
}


@pytest.mark.parametrize("kind", ["16 bits", "sizes", "palettes"])
@pytest.mark.parametrize("holder", HOLDERS)
def test_images_reach_the_encoder_as_they_are(kind, holder):
    encoder, held = encoders.Images(), HOLDERS[holder](images(kind))
    expected = pytest.approx(adr_kte(encoder(images(kind)), None, A, 0.5).statistic)
    assert adr_kte(held, None, A, 0.5, outcome_encoder=encoder).statistic == expected
    assert ADRKTE(outcome_encoder=encoder)(held, None, A, 0.5).item() == expected


def test_an_empty_batch_of_images_is_skipped():
    module = ADRKTE(outcome_encoder=encoders.Images(), skip_unusable=True)
    assert module([], None, [], 0.5, with_skipped=True)[1]


def test_a_loaders_batches_are_not_taken_for_images():
    with pytest.raises(InputError, match="not a DataLoader"):
        encoders.Images()(DataLoader(torch.rand(8, 9, 9), batch_size=4))


def test_a_result_names_the_measure_that_changed():
    arms = np.arange(100) % 2
    pixels = np.random.default_rng(0).random((100, 8, 8)) / 2 + 0.3 * arms[:, None, None]
    result = omnibus_kte(pixels, None, arms, 0.5, outcome_encoder=encoders.Images())
    assert "brightness" in result.description


def test_a_column_of_nested_lists_holds_images():
    pixels, encoder = np.random.default_rng(0).random((N, 8, 8)), encoders.Images()
    found = adr_kte(pd.Series(pixels.tolist()), None, A, 0.5, outcome_encoder=encoder)
    assert found.statistic == pytest.approx(adr_kte(encoder(pixels), None, A, 0.5).statistic)
