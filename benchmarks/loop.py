"""The computation of one whole loop, beside the NumPy reference's estimate of the paths alone.

The channel has six paths at 10 dB, and its user walks at 1 m/s. A stream's loop is: follow the
sounding, announce, fit the pilots, report, take the report in, and predict every tone and antenna.
Each burst has its own timing and phase. In a cold stream, making and scoring the channels between
the calls empties the processor's caches. The one-shot loop starts from nothing at each sounding.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

import numpy as np
from gnuradio import fddcsi
from support import downlink_loop, reference_nomp
from support.links import make_link
from support.physics import SPEED_OF_LIGHT
from support.streams import Air

SNR_DB, SPEED, PATHS = 10, 1.0, 6
SETTLING = 24  # soundings of each stream that are not timed: the prediction's window fills


class Scene:
    """The paths of `downlink_loop.specular`, each of which the user nears at its own rate."""

    def __init__(self, link: fddcsi.Link, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._delay = rng.uniform(0, link.subcarriers / 16, PATHS) * downlink_loop.cell(link)
        self._angle, power = rng.uniform(-1, 1, PATHS), 10 ** rng.uniform(-1.5, 0, PATHS)
        self._amplitude = np.sqrt(power / power.sum())
        self._nearing = SPEED * np.cos(rng.uniform(0, np.pi, PATHS)) / SPEED_OF_LIGHT

    def __call__(self, band: fddcsi.Band, time: float) -> np.ndarray:
        delay = self._delay - self._nearing * time
        gain = self._amplitude * np.exp(-2j * np.pi * band.carrier * delay)
        return fddcsi.channel_response(band, delay, self._angle, gain)


def warm_stream(link: fddcsi.Link, scene: Scene, soundings: int) -> np.ndarray:
    """`run_stream`, but with the channels made first and scored last."""
    air, period = Air(link, scene, SNR_DB), link.sounding_period
    times = (np.arange(soundings + 1) * period).tolist()
    uplinks = [air.sounding(now) for now in times]
    downlinks = [air.as_heard(now + link.turnaround).astype(np.complex64) for now in times]
    noise = air.noisy(np.zeros((soundings, 1 << 13)))
    station, user, seconds = fddcsi.StationLoop(link), fddcsi.UserLoop(link), []
    predictions = np.zeros((soundings, *link.downlink.shape), np.complex64)
    for number, now in enumerate(times[:-1]):
        start = time.thread_time()
        plan = station.plan(uplinks[number], time=now)
        announcement, planned = plan.to_bytes(), time.thread_time()
        received = np.einsum("pm,pm->p", downlinks[number][plan.subcarrier], plan.weights)
        received += noise[number, : len(received)]
        arrived = time.thread_time()
        station.take_report(user.answer(announcement, received))
        csi = station.predict(now + link.turnaround + period)
        seconds.append(time.thread_time() - arrived + planned - start)
        predictions[number] = csi
    errors = fddcsi.aligned_nmse_db(predictions, downlinks[1:])
    return np.column_stack([seconds, errors])[SETTLING:]


def measure(link: fddcsi.Link, seed: int, soundings: int) -> dict[str, np.ndarray]:
    """For each kind of loop, rows of CPU seconds and NMSE. All are timed within a second or two."""
    scene = Scene(link, seed)
    sounding = Air(link, scene, SNR_DB, seed).sounding(0.0) * 10 ** (SNR_DB / 20)
    start = time.thread_time()
    reference_nomp.estimate(link.uplink, sounding)
    reference = time.thread_time() - start
    warm = warm_stream(link, scene, soundings)
    cold = fddcsi.run_stream(link, scene, soundings, SNR_DB, seed=seed)
    pair = scene(link.uplink, 0), scene(link.downlink, 0)
    shots = [fddcsi.run_loop(link, *pair, SNR_DB, seed=each) for each in range(5)]
    return {
        "reference": np.array([[reference, np.nan]]),
        "stream": warm,
        "cold stream": np.c_[cold.station_seconds + cold.user_seconds, cold.nmse_at_use_db][
            SETTLING:
        ],
        "one-shot": np.array([[s.station_seconds + s.user_seconds, s.nmse_db] for s in shots]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=7)
    parser.add_argument("--soundings", type=int, default=100, help="of each stream")
    arguments = parser.parse_args()
    print("size     loop         median ms  mean ms  99% ms  NMSE dB  reference ms  ratio")
    for antennas in (4, 32):
        link = make_link(subcarriers=1200, antennas=antennas, sounding_period=5e-3, turnaround=2e-3)
        runs = [measure(link, seed, arguments.soundings) for seed in range(arguments.scenes)]
        rows = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
        reference = np.median(rows.pop("reference")[:, 0])
        for name, (seconds, errors) in ((name, values.T) for name, values in rows.items()):
            median, slowest = np.percentile(seconds, [50, 99])
            print(
                f"1200×{antennas:<3} {name:12} {median * 1e3:9.2f} {seconds.mean() * 1e3:8.2f} "
                f"{slowest * 1e3:7.2f} {np.median(errors):8.1f} {reference * 1e3:13.0f} "
                f"{reference / median:6.0f}"
            )


if __name__ == "__main__":
    main()
