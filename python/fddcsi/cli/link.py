"""Print a starter link file, or check one and show what it asks of the radios.

Start with `fddcsi link --new n310 > link.toml`. No radio is opened.
"""

import argparse
import textwrap

import numpy as np

from ..config.budget import ATTENUATION_DB, cabled_budget, gain_advice
from ..config.cautions import cautions, connection_needed
from ..config.link_file import LinkFile, load_link_file
from ..config.presets import PRESETS, preset_text
from ..config.settings import RadioSettings, megahertz
from ..core.checks import non_negative_number
from ..core.link import SPEED_OF_LIGHT, Link

# Prediction holds to about -20 dB while the user moves this far from a sounding to its CSI's use.
_PREDICTABLE_WAVELENGTHS = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("link", nargs="?", metavar="LINK", help="the link file or preset to check")
    what.add_argument(
        "--new", type=str.lower, choices=PRESETS, help="print the starter file for this USRP"
    )
    parser.add_argument(
        "--attenuation",
        type=float,
        default=ATTENUATION_DB,
        metavar="DB",
        help=f"in the cable, for the link budget (default: {ATTENUATION_DB:g})",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.new:
        print(preset_text(arguments.new), end="")
    else:
        attenuation_db = non_negative_number("--attenuation", arguments.attenuation)
        setup = load_link_file(arguments.link)
        for line in (*_describe(setup), *_describe_budgets(setup, attenuation_db)):
            print(textwrap.fill(line, 100, subsequent_indent=" " * 12))
    return 0


def _describe(setup: LinkFile) -> list[str]:
    link, loop, feedback = setup.link.on_air(), setup.loop, setup.feedback
    bands = [
        f"{name:9} {megahertz(band.carrier)}, {np.count_nonzero(band.mask)} of {band.subcarriers} "
        f"tones in use, {megahertz(band.subcarriers * band.subcarrier_spacing)} wide"
        for name, band in (("uplink", link.uplink), ("downlink", link.downlink))
    ]
    budget = f"{loop.feedback_bits} bits a report" if loop.feedback_bits else "no bit budget"
    speed = SPEED_OF_LIGHT / link.downlink_carrier / (link.sounding_period + link.turnaround)
    limits = "".join(f", {key} {value:g}" for key, value in loop.estimator_options.items())
    wired = f"ZeroMQ, announcements on {feedback.announcements}, reports on {feedback.reports}"
    return [
        f"array     {_describe_array(link)}",
        *bands,
        f"frame     {link.sample_rate / 1e6:.9g} MS/s, {link.fft_size} + {link.cyclic_prefix} "
        f"samples a symbol, {link.backoff_db:g} dB back-off",
        f"timing    a sounding every {link.sounding_period * 1e3:g} ms, "
        f"{link.turnaround * 1e3:g} ms turnaround",
        f"{'':9} enough for a user at up to {_PREDICTABLE_WAVELENGTHS * speed:.2g} m/s",
        f"loop      Type {loop.pilot_type} pilots on comb {loop.comb}, {loop.method} method, "
        f"{budget}{', tracking' if loop.tracking else ''}{limits}"
        f"{', self-calibration' * loop.self_calibrate}, {loop.users} user(s)",
        f"feedback  {'over the air' if feedback.route == 'air' else wired}",
        *_describe_radio(setup.station),
        *(line for radio in _user_radios(setup) for line in _describe_radio(radio)),
    ]


def _user_radios(setup: LinkFile) -> list[RadioSettings]:
    return list(dict.fromkeys(map(setup.radio_of, range(setup.loop.users))))


def _describe_array(link: Link) -> str:
    if link.array.is_line:
        return f"{link.antennas} antenna(s) in a line, {link.element_spacing * 1e3:.4g} mm apart"
    width, height, depth = np.ptp(link.array.positions, axis=0) * 1e3
    return (
        f"{link.antennas} antennas in {link.array.polarisations} polarisation(s), "
        f"{width:.4g} mm wide, {height:.4g} mm high and {depth:.4g} mm deep"
    )


def _describe_radio(radio: RadioSettings) -> list[str]:
    needed = connection_needed(radio)
    lines = [
        f"receives on {radio.rx_antenna} at {radio.rx_gain_db:g} dB, "
        f"sends on {radio.tx_antenna} at {radio.tx_gain_db:g} dB",
        f"{radio.gigabits:.2f} Gb/s to the host{needed and f', which needs {needed}'}",
        f"{radio.clock_source} clock, {radio.time_source} time, {radio.lo_source} LO "
        f"offset by {megahertz(radio.lo_offset)}",
    ]
    if radio.channels > 1:
        needs = radio.needs_for_repeatable_phases
        lines.append(
            "phases repeat from run to run"
            if radio.phases_repeat
            else f"phases are new in each run{needs and f'; to repeat they need {needs}'}"
        )
    lines += [f"mind: {caution}" for caution in cautions(radio)]
    channels = radio.subdev or "from 0 up"
    return [
        f"{radio.section:9} {radio.kind.label} {radio.uhd_args!r}, channels {channels}",
        *(f"{'':9} {line}" for line in lines),
    ]


def _describe_budgets(setup: LinkFile, attenuation_db: float) -> list[str]:
    lines = []
    pairs = [(radio, setup.station) for radio in _user_radios(setup)]
    for sender, receiver in (*pairs, *(pair[::-1] for pair in pairs)):
        budget = cabled_budget(setup.link, sender, receiver, attenuation_db)
        if budget is None or receiver.kind.levels is None:
            continue
        lines.append(
            f"{sender.section} sends {budget.sent_dbm:.0f} dBm, {receiver.section} gets "
            f"{budget.received_dbm:.0f} dBm: {budget.level_dbfs:.0f} dBFS, "
            f"SNR {budget.snr_db:.0f} dB"
        )
        # All of the station's antennas can add up in the splitter.
        peak = budget.received_dbm + setup.link.backoff_db + 20 * np.log10(sender.channels)
        if peak > (limit := receiver.kind.levels.max_input_dbm):
            lines.append(f"mind: peaks of {peak:.0f} dBm are over the receiver's {limit:g} dBm")
        if advice := gain_advice(sender, receiver, budget.level_dbfs, budget.snr_db):
            lines.append(f"mind: {advice}")
    heading = f"cabled    through {attenuation_db:g} dB and a splitter, give or take 10 dB:"
    return [heading, *(f"{'':9} {line}" for line in lines)] if lines else []
