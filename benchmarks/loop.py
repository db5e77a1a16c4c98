"""The computation of one whole loop, beside the NumPy reference's estimate of the paths alone.

A stream's loop is: follow the sounding, announce, fit the pilots, report, take the report in and
predict the channel of every tone and antenna. A user walks among six paths at 10 dB, and every
burst has a timing and phase of its own. The one-shot loop starts from nothing at each sounding.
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

SNR_DB = 10
SCENE = fddcsi.MovingScene(paths=6, speed=1)
SETTLING = 24  # soundings of each stream that are not timed: the prediction's window fills


def measure(link: fddcsi.Link, seed: int, soundings: int) -> dict[str, np.ndarray]:
    """For each kind of loop, rows of CPU seconds and NMSE. All are timed within a second or two."""
    paths = SCENE.at(link, seed, 0.0)
    uplink, downlink = paths.uplink_channel(link), paths.downlink_channel(link)
    noise = downlink_loop.gaussian(np.random.default_rng(seed), *uplink.shape)
    sounding = (downlink_loop.at_snr(uplink, SNR_DB) + noise).astype(np.complex64)
    start = time.thread_time()
    reference_nomp.estimate(link.uplink, sounding)
    rows = {"reference": np.array([[time.thread_time() - start, np.nan]])}
    for pilot_type in (1, 2):
        run = fddcsi.run_stream(link, SCENE, soundings, SNR_DB, seed=seed, pilot_type=pilot_type)
        seconds = run.station_seconds + run.user_seconds
        rows[f"stream, type {pilot_type}"] = np.column_stack([seconds, run.nmse_at_use_db])[
            SETTLING:
        ]
    shots = [fddcsi.run_loop(link, uplink, downlink, SNR_DB, seed=each) for each in range(5)]
    rows["one-shot, type 1"] = np.array(
        [[shot.station_seconds + shot.user_seconds, shot.nmse_db] for shot in shots]
    )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=7)
    parser.add_argument("--soundings", type=int, default=100, help="of each stream")
    arguments = parser.parse_args()
    print("size     loop              median ms  mean ms  99% ms  NMSE dB  reference ms  ratio")
    for antennas in (4, 32):
        link = make_link(subcarriers=1200, antennas=antennas, sounding_period=5e-3, turnaround=2e-3)
        runs = [measure(link, seed, arguments.soundings) for seed in range(arguments.scenes)]
        rows = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
        reference = np.median(rows.pop("reference")[:, 0])
        for name, (seconds, errors) in ((name, values.T) for name, values in rows.items()):
            median, slowest = np.percentile(seconds, [50, 99])
            print(
                f"1200×{antennas:<3} {name:17} {median * 1e3:9.2f} {seconds.mean() * 1e3:8.2f} "
                f"{slowest * 1e3:7.2f} {np.median(errors):8.1f} {reference * 1e3:13.0f} "
                f"{reference / median:6.0f}"
            )


if __name__ == "__main__":
    main()
