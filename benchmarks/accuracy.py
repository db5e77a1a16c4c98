"""The downlink's error and overhead on multipath channels, beside the published method.

Both links are at 10 dB, with 1200 tones of 75 kHz and a pilot on every fourth. Figures are medians.
"""

import argparse
import os
import sys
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


def print_array(rays_file, antennas):
    link, channels = channels_of(rays_file, antennas)

    def loops(method, pilot_type, bits):
        options = {"method": method, "pilot_type": pilot_type, "feedback_bits": bits}

        def loop_of(user):
            return fddcsi.run_loop(link, *channels[user], SNR_DB, seed=user, **options)

        return fddcsi.sweep(loop_of, user=range(len(channels)))

    results = {case: loops(*case) for case in CASES}
    print(f"{antennas} antennas")
    for method in ("published", "enhanced"):
        result = results[method, 1, None]
        found = [each.paths for each in result.results]
        inferred = [fddcsi.infer_downlink(paths) for paths in found]
        unaided = fddcsi.nmse_db(inferred, [downlink for _, downlink in channels])
        print(
            f"  {method} estimator: {np.median([len(paths) for paths in found]):.0f} paths, "
            f"uplink fit {np.median(result['uplink_nmse_db']):.1f} dB, "
            f"downlink without feedback {np.median(unaided):.1f} dB"
        )
    print(
        "  method     type  budget  NMSE dB   90%  report B  announcement B  symbols  within 3 dB"
        "  station ms  user ms"
    )
    for (method, pilot_type, bits), result in results.items():
        median, worst_tenth = np.percentile(result["nmse_db"], [50, 90])
        trusted = abs(result["estimated_nmse_db"] - result["nmse_db"]) <= 3
        names = "report_bytes", "announcement_bytes", "symbols", "station_seconds", "user_seconds"
        report, announcement, symbols, station, user = (np.median(result[name]) for name in names)
        print(
            f"  {method:9}  {pilot_type:4}  {bits or '':6}  {median:7.1f} {worst_tenth:5.1f}  "
            f"{report:8.0f}  {announcement:14.0f}  {symbols:7.0f}  {trusted.mean():11.0%}  "
            f"{1e3 * station:10.2f}  {1e3 * user:7.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rays", nargs="?", help=RAYS_HELP)
    rays_file = parser.parse_args().rays
    for antennas in (4, 32):
        print_array(rays_file, antennas)


if __name__ == "__main__":
    main()
