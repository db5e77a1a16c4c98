"""Blocks that record a radio's streams as SigMF, and give them back as the radio did."""

import itertools
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..blocks.message_block import Tally
from ..blocks.pdu import DeviceTime, from_pmt, to_pmt
from ..core.checks import finite_number, one_of, positive_number
from ..core.link import Band, Link
from ..files.text import FilePath
from .sigmf_metadata import Capture
from .sigmf_reader import SigmfReader
from .sigmf_writer import SigmfWriter

Streams = Sequence[NDArray[np.complex64]]

_RATE_TOLERANCE = 1e-6
# Python needs long calls to keep up, and a deep buffer rides out a disk's pauses.
_BUFFER_SAMPLES = 1 << 21  # over all channels
_WORK_DONE = -1


class sigmf_sink(gr.sync_block):
    """Records one stream for each antenna ("uplink") or the user's one stream ("downlink").

    Each `rx_time`, `rx_rate` or `rx_freq` tag starts a capture. If writing fails, the recording
    ends there and stays readable, `error` says why, and the flowgraph carries on.

    Counters: `samples` and `lost_samples` (per channel), `clipped` (ci16 values), `invalid` (tags).
    """

    def __init__(
        self,
        link: Link,
        path: FilePath,
        direction: str = "uplink",
        datatype: str = "cf32",
        file_per_channel: bool = False,
        overwrite: bool = False,
    ) -> None:
        band, self._channels = _received(link, direction)
        gr.sync_block.__init__(self, "sigmf_sink", [np.complex64] * self._channels, None)
        self.error: OSError | None = None
        self._tally = Tally("sigmf_sink")
        self._capture = Capture(0, link.sample_rate, (band.carrier,) * self._channels)
        self._writer = SigmfWriter(
            path, self._channels, self._capture, datatype, file_per_channel, overwrite
        )
        # A sink can size the buffers before it only through its output multiple, which would
        # also hold back the stream's tail. So it is withdrawn once the buffers exist.
        self.set_output_multiple(_BUFFER_SAMPLES // self._channels // 2)

    def counters(self) -> Counter[str]:
        written = Counter(samples=self._writer.samples, clipped=self._writer.clipped)
        return self._tally.snapshot() + written

    def start(self) -> bool:
        self.set_output_multiple(1)
        return True

    def work(self, input_items: Streams, output_items: Streams) -> int:
        count, written = len(input_items[0]), self._writer.samples
        if self.error is None:
            try:
                self._record(input_items)
            except OSError as error:
                self.error = error
        lost = count - (self._writer.samples - written)
        if lost:
            self._tally.warn("lost_samples", f"the recording has ended: {self.error}", lost)
        return count

    def _record(self, streams: Streams) -> None:
        first, count = self.nitems_read(0), len(streams[0])
        tags = [
            (tag.offset - first, channel, tag)
            for channel in range(self._channels)
            for tag in self.get_tags_in_window(channel, 0, count)
            if pmt.write_string(tag.key) in ("rx_time", "rx_rate", "rx_freq")
        ]
        tags.sort(key=lambda entry: entry[:2])
        done = 0
        for at, together in itertools.groupby(tags, key=lambda entry: entry[0]):
            self._writer.write([stream[done:at] for stream in streams])
            done = at
            self._capture = replace(self._capture, start=self._writer.samples, time=None)
            for _, channel, tag in together:
                try:
                    self._take_tag(channel, pmt.write_string(tag.key), from_pmt(tag.value))
                except ValueError as error:
                    self._tally.warn("invalid", f"ignored a tag: {error}")
            self._writer.add_capture(self._capture)
        self._writer.write([stream[done:] for stream in streams])

    def _take_tag(self, channel: int, key: str, value: Any) -> None:
        capture = self._capture
        if key == "rx_freq":
            frequencies = list(capture.frequencies or ())
            frequencies[channel] = finite_number(key, value)
            self._capture = replace(capture, frequencies=tuple(frequencies))
        elif key == "rx_rate":
            self._capture = replace(capture, rate=positive_number(key, value))
        elif not isinstance(value, DeviceTime) or not (
            0 <= value.fraction <= 1 and value.seconds < 1 << 63
        ):
            raise ValueError("rx_time must be a tuple of uint64 seconds and a fraction")
        elif capture.time is None:
            self._capture = replace(capture, time=value)


class sigmf_source(gr.sync_block):
    """Replays a recording once, as fast as it is taken, with gr-uhd's tags on every stream.

    `path` may also be a list of recordings, one for each channel. One whose rate or channel count
    is not the link's is refused. If reading fails, the streams end and `error` says why.

    Attributes:
        samples: The recording's length, per channel. The counter `samples` is how far it has come.
    """

    def __init__(
        self, link: Link, path: FilePath | Sequence[FilePath], direction: str = "uplink"
    ) -> None:
        band, channels = _received(link, direction)
        self._reader = SigmfReader(path, link.sample_rate)
        name = path if not isinstance(path, list | tuple) else ", ".join(map(str, path))
        if self._reader.channels != channels:
            raise ValueError(
                f"{name} has {self._reader.channels} channel(s), but the link's {direction} is "
                f"received on {channels}"
            )
        self._captures = [deque(captures) for captures in self._reader.captures()]
        for capture in itertools.chain(*self._captures):
            if abs(capture.rate / link.sample_rate - 1) > _RATE_TOLERANCE:
                raise ValueError(
                    f"{name} was recorded at {capture.rate / 1e6:.9g} MS/s, but the link's rate is "
                    f"{link.sample_rate / 1e6:.9g} MS/s (fft_size × subcarrier_spacing)"
                )
        gr.sync_block.__init__(self, "sigmf_source", None, [np.complex64] * channels)
        for port in range(channels):  # the form without a port prints to stdout
            self.set_min_output_buffer(port, _BUFFER_SAMPLES // channels // 4)
        self.samples = self._reader.samples
        self.error: OSError | None = None
        self._tally = Tally("sigmf_source")
        self._position = 0
        tuned = self._captures[0][0].frequencies
        if tuned and abs(tuned[0] - band.carrier) > band.subcarrier_spacing:
            self._tally.warn(
                "other_carrier",
                f"{name} was recorded at {tuned[0] / 1e6:.9g} MHz, but the link's {direction} is "
                f"at {band.carrier / 1e6:.9g} MHz",
            )

    def counters(self) -> Counter[str]:
        return self._tally.snapshot() + Counter(samples=self._position)

    def work(self, input_items: Streams, output_items: Streams) -> int:
        count = min(len(output_items[0]), self.samples - self._position)
        if not count:
            return _WORK_DONE
        try:
            self._reader.read(self._position, [stream[:count] for stream in output_items])
        except OSError as error:
            self.error = error
            self._tally.warn("lost_samples", error, self.samples - self._position)
            return _WORK_DONE
        for channel, captures in enumerate(self._captures):
            while captures and captures[0].start < self._position + count:
                self._tag(channel, captures.popleft())
        self._position += count
        return count

    def _tag(self, channel: int, capture: Capture) -> None:
        offset = self.nitems_written(channel) + capture.start - self._position
        frequency = capture.frequencies[0] if capture.frequencies else None
        values = {"rx_time": capture.time, "rx_rate": capture.rate, "rx_freq": frequency}
        for key, value in values.items():
            if value is not None:
                self.add_item_tag(channel, offset, pmt.intern(key), to_pmt(value))


def _received(link: Link, direction: str) -> tuple[Band, int]:
    """The band, and the number of streams on which it is received."""
    if one_of("direction", direction, ("uplink", "downlink")) == "uplink":
        return link.uplink, link.antennas
    return link.downlink, 1
