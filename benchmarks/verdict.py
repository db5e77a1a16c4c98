"""How honest the one-shot loop's `estimated_nmse_db` and `model_mismatch` are.

Each sounding has a random array, band, SNR and pilot type. With --fit, the weights of the error
estimate in lib/downlink/verdict.cc are fitted instead, on other seeds than are scored.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from gnuradio import fddcsi
from scipy.optimize import minimize
from support import downlink_loop as loop
from support.links import make_link

ANTENNAS = (2, 4, 4, 8, 16, 32)
SUBCARRIERS = (200, 400, 400, 1200)
SNR_DB = (0, 22)
CALIBRATED = {
    "specular": loop.specular,
    "fading": loop.fading,
    "clustered": loop.clustered,
    "street": loop.street,
    "wide clusters": loop.wide_clusters,
}
FAULTY = {
    "chain phases": loop.uncalibrated(loop.fading),
    "transmit phases": loop.uncalibrated(loop.fading, "tx"),
    "another scene": lambda link, rng: (loop.specular(link, rng)[0], loop.specular(link, rng)[1]),
}
FITTING_SEED, SCORING_SEED = 1, 2
GOOD_DB, BAD_DB = -10, -5
OPTIMISM_COST = 1.5  # trusting bad CSI does more harm than doubting good CSI

Scene = Callable[[fddcsi.Link, np.random.Generator], list[np.ndarray]]
Sounding = tuple[fddcsi.PilotPlan, np.ndarray, np.ndarray]  # with the received pilots and the truth


def soundings(scene: Scene, count: int, seed: int, antennas: tuple[int, ...]) -> Iterator[Sounding]:
    """Both pilot types on each of `count` channels."""
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        link = make_link(antennas=rng.choice(antennas), subcarriers=rng.choice(SUBCARRIERS))
        snr_db = rng.uniform(*SNR_DB)
        uplink, truth = (loop.at_snr(channel, snr_db) for channel in scene(link, rng))
        paths = fddcsi.PathEstimator(link).estimate(uplink + loop.gaussian(rng, *uplink.shape))
        for pilot_type in (1, 2):
            plan = fddcsi.plan_pilots(link, paths, pilot_type)
            yield plan, loop.pilots(plan, truth) + loop.gaussian(rng, len(plan.symbol)), truth


def fit_weights(count: int) -> np.ndarray:
    """Minimises the miss in decibels, smoothed within 1 dB of zero."""
    rows = []
    for scene in CALIBRATED.values():
        for plan, received, truth in soundings(scene, count, FITTING_SEED, ANTENNAS):
            fit, channel = loop.unrounded_fit(plan, received)
            error = np.sum(abs(channel - truth) ** 2) / np.sum(abs(channel) ** 2)
            rows.append(np.array(fit.error_parts) / error)
    parts = np.array(rows)  # each over the true error

    def cost(log_weights: np.ndarray) -> float:
        miss_db = 10 * np.log10(parts @ np.append(np.exp(log_weights), 1))
        return np.mean(np.where(miss_db < 0, OPTIMISM_COST, 1) * (np.hypot(miss_db, 1) - 1))

    return np.exp(minimize(cost, np.full(parts.shape[1] - 1, -1.0)).x)


def print_row(name: str, scene: Scene, count: int, antennas: tuple[int, ...]) -> None:
    rows = []
    for plan, received, truth in soundings(scene, count, SCORING_SEED, antennas):
        csi, _ = loop.feed_back(plan, received)
        rows.append((fddcsi.nmse_db(csi, truth), csi.estimated_nmse_db, csi.model_mismatch))
    error, estimate, flagged = np.transpose(rows)
    good, bad = flagged[error < GOOD_DB], flagged[error > BAD_DB]
    print(
        f"{name:16} {np.median(error):7.1f}  {np.mean(error - estimate > 3):10.0%}  "
        f"{np.mean(estimate - error > 3):11.0%}  {good.sum():7.0f} of {len(good):<4} "
        f"{bad.sum():6.0f} of {len(bad)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true", help="print the error estimate's weights")
    parser.add_argument("--channels", type=int, default=150, help="of each scene")
    options = parser.parse_args()
    if options.fit:
        print(", ".join(f"{weight:.2f}" for weight in fit_weights(options.channels)))
        return
    print(f"Misses are over 3 dB. Good CSI is below {GOOD_DB} dB, and bad CSI above {BAD_DB} dB.")
    print("scene            NMSE dB  optimistic  pessimistic  good and flagged  bad and flagged")
    for name, scene in CALIBRATED.items():
        print_row(name, scene, options.channels, ANTENNAS)
    for name, scene in FAULTY.items():  # two antennas cannot show their chains
        print_row(name, scene, -(-options.channels // 3), ANTENNAS[1:])


if __name__ == "__main__":
    main()
