"""The CPU time of the user's one-shot fit, from its pilots to its report, as channels grow rich.

Beside it is one NumPy least-squares solution for all the same terms, whose matrix is given: it has
no prior to learn, no clocks or paths to find and no report to code. There are 1200 tones at 10 dB.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from gnuradio import fddcsi
from support import downlink_loop as loop
from support.links import make_link

SNR_DB = 10
TERMS_PER_PATH, MOST_TERMS = 6, 288
SCENES = {
    "6 paths": loop.specular,
    "50 paths": partial(loop.specular, count=50),
    "30 clusters": partial(loop.clustered, count=30),
    "400 rays": loop.rich,
}


def least_seconds(job: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        start = time.thread_time()
        job()
        times.append(time.thread_time() - start)
    return min(times)


def print_row(
    name: str, link: fddcsi.Link, paths: fddcsi.Paths, truth: np.ndarray, pilot_type: int, runs: int
) -> None:
    rng = np.random.default_rng(1)
    plan = fddcsi.plan_pilots(link, paths, pilot_type)
    received = loop.pilots(plan, truth) + loop.gaussian(rng, len(plan.symbol))
    matrix = loop.gaussian(rng, len(received), min(TERMS_PER_PATH * len(plan.delay), MOST_TERMS))

    def solve() -> np.ndarray:
        adjoint = matrix.conj().T
        return np.linalg.solve(adjoint @ matrix, adjoint @ received)

    weights = least_seconds(
        lambda: fddcsi.PilotPlan.from_bytes(link, plan.to_bytes()).weights, runs
    )
    fit = least_seconds(lambda: fddcsi.estimate_gains(plan, received), runs)
    error = fddcsi.nmse_db(loop.feed_back(plan, received)[0], truth)
    print(
        f"{link.antennas:8}  {name:11}  {pilot_type:4}  {len(plan.delay):9}  {1e3 * weights:9.1f}  "
        f"{1e3 * fit:6.1f}  {error:7.1f}  {fit / least_seconds(solve, 2):10.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5, help="of which the fastest counts")
    runs = parser.parse_args().runs
    print("antennas  scene        type  announced  pilots ms  fit ms  NMSE dB  over NumPy")
    for antennas in (4, 32):
        link = make_link(antennas=antennas, subcarriers=1200)
        for name, scene in SCENES.items():
            rng = np.random.default_rng(0)
            uplink, truth = (loop.at_snr(channel, SNR_DB) for channel in scene(link, rng))
            paths = fddcsi.PathEstimator(link).estimate(uplink + loop.gaussian(rng, *uplink.shape))
            for pilot_type in (1, 2):
                print_row(name, link, paths, truth, pilot_type, runs)


if __name__ == "__main__":
    main()
