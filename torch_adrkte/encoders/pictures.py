"""Read one image, from a file, a PIL image, an array or a tensor."""

import os
import stat
from typing import Any

import numpy as np
import torch
from PIL import Image, ImageOps
from torch import Tensor

from torch_adrkte.data.media import FORMATS
from torch_adrkte.exceptions import InputError
from torch_adrkte.text import listing, printable, quoted, shorten

MOST_PIXELS = 50_000_000
MOST_CHANNELS = 4
LARGEST_FLOAT = 4.0
"""Noise or standardizing takes floats a little past 0 and 1. Further out, the scale is another."""
BACKDROP = 128
"""What shows through transparency: a grey, so that both black and white drawings stay visible."""
_RESCALE = "Pass bytes, or floats from 0 (black) to 1 (white), with one scale for all images."


def open_picture(item: Any) -> Image.Image:
    """The image as it is to be shown: upright and RGB, with floats held to black and white."""
    pixels = read_pixels(item)
    if pixels.is_floating_point():
        pixels = (pixels.clamp(0, 1) * 255).round().to(torch.uint8)
    return Image.fromarray(pixels.permute(1, 2, 0).contiguous().numpy())


def read_pixels(item: Any) -> Tensor:
    """``(3, H, W)`` on the CPU: bytes, or floats in which 1 is white. It may be a view."""
    if isinstance(item, str | os.PathLike):
        return _from_file(os.fspath(item))
    if isinstance(item, Image.Image):
        return _decoded(item, "The image")
    if isinstance(item, Tensor | np.ndarray):
        return _from_numbers(item)
    raise InputError(
        f"{quoted(item)} is not an image. Give a file's path, a PIL image, an array or a tensor."
    )


def as_intensities(pixels: Tensor, dtype: torch.dtype) -> Tensor:
    """What :func:`read_pixels` gave, or a part of it, as floats in which 1 is white."""
    return pixels.to(dtype) if pixels.is_floating_point() else pixels.to(dtype) / 255


def _from_file(path: str) -> Tensor:
    called = f"The file '{shorten(path, 200)}'"
    try:
        # Opening a pipe or a device could wait for ever.
        is_regular = stat.S_ISREG(os.stat(path).st_mode)
    except FileNotFoundError as error:
        raise InputError(f"{called} does not exist. Correct the path, or restore it.") from error
    except (OSError, ValueError) as error:
        raise _broken(called, error) from error
    if not is_regular:
        raise InputError(f"{called} is a folder, a pipe or a device. Give an image file's path.")
    Image.init()
    try:
        with Image.open(path, formats=[each for each in FORMATS if each in Image.OPEN]) as image:
            _check_size(*image.size, called)
            # A camera's MPO is one photograph, followed by its previews.
            if image.format != "MPO" and getattr(image, "is_animated", False):
                raise InputError(f"{called} has several frames. Save the one to test by itself.")
            return _decoded(image, called)
    except InputError:
        raise
    except Image.DecompressionBombError as error:
        raise _too_large(called) from error
    except Image.UnidentifiedImageError as error:
        raise InputError(
            f"{called} is damaged, or in none of the formats {listing([*FORMATS])}. Replace or "
            "convert it."
        ) from error
    except Exception as error:
        raise _broken(called, error) from error


def _decoded(image: Image.Image, called: str) -> Tensor:
    _check_size(*image.size, called)
    try:
        image = ImageOps.exif_transpose(image) or image
        if image.mode[0] not in "IF":
            return torch.from_numpy(np.array(_flattened(image))).permute(2, 0, 1)
        values = np.array(image)
    # On damaged data, Pillow's decoders raise errors of a dozen kinds.
    except Exception as error:
        raise _broken(called, error) from error
    # Pillow's own conversion would turn all but the darkest 256 levels white. It reads some
    # 16-bit files as 32-bit.
    if image.mode == "I" and values.min() >= 0 and values.max() < 2**16:
        values = values.astype(np.uint16)
    return _from_numbers(values)


def _flattened(image: Image.Image) -> Image.Image:
    if not image.has_transparency_data:
        return image.convert("RGB")
    backdrop = Image.new("RGBA", image.size, (BACKDROP, BACKDROP, BACKDROP, 255))
    straight = image.convert("LA") if image.mode == "La" else image
    return Image.alpha_composite(backdrop, straight.convert("RGBA")).convert("RGB")


def _from_numbers(values: Tensor | np.ndarray) -> Tensor:
    shape = tuple(values.shape)
    if len(shape) not in (2, 3) or (len(shape) == 3 and min(shape[::2]) > MOST_CHANNELS):
        raise InputError(
            f"An array of shape {shape} is not an image. Give (H, W), (C, H, W) or (H, W, C), with "
            "1 to 4 channels."
        )
    if len(shape) == 2:
        values = values[None]
    # Where both ends could be channels, each library's custom decides.
    elif shape[2] <= MOST_CHANNELS and (shape[0] > MOST_CHANNELS or isinstance(values, np.ndarray)):
        values = values.swapaxes(0, 2).swapaxes(1, 2)
    _check_size(values.shape[2], values.shape[1] if len(values) else 0, "The image")
    pixels = _on_scale(values)
    if len(pixels) in (2, 4):
        colours, alpha = as_intensities(pixels, torch.float32).split(len(pixels) - 1)
        pixels = colours * alpha + BACKDROP / 255 * (1 - alpha)
    return pixels.expand(3, -1, -1)


def _on_scale(values: Tensor | np.ndarray) -> Tensor:
    """Bytes or floats. The type sets the scale: guessing it from values would undo a dark image."""
    if isinstance(values, Tensor):
        tensor = values.detach().cpu()
        values = (tensor.float() if tensor.is_floating_point() else tensor).numpy()
    kind = values.dtype.kind
    if kind not in "biuf" or np.ma.is_masked(values):
        raise InputError(f"The image holds masked values, or ones that are not real. {_RESCALE}")
    if kind == "u" and values.itemsize == 2:
        return torch.from_numpy(values.astype(np.float32) / np.float32(2**16 - 1))
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        raise InputError("The image holds NaN or infinity. Fill in those pixels.")
    floor, ceiling = (-LARGEST_FLOAT, LARGEST_FLOAT) if kind == "f" else (0, 255)
    if low < floor or high > ceiling:
        numbers = "floats" if kind == "f" else "integers"
        raise InputError(f"The image holds {numbers} from {low:g} to {high:g}. {_RESCALE}")
    return torch.from_numpy(np.array(values, np.uint8 if kind in "iu" else np.float32, order="C"))


def _check_size(width: int, height: int, called: str) -> None:
    if width * height == 0:
        raise InputError(f"{called} has no pixels. Give a blank image in its place.")
    if width * height > MOST_PIXELS:
        raise _too_large(f"{called}, of {width:,} x {height:,} pixels,")


def _too_large(called: str) -> InputError:
    return InputError(
        f"{called} is past the limit of {MOST_PIXELS // 10**6} megapixels. Scale all images down "
        "by one rule."
    )


def _broken(called: str, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return InputError(f"{called} cannot be read ({printable(reason)}). Replace it.")
