"""The downlink's error and overhead on multipath channels, beside the published method.

Both links are at 10 dB, with 1200 tones of 75 kHz and a pilot on every fourth. Figures are medians.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from gnuradio import fddcsi
from support import downlink_loop as loop
from support.links import make_link

SNR_DB = 10
SYNTHETIC_USERS = 40
CASES = [  # method, pilot type, feedback bits
    ("published", 1, None),
    ("published", 2, None),
    ("enhanced", 1, None),
    ("enhanced", 2, None),
    ("enhanced", 1, 128),
    ("enhanced", 1, 64),
]
RAYS_HELP = """an .npz file from a ray tracer. For each prefix ul_ and dl_ it holds delay_s,
sin_angle and gain, all [user, ray], and carrier_hz (default: synthetic clusters of rays)"""


def channels_of(rays_file, antennas):
    """The link, and each user's uplink and downlink."""
    size = {"antennas": antennas, "subcarriers": 1200}
    if rays_file is None:
        link, rng = make_link(**size), np.random.default_rng(0)
        return link, [loop.clustered(link, rng) for _ in range(SYNTHETIC_USERS)]
    rays = dict(np.load(rays_file))
    link = make_link(
        **size,
        uplink_carrier=float(rays["ul_carrier_hz"]),
        downlink_carrier=float(rays["dl_carrier_hz"]),
    )

    def responses(band, prefix):
        delay, sine, gain = (rays[prefix + name] for name in ("delay_s", "sin_angle", "gain"))
        users = zip(delay, np.arcsin(sine), gain, strict=True)
        return [fddcsi.channel_response(band, *user) for user in users]

    bands = responses(link.uplink, "ul_"), responses(link.downlink, "dl_")
    return link, list(zip(*bands, strict=True))


def estimate_all(link, soundings, method):
    """Each sounding's paths, and the median CPU milliseconds that they took."""
    estimator, found, times = fddcsi.PathEstimator(link, method=method), [], []
    for sounding in soundings:
        start = time.thread_time()
        found.append(estimator.estimate(sounding))
        times.append(time.thread_time() - start)
    return found, 1e3 * np.median(times)


def downlink_figures(link, paths, truth, rng, **options):
    plan = fddcsi.plan_pilots(link, paths, **options)
    received = loop.pilots(plan, truth) + loop.gaussian(rng, len(plan.symbol))
    csi, report = loop.feed_back(plan, received)
    error = fddcsi.nmse_db(csi, truth)
    sizes = len(report.to_bytes()), len(plan.to_bytes()), plan.symbols
    return error, *sizes, abs(csi.estimated_nmse_db - error) <= 3


def print_array(rays_file, antennas):
    link, channels = channels_of(rays_file, antennas)
    rng = np.random.default_rng(1)
    uplinks, downlinks = (
        [loop.at_snr(channel, SNR_DB) for channel in band] for band in zip(*channels, strict=True)
    )
    soundings = [(h + loop.gaussian(rng, *h.shape)).astype(np.complex64) for h in uplinks]
    print(f"{antennas} antennas")
    found = {}
    for method in ("published", "enhanced"):
        found[method], taken = estimate_all(link, soundings, method)
        fits = map(fddcsi.nmse_db, (paths.uplink_channel() for paths in found[method]), uplinks)
        inferred = map(fddcsi.nmse_db, map(fddcsi.infer_downlink, found[method]), downlinks)
        print(
            f"  {method} estimator: {np.median([len(paths) for paths in found[method]]):.0f} paths "
            f"in {taken:.2f} ms, uplink fit {np.median(list(fits)):.1f} dB, "
            f"downlink without feedback {np.median(list(inferred)):.1f} dB"
        )
    print(
        "  method     type  budget  NMSE dB   90%  report B  announcement B  symbols  within 3 dB"
    )
    for method, pilot_type, bits in CASES:
        options = {"method": method, "pilot_type": pilot_type, "feedback_bits": bits}
        rows = [
            downlink_figures(link, paths, truth, rng, **options)
            for paths, truth in zip(found[method], downlinks, strict=True)
        ]
        errors, *sizes, trusted = np.transpose(rows)
        median, worst_tenth = np.percentile(errors, [50, 90])
        report, announcement, symbols = np.median(sizes, axis=1)
        print(
            f"  {method:9}  {pilot_type:4}  {bits or '':6}  {median:7.1f} {worst_tenth:5.1f}  "
            f"{report:8.0f}  {announcement:14.0f}  {symbols:7.0f}  {trusted.mean():11.0%}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rays", nargs="?", help=RAYS_HELP)
    rays_file = parser.parse_args().rays
    for antennas in (4, 32):
        print_array(rays_file, antennas)


if __name__ == "__main__":
    main()
