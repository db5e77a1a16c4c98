"""Fits the loop's allowance for paths that neither end has found, and scores it on other scenes.

The error estimate is linear in each pair of constants in `UNSEEN`, so three runs of each scene
give it for any pair. The fit is a quantile regression in decibels, on the cautious side.
"""

import argparse
import itertools
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

import numpy as np
from gnuradio import fddcsi
from gnuradio.fddcsi.loop import listener
from support.streams import Walk, speed_of, stream_link

# Of the errors that should lie below their estimates. A still user's error lasts, so a bad
# estimate of it does too.
QUANTILES = {"mean": 0.8, "burst": 0.65}
SOUNDINGS, SCORED = 32, 8
ARRAYS, PILOT_TYPES = ("4", "32", "4x2x2"), (1, 1, 2)
WAVELENGTHS_A_PERIOD = {"mean": 0, "burst": 0.3}


def run(seeds: range, kind: str, unseen: tuple[float, float]) -> np.ndarray:
    """[error or estimate, prediction], as shares of the channel."""
    listener.UNSEEN[kind], rows = unseen, []
    for number, (seed, array, pilot_type) in enumerate(
        itertools.product(seeds, ARRAYS, PILOT_TYPES)
    ):
        link, rng = stream_link(array, subcarriers=256), np.random.default_rng([seed, number])
        speed, count = speed_of(link, WAVELENGTHS_A_PERIOD[kind]), rng.integers(6, 40)
        walk = Walk(link, [seed, number], speed, count, 2, rng.uniform(35, 55), fading_db=5)
        snr_db = rng.uniform(0, 15) + 5 * (pilot_type == 2)
        result = fddcsi.run_stream(link, walk, SOUNDINGS, snr_db, seed=seed, pilot_type=pilot_type)
        rows.append([result.nmse_at_use_db[-SCORED:], result.estimated_nmse_db[-SCORED:]])
    return 10 ** (np.concatenate(rows, axis=1) / 10)


def fit(seeds: range, kind: str) -> tuple[float, float]:
    (errors, base), *others = (run(seeds, kind, each) for each in ((0, 0), (1, 0), (0, 1)))
    slopes = np.array([np.maximum(estimates - base, 0) for _, estimates in others])

    def loss(unseen: tuple[float, float]) -> float:
        excess = np.log(errors / (base + unseen @ slopes))
        return np.mean(excess * (QUANTILES[kind] - (excess < 0)))

    return min(itertools.product([tenths / 10 for tenths in range(31)], repeat=2), key=loss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="each gives nine scenes")
    parser.add_argument("--fit", action="store_true", help="fit the constants, and score those")
    arguments = parser.parse_args()
    print("users   UNSEEN      on other scenes: median miss dB  over 3 dB optimistic")
    for users, kind in ("still", "mean"), ("moving", "burst"):
        unseen = fit(range(arguments.seeds), kind) if arguments.fit else listener.UNSEEN[kind]
        errors, estimates = run(range(1000, 1000 + arguments.seeds), kind, unseen)
        excess = 10 * np.log10(errors / estimates)
        print(f"{users:7} {unseen!s:11} {np.median(abs(excess)):31.1f} {np.mean(excess > 3):21.0%}")


if __name__ == "__main__":
    main()
