"""A CSV of paths to images: does a cheaper image model spoil some of its pictures?

    python examples/pictures.py

Patches of scikit-learn's two sample photographs stand for generated pictures. Model "cheap" saves
a third of them as coarse JPEGs. Nothing is downloaded. The photographs are by danielbuechele and
vultilion on Flickr, under the licence CC BY 2.0.
"""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image
from sklearn.datasets import load_sample_images

from torch_adrkte import cli
from torch_adrkte.simulate import Synthetic, Thompson, run

SIDE = 96
SPOILT = {"full": 0.0, "cheap": 1 / 3}


def simulate_log(n_rounds: int, folder: Path) -> pd.DataFrame:
    """Save a picture for each round of a bandit, whose reward does not depend on the picture."""
    log, rng = run(Synthetic(), Thompson(floor=0.2), n_rounds, rng=0), np.random.default_rng(1)
    photos, models = load_sample_images().images, np.array([*SPOILT])[log.A]
    paths = [f"images/{number}.jpg" for number in range(n_rounds)]
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for path, model in zip(paths, models, strict=True):
        photo = photos[rng.integers(len(photos))]
        top, left = (rng.integers(length - SIDE) for length in photo.shape[:2])
        picture = Image.fromarray(photo[top : top + SIDE, left : left + SIDE])
        picture.save(folder / path, quality=10 if rng.random() < SPOILT[model] else 95)
    return pd.DataFrame({"model": models, "p_cheap": log.propensity, "image": paths})


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=600)
    parser.add_argument("--folder", type=Path, default=Path("pictures"), help="where to write")
    options = parser.parse_args(arguments)

    frame = simulate_log(options.rounds, options.folder)
    frame.to_csv(log := options.folder / "log.csv", index=False)
    flags = "--outcome image --action model --control full --propensity p_cheap"
    command = ["test", str(log), *flags.split(), "--propensity-of", "cheap"]
    command += ["--report", str(options.folder / "report.html")]
    print(f"$ adr-kte {shlex.join(command)}\n")
    return cli.main(command)


if __name__ == "__main__":
    raise SystemExit(main())
