"""Blocks that record a radio's streams as SigMF, and give them back as the radio did."""

from __future__ import annotations

import itertools
import logging
import os
import threading
import time as clock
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
from ..calibration import Calibration
from ..core.checks import finite_number, one_of, positive_number
from ..core.link import Band, Link
from ..files.text import FilePath
from . import sigmf_metadata as metadata
from .naming import unused_name
from .sigmf_link import link_entries
from .sigmf_metadata import Capture, Mark
from .sigmf_reader import SigmfReader
from .sigmf_writer import SigmfWriter, file_names

Streams = Sequence[NDArray[np.complex64]]

# Python needs long calls to keep up, and a deep buffer rides out a disk's pauses.
_BUFFER_SAMPLES = 1 << 21  # over all channels
_WORK_DONE = -1


class sigmf_sink(gr.sync_block):
    """Records one stream for each antenna ("uplink") or the user's one stream ("downlink").

    Each `rx_time`, `rx_rate` or `rx_freq` tag starts a capture. If writing fails, the recording
    ends there and stays readable, `error` says why, and the flowgraph carries on.

    Args:
        numbered: If the recording exists, keep it and write NAME-2, NAME-3 and so on. The
            attribute `path` is the name that was used.

    docs/counters.md lists the counters.
    """

    def __init__(
        self,
        link: Link,
        path: FilePath,
        direction: str = "uplink",
        datatype: str = "cf32",
        file_per_channel: bool = False,
        overwrite: bool = False,
        *,
        numbered: bool = False,
    ) -> None:
        band, channels = _received(link, direction)
        gr.sync_block.__init__(self, "sigmf_sink", [np.complex64] * channels, None)
        self.error: OSError | None = None
        self.path = metadata.base_name(path)
        if not overwrite:
            self.path = unused_name(
                self.path, lambda name: file_names(name, channels, file_per_channel), numbered
            )
        self._channels, self._may_replace_calibration = channels, overwrite
        self._tally = Tally("sigmf_sink")
        self._lock = threading.Lock()
        self._marks: list[Mark] = []
        self._capture = Capture(0, link.sample_rate, (band.carrier,) * channels)
        self._timed = self._capture  # the newest capture that has a time
        self._writer = SigmfWriter(
            self.path,
            channels,
            self._capture,
            datatype,
            file_per_channel,
            overwrite,
            {"fddcsi:direction": direction, "fddcsi:link": link_entries(link)},
        )
        # A sink can size the buffers before it only through its output multiple, which would
        # also hold back the stream's tail. So it is withdrawn once the buffers exist.
        self.set_output_multiple(_BUFFER_SAMPLES // channels // 2)

    def counters(self) -> Counter[str]:
        """What the block has handled and lost so far."""
        written = Counter(samples=self._writer.samples, clipped=self._writer.clipped)
        return self._tally.snapshot() + written

    def mark(self, label: str | None, time: DeviceTime | None = None) -> None:
        """Labels the samples from the radio's `time`, or from now, until the next call.

        `fddcsi replay` sets apart the soundings that are labelled "calibration".
        """
        with self._lock:
            at, timed = self._writer.samples, self._timed
            if time is not None and timed.time is not None:
                at = max(timed.start + round(time.since(timed.time) * timed.rate), 0)
            if self._marks and self._marks[-1].end is None:
                at = max(at, self._marks[-1].start)
                self._marks[-1] = replace(self._marks[-1], end=at)
            if label is not None:
                self._marks.append(Mark(label, at))
            try:
                self._writer.set_marks(self._marks)
            except OSError as error:
                self.error = self.error or error

    def attach_calibration(self, calibration: Calibration) -> None:
        """Saves it beside the recording for `fddcsi replay`, in place of an earlier one."""
        name = self.path + metadata.CALIBRATION
        with self._lock:
            try:
                calibration.save(name, self._may_replace_calibration)
                self._may_replace_calibration = True
                self._writer.describe({"fddcsi:calibration": os.path.basename(name)})
            except OSError as error:
                self._tally.warn("write_failed", f"the recording lacks its calibration: {error}")

    def start(self) -> bool:
        self.set_output_multiple(1)
        return True

    def work(self, input_items: Streams, output_items: Streams) -> int:
        count, written = len(input_items[0]), self._writer.samples
        if self.error is None:
            try:
                with self._lock:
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
        if not first:
            self._add_capture(count)  # dates a stream that has no tags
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
            self._add_capture(count - at)
        self._writer.write([stream[done:] for stream in streams])

    def _add_capture(self, samples_ago: int) -> None:
        """The host's clock gives the date, and the radio's the time that has passed since."""
        capture, timed, host_time = self._capture, self._timed, None
        if capture.time and timed.time and timed.host_time and capture.time > timed.time:
            host_time = timed.host_time.after(capture.time.since(timed.time))
        elif capture.time or not capture.start:
            host_time = DeviceTime(0, 0.0).after(clock.time() - samples_ago / capture.rate)
        capture = replace(capture, host_time=host_time)
        if capture.time:
            self._timed = capture
        self._writer.add_capture(capture)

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

    One whose rate or channel count is not the link's is refused. If reading fails, the streams end
    and `error` says why.

    Args:
        link: None stands for the link that the recording carries.
        path: A recording, or a list of them whose channels lie side by side.
        start_together: Ignore what several recordings state about their first samples.

    Attributes:
        samples: The recording's length, per channel. The counter `samples` is how far it has come.
        notes: What was ignored, assumed or left out. Each is logged as a warning too.
        recording: The reader, with the recording's `link`, `calibration` and `marked_times`.
    """

    def __init__(
        self,
        link: Link | None,
        path: FilePath | Sequence[FilePath],
        direction: str = "uplink",
        *,
        start_together: bool = False,
    ) -> None:
        self.recording = self._reader = reader = SigmfReader(path, link, start_together)
        band, channels = _received(reader.link, direction)
        reader.require(direction, channels)
        self._captures = [deque(captures) for captures in reader.captures()]
        gr.sync_block.__init__(self, "sigmf_source", None, [np.complex64] * channels)
        for port in range(channels):  # the form without a port prints to stdout
            self.set_min_output_buffer(port, _BUFFER_SAMPLES // channels // 4)
        self.samples = reader.samples
        self.error: OSError | None = None
        self._tally = Tally("sigmf_source")
        self._position = 0
        other_carriers = reader.other_carriers(direction, band)
        if other_carriers:
            self._tally.count("other_carrier", len(other_carriers))
        self.notes = [*reader.notes, *other_carriers]
        for note in self.notes:
            logging.getLogger("fddcsi.sigmf_source").warning("fddcsi: warning: %s", note)

    def counters(self) -> Counter[str]:
        """What the block has handled and lost so far."""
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
