"""The speed of the receive flowgraph: burst detection, pilot extraction and NOMP.

Four channels carry a sounding with a 64-byte report every millisecond, at 10 dB through six paths.
The source converts one packet for each call, as gr-uhd's does. The machine must be idle.
"""

import argparse
import math
import resource
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import fddcsi, gr
from gnuradio.fddcsi import _waveform
from gnuradio.fddcsi.radio.usrp import ethernet_buffer
from gnuradio.fddcsi.waveform import uplink_burst

SPACINGS = {30.72e6: 15e3, 153.6e6: 75e3}
RECORDED_SOUNDINGS = 8
SNR_DB = 10
REPORT_BYTES = 64  # twice what six paths need
# Samples a channel that wait unread before the radio overflows. UHD asks for a socket buffer of
# 20 ms of the connection's rate (mpmd_link_if_ctrl_udp.cpp), which is 25 MB on 10 GbE.
DRIVER_BUFFER = 25e6 / 4
PACKET = 1996  # samples in a frame of 8000 bytes, which the radio hands over one for each call
WARM_UP = 0.1  # seconds in which the radio waits, while the buffers' pages are first touched


class Figures(NamedTuple):
    sample_rate: float  # that each channel sustained
    soundings: int  # that came in
    dropped: int  # of those, that gave no paths
    longest_wait: float  # seconds that a sample waited in the driver's buffer
    radio_time: float  # CPU seconds a sounding, in the stand-in for gr-uhd's source
    extractor_time: float
    total_time: float  # of the whole process
    growth: float  # megabytes of memory, from a tenth of the run to its end


def make_link(sample_rate: float) -> fddcsi.Link:
    return fddcsi.Link(
        antennas=4,
        subcarriers=1200,
        subcarrier_spacing=SPACINGS[sample_rate],
        uplink_carrier=3.5e9,
        downlink_carrier=3.8e9,
        sounding_period=1e-3,
    )


def record(link: fddcsi.Link) -> np.ndarray:
    """A few periods of the array's samples, each through its own channel."""
    rng = np.random.default_rng(0)
    period = round(link.sounding_period * link.sample_rate)
    # The model's channel on every bin of one period's FFT.
    whole_band = fddcsi.Band(
        antennas=link.antennas,
        subcarriers=period,
        subcarrier_spacing=link.sample_rate / period,
        carrier=link.uplink_carrier,
        element_spacing=link.element_spacing,
        mask=np.ones(period, bool),
    )
    periods = []
    for number in range(RECORDED_SOUNDINGS):
        gain = rng.standard_normal(12).view(complex)
        delay = rng.uniform(0, 0.5 * link.cyclic_prefix / link.sample_rate, 6)
        h = fddcsi.channel_response(
            whole_band, delay, rng.uniform(-1, 1, 6), gain / np.linalg.norm(gain)
        )
        spectrum = np.fft.fft(uplink_burst(link, number, [rng.bytes(REPORT_BYTES)]), period)
        periods.append(np.fft.ifft(np.fft.ifftshift(h.T, axes=1) * spectrum))
    samples = np.concatenate(periods, axis=1)
    noise = 10 ** (-(link.backoff_db + SNR_DB) / 10) * link.fft_size / link.subcarriers
    samples += np.sqrt(noise / 2) * rng.standard_normal((*samples.shape, 2)).view(complex)[..., 0]
    return np.ascontiguousarray(samples, np.complex64)


def make_radio(link: fddcsi.Link, soundings: int, paced: bool, buffer: int) -> gr.sync_block:
    samples = soundings * round(link.sounding_period * link.sample_rate)
    rate = link.sample_rate if paced else 0
    patience = DRIVER_BUFFER / link.sample_rate
    radio = _waveform.packet_source(
        _waveform.PacketSettings(list(record(link)), samples, PACKET, rate, patience, WARM_UP)
    )
    for port in range(link.antennas):
        radio.set_min_output_buffer(port, buffer)
    return radio


def thread_time(name: str) -> float | None:
    """The CPU seconds of the thread whose name starts so, while it lives."""
    for task in Path("/proc/self/task").iterdir():
        try:
            if (task / "comm").read_text().startswith(name):
                return int((task / "schedstat").read_text().split()[0]) * 1e-9
        except OSError:  # it has just ended
            pass
    return None


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def measure(
    sample_rate: float, paced: bool, soundings: int = 3000, buffer: int | None = None
) -> Figures:
    """Runs at the radio's own rate and counts drops, or else flat out and losing nothing."""
    link, top = make_link(sample_rate), gr.top_block()
    radio = make_radio(link, soundings, paced, buffer or ethernet_buffer(sample_rate))
    extractor = fddcsi.pilot_extractor(link, "uplink", lossless=not paced)
    nomp = fddcsi.nomp(link, lossless=not paced)
    for antenna in range(link.antennas):
        top.connect((radio, antenna), (extractor, antenna))
    top.msg_connect(extractor, "pdus", nomp, "pdus")

    top.start()
    began, cpu_before = time.monotonic(), time.process_time()
    times, warm = [math.nan] * 2, resident_megabytes()
    while (bursts := extractor.counters()["bursts"]) < soundings * 0.8:
        seconds = [thread_time(name) for name in ("packet_sou", "pilot_extr")]
        if None in seconds:
            break
        times = [spent / max(bursts, 1) for spent in seconds]
        if bursts < soundings / 10:
            warm = resident_megabytes()
        time.sleep(0.05)
    top.wait()
    return Figures(
        sample_rate=sample_rate * soundings * 1e-3 / (time.monotonic() - began),
        soundings=soundings,
        dropped=soundings - nomp.counters()["soundings"],
        longest_wait=radio.counters().get("longest_wait_us", 0) * 1e-6,
        radio_time=times[0],
        extractor_time=times[1],
        total_time=(time.process_time() - cpu_before) / soundings,
        growth=resident_megabytes() - warm,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soundings", type=int, default=3000)
    parser.add_argument(
        "--rate", type=float, choices=[rate / 1e6 for rate in SPACINGS], help="MS/s"
    )
    parser.add_argument("--run", choices=["paced", "flat"])
    parser.add_argument(
        "--buffer",
        type=int,
        help="samples a channel in the stream buffer (default: as behind a radio on Ethernet)",
    )
    arguments = parser.parse_args()
    print(
        "| Radio, MS/s | Run | Sustained, MS/s | Dropped | Longest wait, ms "
        "| Source, µs | Extractor, µs | All, µs | Growth, MB |"
    )
    print("|---" * 9 + "|")
    for sample_rate in [arguments.rate * 1e6] if arguments.rate else SPACINGS:
        for run in [arguments.run] if arguments.run else ["paced", "flat"]:
            figures = measure(
                round(sample_rate), run == "paced", arguments.soundings, arguments.buffer
            )
            print(
                f"| {sample_rate / 1e6:g} | {'paced' if run == 'paced' else 'flat out'} "
                f"| {figures.sample_rate / 1e6:.1f} | {figures.dropped} of {figures.soundings} "
                f"| {figures.longest_wait * 1e3:.1f} "
                f"| {figures.radio_time * 1e6:.0f} | {figures.extractor_time * 1e6:.0f} "
                f"| {figures.total_time * 1e6:.0f} | {figures.growth:.1f} |"
            )


if __name__ == "__main__":
    main()
