"""Fits the loop's allowance for the paths that neither end has found, and scores it on other scenes.

The error estimate is linear in the two constants `UNSEEN`, so three runs of each scene give it for
any pair. The fit is a quantile regression in decibels, which leans to the cautious side.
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

QUANTILE = 0.7  # of the errors that should lie below their estimates
SOUNDINGS, SCORED = 28, 8
ARRAYS, WAVELENGTHS_A_PERIOD, PILOT_TYPES = ("4", "16", "4x2x2"), (0, 0.3), (1, 2)


def run(seeds: range, unseen: tuple[float, float]) -> np.ndarray:
    """[error or estimate, still or moving, prediction] as shares of the channel."""
    listener.UNSEEN, rows = unseen, {speed: [] for speed in WAVELENGTHS_A_PERIOD}
    cases = itertools.product(seeds, ARRAYS, WAVELENGTHS_A_PERIOD, PILOT_TYPES)
    for number, (seed, array, speed, pilot_type) in enumerate(cases):
        link, rng = stream_link(array, subcarriers=256), np.random.default_rng([seed, number])
        count, span_db = rng.integers(6, 25), rng.uniform(30, 50)
        walk = Walk(link, [seed, number], speed_of(link, speed), count, 2, span_db, fading_db=5)
        result = fddcsi.run_stream(link, walk, SOUNDINGS, rng.uniform(5, 15), seed=seed, pilot_type=pilot_type)
        rows[speed].append([result.nmse_at_use_db[-SCORED:], result.estimated_nmse_db[-SCORED:]])
    return 10 ** (np.array([np.concatenate(each, axis=1) for each in rows.values()]).swapaxes(0, 1) / 10)


def fit(seeds: range) -> tuple[float, float]:
    (errors, base), (_, first), (_, second) = (run(seeds, each) for each in ((0, 0), (1, 0), (0, 1)))

    def loss(unseen: tuple[float, float]) -> float:
        estimate = base + unseen[0] * np.maximum(first - base, 0) + unseen[1] * np.maximum(second - base, 0)
        excess = np.log(errors / estimate)
        return np.mean(excess * (QUANTILE - (excess < 0)))

    return min(itertools.product(np.round(np.arange(0, 1.01, 0.05), 2).tolist(), repeat=2), key=loss)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="each gives twelve scenes")
    parser.add_argument("--fit", action="store_true", help="fit the constants, not just score them")
    arguments, in_use = parser.parse_args(), listener.UNSEEN
    if arguments.fit:
        print(f"fitted: UNSEEN = {fit(range(arguments.seeds))}; in use: {in_use}")
    errors, estimates = run(range(1000, 1000 + arguments.seeds), in_use)
    print("other scenes  median miss dB  over 3 dB optimistic")
    for name, excess in zip(("still", "moving"), 10 * np.log10(errors / estimates), strict=True):
        print(f"{name:12} {np.median(abs(excess)):15.1f} {np.mean(excess > 3):21.0%}")


if __name__ == "__main__":
    main()
