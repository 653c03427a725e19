"""Images of every form, and the measures that need no model."""

import io
import weakref
from collections.abc import Sequence

import numpy as np
import pytest
import torch
from PIL import Image, ImageFilter
from sklearn.datasets import load_sample_image

from torch_adrkte import InputError, omnibus_kte
from torch_adrkte.encoders import Images, appearance, pictures

ENCODER = Images()
RGB = np.random.default_rng(0).integers(256, size=(20, 28, 3), dtype=np.uint8)
GREY = RGB[..., 0]


def assert_alike(first, second):
    torch.testing.assert_close(*ENCODER([first, second]), atol=1e-3, rtol=0)


def saved(image, path, **options):
    image.save(path, **options)
    return path


def measure(name, images):
    return ENCODER(images)[:, ENCODER.columns.index(name)]


@pytest.mark.parametrize(
    "form",
    [
        Image.fromarray,
        lambda x: Image.fromarray(x).convert("RGBA"),
        lambda x: x / 255,
        lambda x: x.astype(np.int64),
        lambda x: x.astype(np.uint16) * 257,
        lambda x: torch.from_numpy(x),
        lambda x: torch.from_numpy(x).permute(2, 0, 1),
        lambda x: (torch.from_numpy(x).permute(2, 0, 1) / 255).requires_grad_(),
    ],
)
def test_every_form_of_one_image_gives_its_row(form):
    assert_alike(form(RGB), RGB)


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [("RGB", "bmp"), ("RGB", "webp"), ("L", "jpg"), ("1", "png"), ("P", "gif"), ("CMYK", "tif")],
)
def test_a_file_is_read_as_it_looks(tmp_path, mode, suffix):
    path = saved(Image.fromarray(RGB).convert(mode), tmp_path / f"image.{suffix}")
    with Image.open(path) as image:
        assert image.mode == mode
        assert_alike(path, np.array(image.convert("RGB")))


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_sixteen_bits_are_scaled_and_not_clipped(tmp_path, suffix):
    deep = Image.fromarray(GREY.astype(np.uint16) * 257)
    assert_alike(saved(deep, tmp_path / f"deep.{suffix}"), GREY)


def test_what_is_transparent_shows_grey(tmp_path):
    is_clear = GREY > 128
    rgba = np.dstack([RGB, np.where(is_clear, 0, 255).astype(np.uint8)])
    expected = np.where(is_clear[..., None], np.uint8(128), RGB)
    assert_alike(rgba, expected)
    assert_alike(saved(Image.fromarray(rgba), tmp_path / "alpha.png"), expected)
    palette = Image.fromarray(is_clear.astype(np.uint8))
    palette.putpalette([255, 0, 0, 0, 0, 255])
    keyed = saved(palette, tmp_path / "keyed.png", transparency=1)
    assert_alike(keyed, np.where(is_clear[..., None], 128, [255, 0, 0]))


def test_a_photograph_is_turned_upright(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    assert_alike(saved(Image.fromarray(np.rot90(RGB)), tmp_path / "side.png", exif=exif), RGB)


def test_a_row_does_not_depend_on_its_batch():
    rng = np.random.default_rng(1)
    sizes = [(1, 1), (1, 700), (600, 5), (17, 17), (17, 17), (64, 48), (530, 520)]
    images = [RGB, np.zeros((9, 9)), *(rng.random(size) for size in sizes)]
    together = ENCODER(images)
    assert together.shape == (len(images), 32) and together.isfinite().all()
    assert torch.equal(together, Images(batch_size=1)(images))
    assert torch.equal(together.flip(0), Images(batch_size=4)(images[::-1]))


def test_a_large_image_is_averaged_in_bands(monkeypatch):
    whole = ENCODER([RGB])
    monkeypatch.setattr(appearance, "BAND_PIXELS", 100)
    assert torch.equal(ENCODER([RGB]), whole)


def test_only_a_batch_is_held(monkeypatch):
    alive, peaks, prepare = [], [], appearance.Appearance.prepare

    def watched(self, pixels):
        glimpse = prepare(self, pixels)
        alive.append(weakref.ref(glimpse.window))
        peaks.append(sum(each() is not None for each in alive))
        return glimpse

    class Lazy(Sequence):
        def __len__(self):
            return 20

        def __getitem__(self, row):
            assert row == len(alive)
            return RGB

    encoder = Images(batch_size=4)
    monkeypatch.setattr(appearance.Appearance, "prepare", watched)
    encoder(Lazy())
    assert len(peaks) == 20 and max(peaks) == 4


def compressed(image):
    image.save(file := io.BytesIO(), "JPEG", quality=10)
    return Image.open(file)


def noisy(image):
    return np.asarray(image) / 255 + np.random.default_rng(0).normal(0, 0.03, (64, 64, 3))


@pytest.mark.parametrize(
    ("edit", "name", "sign"),
    [
        (compressed, "blockiness", 1),
        (lambda image: image.filter(ImageFilter.GaussianBlur(1)), "sharpness", -1),
        (noisy, "noise", 1),
        (lambda image: image.convert("L"), "colourfulness", -1),
    ],
)
def test_a_measure_moves_as_its_name_says(edit, name, sign):
    photo = load_sample_image("china.jpg")
    patches = [Image.fromarray(photo[203:267, left : left + 64]) for left in range(3, 570, 60)]
    assert (sign * (measure(name, [*map(edit, patches)]) - measure(name, patches)) > 0).all()


@pytest.mark.parametrize("colour", [0, 1])
def test_the_subject_is_followed_whether_dark_or_light(colour):
    image = np.full((32, 32), 1.0 - colour)
    image[2:8, 22:28] = colour
    assert measure("rightward position of the subject", [image]) > 0.2
    assert measure("downward position of the subject", [image]) < -0.2


def truncate(path):
    path.write_bytes(path.read_bytes()[:300])


def animate(path):
    Image.fromarray(RGB).save(path, save_all=True, append_images=[Image.fromarray(~RGB)])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.unlink() or path.mkdir(), "is a folder"),
        (lambda path: path.write_bytes(b""), "is damaged"),
        (lambda path: Image.fromarray(RGB).save(path, "EPS"), "none of the formats"),
        (truncate, "cannot be read"),
        (animate, "several frames"),
        (lambda path: Image.new("1", (8000, 7000)).save(path), "8,000 x 7,000 .* 50 megapixels"),
    ],
)
def test_a_bad_file_is_named_with_its_row(tmp_path, damage, cause):
    good, bad = (saved(Image.fromarray(RGB), tmp_path / name) for name in ("good.png", "bad.png"))
    damage(bad)
    paths = [good] * 13 + [bad] + [good] * 26
    with pytest.raises(InputError, match=rf"row 13\b.*bad\.png.*{cause}"):
        Images(batch_size=4)(paths)
    with pytest.raises(InputError, match=rf"^Y .*row 13\b.*{cause}"):
        omnibus_kte(paths, None, np.arange(40) % 2, 0.5, outcome_encoder=ENCODER, batch_size=8)


def test_an_oversized_file_is_not_decoded(tmp_path, monkeypatch):
    path = saved(Image.fromarray(RGB), tmp_path / "large.png")
    truncate(path)
    monkeypatch.setattr(pictures, "MOST_PIXELS", 100)
    with pytest.raises(InputError, match="past the limit"):
        ENCODER([path])


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        (None, "is not an image"),
        (np.zeros(9), "is not an image"),
        (np.zeros((8, 8, 8)), "is not an image"),
        (np.zeros((0, 8)), "no pixels"),
        (RGB.astype(float), "floats from 0 to 255"),
        (RGB.astype(int) - 1, "integers from -1"),
        (np.full((8, 8), np.nan), "NaN"),
        (np.ma.masked_greater(GREY, 9), "masked"),
    ],
)
def test_bad_pixels_are_refused_with_their_row(item, cause):
    with pytest.raises(InputError, match=rf"row 1\b.*{cause}"):
        ENCODER([RGB, item])


@pytest.mark.parametrize("items", ["a.png", {"a.png"}, {"a.png": 1}, iter([RGB])])
def test_only_a_sequence_is_taken(items):
    with pytest.raises(InputError, match="takes a sequence of images"):
        ENCODER(items)
