"""The paper's image experiment on raw pixels, with tiles and with KeOps.

    python examples/dsprites.py --figure hearts.png

Arm 1 moves a heart across a 64 x 64 image. The mean pixel stays as it was, so no test of it can
see the effect. KeOps compiles for some seconds on first use.
"""

import argparse
from collections.abc import Sequence

from matplotlib.figure import Figure

from torch_adrkte import adr_kte, plots
from torch_adrkte.simulate import DSprites, EpsilonGreedy, run


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--backends", nargs="+", default=["tiled", "keops"])
    parser.add_argument("--device", help="where to compute, such as cuda")
    parser.add_argument("--figure", help="where to save each arm's most typical images")
    options = parser.parse_args(arguments)

    log = run(DSprites(scenario="IV"), EpsilonGreedy(), options.rounds, rng=0)
    for backend in options.backends:
        result = adr_kte(log.Y, log.X, log.A, log.policy(), backend=backend, device=options.device)
        print(f"{result.backend}: statistic {result.statistic:.3f}, p = {result.pvalue:.2g}")

    if options.figure:
        figure = Figure()
        plots.typical_images(result, log.Y, ax=figure.subplots())
        figure.savefig(options.figure, bbox_inches="tight")


if __name__ == "__main__":
    main()
