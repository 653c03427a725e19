import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from torch_adrkte.exceptions import InputError
from torch_adrkte.simulate import DSprites


def draw(environment, n_rounds=300):
    return environment.draw(n_rounds, np.random.default_rng(0))


def centres(images):
    """Each image's centre of mass, as (column, row)."""
    profiles = np.stack([images.sum(1), images.sum(2)], axis=1).astype(float)
    return profiles @ np.arange(64) / profiles.sum(-1)


def test_the_heart_moves_six_steps_and_stops_at_the_edge():
    rounds = draw(DSprites(scenario="IV"))
    still, moved, steps = rounds.outcomes(0), rounds.outcomes(1), np.floor(32 * rounds.X)
    assert (still.shape, still.dtype) == ((300, 64, 64), np.float32)
    assert np.ptp(centres(still) - steps, axis=0).max() < 1e-9
    np.testing.assert_allclose(
        centres(moved) - centres(still), np.minimum(6, 31 - steps), atol=1e-9
    )
    assert set(moved.mean((1, 2))) == set(still.mean((1, 2))) == set(rounds.rewards.ravel())
    assert np.ptp(rounds.rewards) == 0


@pytest.mark.parametrize("shift", [(0.15, 0), (0.25, -0.25), (-0.25, 0.25)])
def test_an_unclamped_heart_moves_all_the_way_and_stays_in_the_frame(shift):
    rounds = draw(DSprites(scenario="IV", shift=shift, clamp=False))
    moved = rounds.outcomes(1)
    steps = np.floor(32 * (rounds.X + shift)) - np.floor(32 * rounds.X)
    np.testing.assert_allclose(centres(moved) - centres(rounds.outcomes(0)), steps, atol=1e-9)
    assert not moved[:, [0, -1]].any() and not moved[:, :, [0, -1]].any()


def test_the_texts_constants_add_noise_that_the_reward_includes():
    environment = DSprites.from_paper_text(scenario="IV")
    rounds, arms = draw(environment, 40), np.arange(40) % 2
    images = rounds.outcomes(arms)
    assert (environment.shift, images.dtype) == ((0.15, 0), np.float32)
    clean = draw(replace(environment, noise=0), 40).outcomes(arms)
    assert (images - clean).var() == pytest.approx(0.01, rel=0.02)
    np.testing.assert_allclose(images.mean((1, 2)), rounds.rewards[np.arange(40), arms], atol=1e-6)


def test_the_null_has_one_image_for_both_arms():
    rounds = draw(DSprites(), 20)
    np.testing.assert_array_equal(rounds.outcomes(0), rounds.outcomes(1))


class Unreadable:
    def __reduce__(self):
        return pytest.fail, ("the archive's metadata was unpickled",)


def archive_arrays(n_others):
    """The archive's layout, with one lit pixel for each heart and blank images for the rest."""
    hearts = [(0, 2, 0, 0, x, y) for x, y in np.ndindex(32, 32)]
    others = [(0, 1, 0, 0, 0, 0), (0, 2, 1, 0, 0, 0), (0, 2, 0, 1, 0, 0)] * n_others
    classes = np.array(others + hearts + others)
    images = np.zeros((len(classes), 64, 64), dtype=np.uint8)
    for row, (*_, x, y) in enumerate(hearts, start=len(others)):
        images[row, 16 + y, 16 + x] = 1
    return {"imgs": images, "latents_classes": classes, "metadata": np.array(Unreadable())}


def test_the_archive_is_streamed_and_never_unpickled(tmp_path):
    arrays, path = archive_arrays(5000), tmp_path / "dsprites.npz"
    np.savez_compressed(path, **arrays)
    tracemalloc.start()
    rounds = draw(DSprites(scenario="IV", path=path), 50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < arrays["imgs"].nbytes / 2
    steps = np.floor(32 * rounds.X)
    np.testing.assert_array_equal(centres(rounds.outcomes(0)), 16 + steps)
    np.testing.assert_array_equal(centres(rounds.outcomes(1)), 16 + np.minimum(steps + 6, 31))


@pytest.mark.parametrize(
    "damage",
    [
        lambda arrays: arrays.pop("imgs"),
        lambda arrays: arrays.update(imgs=arrays["imgs"][:, :32]),
        lambda arrays: arrays.update(latents_classes=arrays["latents_classes"][1:]),
        lambda arrays: arrays.update(latents_classes=arrays["metadata"]),
    ],
)
def test_another_archive_is_refused(tmp_path, damage):
    arrays = archive_arrays(0)
    damage(arrays)
    np.savez(tmp_path / "other.npz", **arrays)
    with pytest.raises(InputError, match="not the dSprites archive"):
        draw(DSprites(path=tmp_path / "other.npz"))
