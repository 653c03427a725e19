"""Outcomes that are images: a heart whose position the treatment moves."""

import os
import zipfile
import zlib
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np
from numpy.lib import format as npy
from numpy.lib.stride_tricks import sliding_window_view

from torch_adrkte.checks import check_choice, check_number
from torch_adrkte.exceptions import InputError
from torch_adrkte.simulate.protocols import Rounds

SIDE = 64
N_POSITIONS = 32
MARGIN = (SIDE - N_POSITIONS) // 2
HEART_SIDE = 12
# The longest shift that keeps an unclamped heart in the frame.
LONGEST_SHIFT = 0.25
# The archive's classes of shape, scale and orientation for its smallest unrotated heart.
SMALLEST_HEART = (2, 0, 0)
SOURCE = "Give the path of dsprites_ndarray_co1sh3sc6or40x32y32_64x64.npz, or no path."


@dataclass(frozen=True, kw_only=True)
class DSprites:
    """A 64 x 64 image of a heart placed by ``X ~ Uniform([0, 1]^2)``; arm 1 may move it.

    The unit square covers a grid of 32 x 32 positions, a pixel apart. An agent's reward is the
    mean pixel, which moving the built-in heart leaves exactly as it was. The defaults are the
    constants of the authors' code; :meth:`from_paper_text` has those of their text.

    Parameters
    ----------
    scenario : {"I", "IV"}
        In I the arms are alike. In IV arm 1 adds ``shift`` to the position.
    shift : pair of float
        Rightward and downward, in the units of ``X``.
    clamp : bool
        Whether a heart stops at the grid's edge. If not, shifts are at most 0.25, so that it
        stays in the frame.
    noise : float
        Standard deviation of the Gaussian noise on each pixel.
    path : path-like, optional
        The dSprites archive, to use its smallest heart in place of the built-in one. Each process
        reads the 1,024 images it needs once, and nothing in the archive is unpickled.
    """

    scenario: str = "I"
    shift: tuple[float, float] = (6 / N_POSITIONS, 6 / N_POSITIONS)
    clamp: bool = True
    noise: float = 0.0
    path: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        check_choice(self.scenario, "scenario", ("I", "IV"))
        check_number(self.noise, "noise", 0)
        if np.shape(self.shift) != (2,):
            raise InputError(f"shift is {self.shift!r}. Give a pair: rightward and downward.")
        longest = 1 if self.clamp else LONGEST_SHIFT
        for axis, step in enumerate(self.shift):
            check_number(step, f"shift[{axis}]", -longest, longest)
        object.__setattr__(self, "shift", tuple(map(float, self.shift)))
        if self.path is not None:
            object.__setattr__(self, "path", os.path.abspath(os.path.expanduser(self.path)))

    @classmethod
    def from_paper_text(
        cls, *, scenario: str = "I", path: str | os.PathLike[str] | None = None
    ) -> "DSprites":
        """The heart moves 0.15 to the right, and pixels get noise of variance 0.01."""
        return cls(scenario=scenario, shift=(0.15, 0.0), clamp=False, noise=0.1, path=path)

    def draw(self, n_rounds: int, rng: np.random.Generator) -> Rounds:
        """Draw the contexts and both arms' rewards. Images are rendered when asked for."""
        sprites, brightness = _built_in() if self.path is None else _from_archive(self.path)
        X = rng.random((n_rounds, 2))
        moved = X + self.shift if self.scenario == "IV" else X
        positions = np.floor(np.stack([X, moved], axis=1) * N_POSITIONS).astype(int)
        on_grid = positions.clip(0, N_POSITIONS - 1)
        overshoot = np.zeros_like(positions) if self.clamp else positions - on_grid
        rewards = brightness[on_grid[..., 0], on_grid[..., 1]]
        noise = None
        if self.noise:
            # Only one arm is ever seen in a round, so one field of noise serves both.
            noise = rng.standard_normal((n_rounds, SIDE, SIDE), dtype=np.float32)
            noise *= self.noise
            rewards += noise.mean(axis=(1, 2))[:, None]
        return Rounds(X, rewards, partial(_render, sprites, on_grid, overshoot, noise))


def _render(
    sprites: np.ndarray,
    on_grid: np.ndarray,
    overshoot: np.ndarray,
    noise: np.ndarray | None,
    arms: np.ndarray,
) -> np.ndarray:
    rounds = np.arange(len(arms))
    (x, y), beyond = on_grid[rounds, arms].T, overshoot[rounds, arms]
    images = sprites[x, y]
    for t in np.flatnonzero(beyond.any(axis=1)):
        images[t] = np.roll(images[t], beyond[t], axis=(1, 0))
    return images.astype(np.float32) if noise is None else images + noise


@cache
def _built_in() -> tuple[np.ndarray, np.ndarray]:
    """Sprites indexed by position, ``[x, y, row, column]``, and their mean pixels."""
    axis = (np.arange(HEART_SIDE) - (HEART_SIDE - 1) / 2) * 2.4 / HEART_SIDE
    right, up = axis[None, :], 0.125 - axis[:, None]
    heart = (right**2 + up**2 - 1) ** 3 <= right**2 * up**3
    # Every sprite is a window on one canvas: sliding the window back moves the heart on.
    before = MARGIN - HEART_SIDE // 2 + N_POSITIONS - 1
    after = SIDE + N_POSITIONS - 1 - HEART_SIDE - before
    canvas = np.pad(heart.astype(np.uint8), (before, after))
    sprites = sliding_window_view(canvas, (SIDE, SIDE))[::-1, ::-1].swapaxes(0, 1)
    return sprites, sprites.mean(axis=(2, 3))


def _from_archive(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    try:
        return _read_hearts(os.fspath(path), os.stat(path).st_mtime_ns)
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"path {path!r} is not the dSprites archive ({error}). {SOURCE}"
        ) from error


@lru_cache(maxsize=2)
def _read_hearts(path: str, modified: int) -> tuple[np.ndarray, np.ndarray]:
    """Stream past the 3 GB of other images. ``modified`` only keys the cache."""
    sprites = np.zeros((N_POSITIONS, N_POSITIONS, SIDE, SIDE), dtype=np.uint8)
    with zipfile.ZipFile(path) as archive:
        with archive.open("latents_classes.npy") as file:
            classes = npy.read_array(file, allow_pickle=False)
        if classes.shape[1:] != (6,) or classes.dtype.kind not in "iu":
            raise ValueError("latents_classes is not six columns of integers")
        rows = np.flatnonzero((classes[:, 1:4] == SMALLEST_HEART).all(axis=1))
        if sorted(map(tuple, classes[rows, 4:].tolist())) != list(np.ndindex(sprites.shape[:2])):
            raise ValueError("the smallest heart is not there once at each position")
        with archive.open("imgs.npy") as file:
            is_first_version = npy.read_magic(file) == (1, 0)
            read_header = (
                npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            )
            if read_header(file) != ((len(classes), SIDE, SIDE), False, np.uint8):
                raise ValueError("imgs is not one 64 x 64 image of bytes per row of latents")
            start = file.tell()
            for row in rows.tolist():
                file.seek(start + row * SIDE**2)
                pixels = np.frombuffer(file.read(SIDE**2), dtype=np.uint8)
                sprites[classes[row, 4], classes[row, 5]] = pixels.reshape(SIDE, SIDE)
    return sprites, sprites.mean(axis=(2, 3))
