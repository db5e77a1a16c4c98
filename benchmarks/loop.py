"""The computation of one whole loop, beside the NumPy reference's estimate of the paths alone.

A loop is: estimate the paths, plan, announce, make the pilots at both ends, fit, report and
reconstruct. The channel has six paths at 10 dB, with new phases in the downlink.
"""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

import numpy as np
from gnuradio import fddcsi
from support import downlink_loop, reference_nomp
from support.links import make_link

SNR_DB = 10
SCENES = 20


class Figures(NamedTuple):
    median: float  # CPU seconds a loop
    percentile_99: float
    nmse_db: float  # the median


class Sounding(NamedTuple):
    uplink: np.ndarray  # with its noise
    downlink: np.ndarray
    noise: np.ndarray  # enough for any plan's pilots


def make_soundings(link: fddcsi.Link, count: int = SCENES, paths: int = 6) -> list[Sounding]:
    rng, soundings = np.random.default_rng(0), []
    for _ in range(count):
        channels = downlink_loop.specular(link, rng, paths)
        uplink, downlink = (downlink_loop.at_snr(channel, SNR_DB) for channel in channels)
        uplink = uplink + downlink_loop.gaussian(rng, *uplink.shape)
        noise = downlink_loop.gaussian(rng, 1 << 14)
        soundings.append(Sounding(*(x.astype(np.complex64) for x in (uplink, downlink, noise))))
    return soundings


def timed_loop(
    estimator: fddcsi.PathEstimator, link: fddcsi.Link, sounding: Sounding, pilot_type: int
) -> tuple[float, np.ndarray]:
    """The CPU time that both ends spend, and the reconstruction. The air's work is not timed."""
    start = time.thread_time()
    plan = fddcsi.plan_pilots(link, estimator.estimate(sounding.uplink), pilot_type)
    tones, weights, announcement = plan.subcarrier, plan.weights, plan.to_bytes()
    sent = time.thread_time()
    received = (sounding.downlink[tones] * weights).sum(1) + sounding.noise[: len(tones)]
    heard = time.thread_time()
    report = fddcsi.estimate_gains(fddcsi.PilotPlan.from_bytes(link, announcement), received)
    channel = fddcsi.reconstruct(plan, fddcsi.GainReport.from_bytes(plan, report.to_bytes()))
    return time.thread_time() - heard + sent - start, channel


def measure_loop(
    link: fddcsi.Link, soundings: list[Sounding], pilot_type: int, passes: int = 25
) -> Figures:
    estimator = fddcsi.PathEstimator(link)
    errors = [
        fddcsi.nmse_db(timed_loop(estimator, link, sounding, pilot_type)[1], sounding.downlink)
        for sounding in soundings
    ]
    times = [timed_loop(estimator, link, each, pilot_type)[0] for each in soundings * passes]
    return Figures(*np.percentile(times, [50, 99]), np.median(errors))


def measure_reference(link: fddcsi.Link, soundings: list[Sounding]) -> float:
    """The median CPU seconds of the reference's estimate."""
    times = []
    for sounding in soundings:
        start = time.thread_time()
        reference_nomp.estimate(link.uplink, sounding.uplink)
        times.append(time.thread_time() - start)
    return float(np.median(times))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=25, help=f"times through {SCENES} scenes")
    passes = parser.parse_args().passes
    print("size      pilots  median ms  99% ms  NMSE dB  reference ms  ratio")
    for antennas in (4, 32):
        link = make_link(subcarriers=1200, antennas=antennas)
        soundings = make_soundings(link)
        reference = measure_reference(link, soundings[:7])
        for pilot_type in (1, 2):
            median, slowest, error = measure_loop(link, soundings, pilot_type, passes)
            print(
                f"1200×{antennas:<4} type {pilot_type}  {median * 1e3:9.2f}  {slowest * 1e3:6.2f}  "
                f"{error:7.1f}  {reference * 1e3:12.0f}  {reference / median:5.0f}"
            )


if __name__ == "__main__":
    main()
