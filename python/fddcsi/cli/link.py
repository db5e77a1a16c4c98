"""Print a starter link file, or check one and show what it asks of the radios.

Start with `fddcsi link --new n310 > link.toml`. No radio is opened.
"""

import argparse

import numpy as np

from ..config.link_file import LinkFile, load_link_file
from ..config.presets import PRESETS, preset_text
from ..config.settings import RadioSettings, megahertz


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("link", nargs="?", metavar="LINK", help="the link file or preset to check")
    what.add_argument(
        "--new", type=str.lower, choices=PRESETS, help="print the starter file for this USRP"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.new:
        print(preset_text(arguments.new), end="")
    else:
        print("\n".join(_describe(load_link_file(arguments.link))))
    return 0


def _describe(setup: LinkFile) -> list[str]:
    link, loop, feedback = setup.link.on_air(), setup.loop, setup.feedback
    bands = [
        f"{name:9} {megahertz(band.carrier)}, {np.count_nonzero(band.mask)} of {band.subcarriers} "
        f"tones in use, {megahertz(band.subcarriers * band.subcarrier_spacing)} wide"
        for name, band in (("uplink", link.uplink), ("downlink", link.downlink))
    ]
    budget = f"{loop.feedback_bits} bits a report" if loop.feedback_bits else "no bit budget"
    wired = f"ZeroMQ, announcements on {feedback.announcements}, reports on {feedback.reports}"
    return [
        f"array     {link.antennas} antenna(s), {link.element_spacing * 1e3:.4g} mm apart",
        *bands,
        f"frame     {link.sample_rate / 1e6:.9g} MS/s, {link.fft_size} + {link.cyclic_prefix} "
        f"samples a symbol, {link.backoff_db:g} dB back-off",
        f"timing    a sounding every {link.sounding_period * 1e3:g} ms, "
        f"{link.turnaround * 1e3:g} ms turnaround",
        f"loop      Type {loop.pilot_type} pilots on comb {loop.comb}, {loop.method} method, "
        f"{budget}{', tracking' if loop.tracking else ''}",
        f"feedback  {'over the air' if feedback.route == 'air' else wired}",
        *_describe_radio("station", setup.station),
        *_describe_radio("user", setup.user),
    ]


def _describe_radio(end: str, radio: RadioSettings) -> list[str]:
    gigabits = radio.channels * radio.sample_rate * 32 / 1e9
    return [
        f"{end:9} {radio.kind.label} {radio.uhd_args!r}, channels {radio.subdev or 'from 0 up'}",
        f"{'':9} receives on {radio.rx_antenna} at {radio.rx_gain_db:g} dB, "
        f"sends on {radio.tx_antenna} at {radio.tx_gain_db:g} dB, {gigabits:.2f} Gb/s to the host",
        f"{'':9} {radio.clock_source} clock, {radio.time_source} time, {radio.lo_source} LO "
        f"offset by {megahertz(radio.lo_offset)}",
    ]
