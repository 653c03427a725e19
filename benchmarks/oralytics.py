"""Level and power on a real log: Oralytics, with its actions drawn again.

Redrawing the actions from the logged probabilities makes the null true, while the people, their
recurrence, the drift and the outcomes' atoms stay real. Run as ``python -m benchmarks.oralytics
FILE``, with the pilot data of github.com/StatisticalReinforcementLearningLab/oralytics_pilot_data.
"""

import argparse
import math
from pathlib import Path

import numpy as np
import pandas as pd

from torch_adrkte import adr_kte, omnibus_kte, online_kte
from torch_adrkte.progress import track

PLANTED_SECONDS = 15


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--runs", type=int, default=1000)
    options = parser.parse_args()
    frame = pd.read_csv(options.file).sort_values("decision_time", kind="stable")
    outcomes, probabilities = frame.quality.to_numpy(), frame.prob.to_numpy()
    contexts = frame.filter(like="state_").to_numpy()
    draws = np.random.default_rng(0).random((options.runs, len(frame))) < probabilities
    for test in (adr_kte, online_kte, omnibus_kte):
        for shift in (0, PLANTED_SECONDS):
            # Only those who brushed at all are moved, so that the atom at zero stays.
            pvalues = [
                test(outcomes + shift * (A & (outcomes > 0)), contexts, A, probabilities).pvalue
                for A in track(draws if shift == 0 else draws[::5], test.__name__)
            ]
            rate = np.mean(np.array(pvalues) <= 0.05)
            error = math.sqrt(rate * (1 - rate) / len(pvalues))
            print(f"{test.__name__}, {shift} s added: {rate:.3f} ± {error:.3f} of {len(pvalues)}")


if __name__ == "__main__":
    main()
