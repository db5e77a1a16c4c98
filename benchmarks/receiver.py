"""The speed of the receive flowgraph: burst detection, pilot extraction and NOMP.

Four channels carry a sounding with a 64-byte report every millisecond, at 10 dB through six paths.
"""

import argparse
import resource
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import fddcsi, gr
from gnuradio.fddcsi.blocks.pdu import DeviceTime, to_pmt
from gnuradio.fddcsi.radio.usrp import RECEIVE_BUFFER
from gnuradio.fddcsi.waveform import uplink_burst

SPACINGS = {30.72e6: 15e3, 153.6e6: 75e3}
RECORDED_SOUNDINGS = 8
SNR_DB = 10
REPORT_BYTES = 64  # twice what six paths need
DRIVER_BUFFER = 0.01  # seconds that a radio can hold before it overflows
HANDOVER = 2e-3  # seconds of samples that the radio gathers before it passes them on
WARM_UP = 0.1  # seconds in which the radio waits, while the buffers' pages are first touched


class Figures(NamedTuple):
    sample_rate: float  # that each channel sustained
    soundings: int  # that came in
    dropped: int  # of those, that gave no paths
    extractor_time: float  # CPU seconds a sounding
    total_time: float  # the same for the whole process, with the stand-in for the radio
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


class Radio(gr.sync_block):
    """Repeats a recording. When paced, it overflows like a radio if it is not read in time."""

    def __init__(self, link: fddcsi.Link, soundings: int, paced: bool) -> None:
        super().__init__("radio", None, [np.complex64] * link.antennas)
        for port in range(link.antennas):
            self.set_min_output_buffer(port, RECEIVE_BUFFER)
        self._recording, self._rate, self._paced = record(link), link.sample_rate, paced
        self._end = soundings * round(link.sounding_period * link.sample_rate)
        self._position = 0
        self.began = 0.0

    def work(self, _: list, outputs: list[np.ndarray]) -> int:
        self.began = self.began or time.monotonic()
        if self._paced:
            self._keep_pace(len(outputs[0]))
        if self._position >= self._end:
            return -1
        first = self._position % self._recording.shape[1]
        room = min(len(outputs[0]), self._end - self._position)
        if self._paced:
            room = min(room, self._waiting())
        piece = self._recording[:, first : first + room]
        for output, samples in zip(outputs, piece, strict=True):
            output[: len(samples)] = samples
        self._position += piece.shape[1]
        return piece.shape[1]

    def _waiting(self) -> int:
        return int((time.monotonic() - self.began) * self._rate) - self._position

    def _keep_pace(self, room: int) -> None:
        time.sleep(max(0, HANDOVER - self._waiting() / self._rate))
        if self._position < WARM_UP * self._rate:
            self.began += max(0, self._waiting() / self._rate - HANDOVER)
        # Only a lack of room counts: this block may be late for the GIL, and gr-uhd's cannot.
        if self._waiting() > room + DRIVER_BUFFER * self._rate:
            self._position += self._waiting() - 1
            now = DeviceTime(0, 0.0).after(self._position / self._rate)
            self.add_item_tag(0, self.nitems_written(0), pmt.intern("rx_time"), to_pmt(now))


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


def measure(sample_rate: float, paced: bool, soundings: int = 3000) -> Figures:
    """Runs at the radio's own rate and counts drops, or else flat out and losing nothing."""
    link, top = make_link(sample_rate), gr.top_block()
    radio = Radio(link, soundings, paced)
    extractor = fddcsi.pilot_extractor(link, "uplink", lossless=not paced)
    nomp = fddcsi.nomp(link, lossless=not paced)
    for antenna in range(link.antennas):
        top.connect((radio, antenna), (extractor, antenna))
    top.msg_connect(extractor, "pdus", nomp, "pdus")

    cpu_before = time.process_time()
    top.start()
    extractor_time, warm = float("nan"), resident_megabytes()
    while extractor.counters()["bursts"] < soundings * 0.8:
        time.sleep(0.05)
        seconds, bursts = thread_time("pilot_extr"), extractor.counters()["bursts"]
        if seconds is None:
            break
        extractor_time = seconds / max(bursts, 1)
        if bursts < soundings / 10:
            warm = resident_megabytes()
    top.wait()
    return Figures(
        sample_rate=sample_rate * soundings * 1e-3 / (time.monotonic() - radio.began),
        soundings=soundings,
        dropped=soundings - nomp.counters()["soundings"],
        extractor_time=extractor_time,
        total_time=(time.process_time() - cpu_before) / soundings,
        growth=resident_megabytes() - warm,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soundings", type=int, default=3000)
    soundings = parser.parse_args().soundings
    print(
        "| Radio, MS/s | Run | Sustained, MS/s | Dropped | Extractor, µs | All, µs | Growth, MB |"
    )
    print("|---|---|---|---|---|---|---|")
    for sample_rate in SPACINGS:
        for paced in (True, False):
            figures = measure(sample_rate, paced, soundings)
            print(
                f"| {sample_rate / 1e6:g} | {'paced' if paced else 'flat out'} "
                f"| {figures.sample_rate / 1e6:.1f} | {figures.dropped} of {figures.soundings} "
                f"| {figures.extractor_time * 1e6:.0f} | {figures.total_time * 1e6:.0f} "
                f"| {figures.growth:.1f} |"
            )


if __name__ == "__main__":
    main()
