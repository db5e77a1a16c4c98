"""The error of CSI at the moment that it is used, for one user who stands or walks.

400 tones of 60 kHz at 3.5 and 3.8 GHz, 10 dB of SNR, a sounding every 5 ms, and CSI used a period
after its pilots. Bytes count the announcement and the report. Figures are medians over the second
half of each run. The published method is given the best split of the loop's bytes, and also all
that it wants; it cannot predict, so its CSI is held.
"""

import argparse
import itertools
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import fddcsi

SNR_DB, PERIOD, SOUNDINGS = 10, 5e-3, 60
SPLITS = list(itertools.product((1, 2, 3, 4, 6), (16, 32, 64)))  # paths, feedback bits


def loop_rows(link: fddcsi.Link, scene: object, seeds: range) -> dict[str, tuple[float, ...]]:
    runs = [fddcsi.run_stream(link, scene, SOUNDINGS, SNR_DB, seed=seed) for seed in seeds]

    def late(*names: str) -> np.ndarray:
        return sum(
            np.array([getattr(run, name)[SOUNDINGS // 2 :] for run in runs]) for name in names
        )

    size = late("announcement_bytes", "report_bytes").mean()
    cost = size, late("pilots").mean(), np.median(late("station_seconds", "user_seconds"))
    return {
        "loop, predicted": (np.median(late("nmse_at_use_db")), *cost),
        "loop, held": (np.median(late("held_nmse_db")), *cost),
    }


def published_row(link: fddcsi.Link, channels: list, **options: int) -> tuple[float, ...]:
    rows = []
    for seed, (uplink, downlink, later) in enumerate(channels):
        shot = fddcsi.run_loop(
            link, uplink, downlink, SNR_DB, method="published", seed=seed, **options
        )
        size, seconds = (
            shot.announcement_bytes + shot.report_bytes,
            shot.station_seconds + shot.user_seconds,
        )
        rows.append((fddcsi.aligned_nmse_db(shot.csi, later), size, shot.pilots, seconds))
    errors, sizes, pilots, seconds = np.transpose(rows)
    return np.median(errors), sizes.mean(), pilots.mean(), np.median(seconds)


def measure(link: fddcsi.Link, scene: object, seeds: range) -> dict[str, tuple[float, ...]]:
    rows, channels = loop_rows(link, scene, seeds), []
    for seed, sounding in itertools.product(seeds, (SOUNDINGS // 2, SOUNDINGS - 1)):
        lags = 0, link.turnaround, link.turnaround + PERIOD
        now, pilots, use = (scene.at(link, seed, sounding * PERIOD + lag) for lag in lags)
        channels.append(
            (now.uplink_channel(link), pilots.downlink_channel(link), use.downlink_channel(link))
        )
    splits = [
        published_row(link, channels, max_paths=paths, feedback_bits=bits) for paths, bits in SPLITS
    ]
    allowed = max(rows["loop, held"][1], min(row[1] for row in splits))
    rows["published, equal bytes"] = min(row for row in splits if row[1] <= allowed)
    rows["published, no budget"] = published_row(link, channels)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rays", nargs="?", help="a file for RayScene (default: six paths)")
    parser.add_argument("--clusters", action="store_true", help="six clusters of eight rays")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--speeds", type=float, nargs="+", default=[0, 3], metavar="M/S")
    arguments = parser.parse_args()
    print("antennas  m/s  method                  NMSE at use dB  bytes  pilots  CPU ms")
    for antennas, speed in itertools.product((4, 32), arguments.speeds):
        link = fddcsi.Link(
            antennas=antennas,
            subcarriers=400,
            subcarrier_spacing=60e3,
            uplink_carrier=3.5e9,
            downlink_carrier=3.8e9,
            sounding_period=PERIOD,
            turnaround=0.4 * PERIOD,
        )
        kind = fddcsi.ClusterScene if arguments.clusters else fddcsi.MovingScene
        scene = (
            fddcsi.RayScene(arguments.rays, speed=speed) if arguments.rays else kind(speed=speed)
        )
        rows = measure(link, scene, range(arguments.seeds))
        for name, (error, size, pilots, seconds) in rows.items():
            cost = f"{size:6.0f} {pilots:7.0f} {seconds * 1e3:7.2f}"
            print(f"{antennas:8} {speed:4g}  {name:23} {error:14.1f} {cost}")


if __name__ == "__main__":
    main()
