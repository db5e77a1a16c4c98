"""The stream blocks of a simulated radio, which speak gr-uhd's tags and messages."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..blocks.message_block import Tally
from ..blocks.pdu import DeviceTime, to_pmt
from ..core.link import Link
from .propagation import Samples
from .radio import MAX_BURST_VALUES, STREAM_PIECE, Burst, Radio, Report

_BUFFER_VALUES = 1 << 22  # of all channels together; large buffers spare calls into Python


class Source(gr.sync_block):
    """Stands in for a usrp_source. It also carries the sink's reports, as it lives the longer."""

    def __init__(self, radio: Radio, channels: int, carrier: float, tally: Tally) -> None:
        gr.sync_block.__init__(self, "simulated_source", None, [np.complex64] * channels)
        self._radio, self._channels, self._carrier = radio, channels, carrier
        self._tally = tally
        buffer = int(np.clip(_BUFFER_VALUES // channels, 1 << 13, 1 << 17))
        for channel in range(channels):  # the form without a port logs to stdout
            self.set_min_output_buffer(channel, buffer)
        self.set_blkd_input_timer_value(0)  # work() does the waiting
        self.message_port_register_out(pmt.intern("async_msgs"))
        radio.on_report = self._report

    def start(self) -> bool:
        self._radio.set_receiving(True)
        return True

    def stop(self) -> bool:
        self._radio.set_receiving(False)
        for channel in range(self._channels):  # GNU Radio would shrink the buffers on a restart
            self.set_max_output_buffer(channel, -1)
        return True

    def work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        if self._radio.finished:
            return int(gr.WORK_DONE)
        try:
            reception = self._radio.receive(len(output_items[0]))
        except MemoryError:  # it would end this thread alone, and wait() would hang
            self._tally.warn("out_of_memory", "no memory for a burst; use fewer antennas or tones")
            self._radio.finish()
            return int(gr.WORK_DONE)
        if reception is None:
            return 0
        if reception.overflows:
            self._publish({"overflows": pmt.from_uint64(reception.overflows)})
        count = reception.samples.shape[1]
        for channel, samples in enumerate(reception.samples):
            output_items[channel][:count] = samples
        if reception.retag:
            tags = {"rx_time": reception.time, "rx_rate": reception.rate, "rx_freq": self._carrier}
            offset = self.nitems_written(0)
            for key, value in tags.items():
                for channel in range(self._channels):
                    self.add_item_tag(channel, offset, pmt.intern(key), to_pmt(value))
        return count

    def _report(self, report: Report) -> None:
        """As on a device, each channel reports for itself."""
        time_spec = pmt.cons(to_pmt(max(report.time.seconds, 0)), to_pmt(report.time.fraction))
        entries = {"event_code": pmt.list1(pmt.intern(report.event)), "time_spec": time_spec}
        for channel in range(self._channels):
            self._publish(entries | {"channel": pmt.from_uint64(channel)})

    def _publish(self, entries: dict[str, Any]) -> None:
        message = pmt.cons(pmt.intern("uhd_async_msg"), to_pmt(entries))
        self.message_port_pub(pmt.intern("async_msgs"), message)


class Sink(gr.sync_block):
    """Stands in for a usrp_sink whose length tag is `packet_len`.

    Until the first length tag, it takes its input for a continuous stream.
    """

    def __init__(self, radio: Radio, channels: int, link: Link, tally: Tally) -> None:
        gr.sync_block.__init__(self, "simulated_sink", [np.complex64] * channels, None)
        self._radio, self._channels, self._tally = radio, channels, tally
        self._period = max(round(link.sounding_period * link.sample_rate), 1)
        self._burst: Burst | None = None  # being filled
        self._filled = 0
        self._length_tagged = False
        self._into_period = 0

    def start(self) -> bool:
        self._radio.set_transmitting(True)
        return True

    def stop(self) -> bool:
        if self._filled and not self._length_tagged and not self._radio.finished:
            self._hand_over()
        self._radio.set_transmitting(False)
        return True

    def work(self, input_items: list[Samples], output_items: list[Samples]) -> int:
        if self._radio.finished:
            return int(gr.WORK_DONE)
        return self._take(input_items, len(input_items[0]))

    def _take(self, inputs: list[Samples], count: int) -> int:
        """Takes samples up to the next tag or the end of the burst."""
        first = self.nitems_read(0)
        tags = {}
        for tag in self.get_tags_in_range(0, first, first + count):
            key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else None
            if key in _TAG_READERS and tag.offset == first:
                tags[key] = tag.value
            elif key in _TAG_READERS:
                count = min(count, tag.offset - first)
        interrupted = self._filled and self._burst
        if interrupted and ("packet_len" in tags or (tags and interrupted.continuous)):
            if not self._radio.has_room(interrupted.continuous):
                return 0
            if not interrupted.continuous:
                self._tally.warn("cut_bursts", "a packet_len tag came before the last burst's end")
            self._hand_over()
        if self._burst is None:
            continuous = not self._length_tagged and "packet_len" not in tags
            if not continuous and "packet_len" not in tags:
                self._tally.warn("stray_samples", "dropped samples outside any burst", count)
                return count
            self._length_tagged = not continuous
            try:
                self._burst = self._begin(tags, continuous)
                if continuous and first == 0 and "tx_time" not in tags:
                    # An empty piece makes time wait while the first one fills.
                    empty = self._burst.samples[:, :0]
                    self._radio.transmit(Burst(empty, continuous=True, new_period=False))
            except ValueError as error:
                self._tally.warn("invalid", f"dropped a burst: {error}")
                return count
        samples = self._burst.samples[:, self._filled : self._filled + count]
        count = samples.shape[1]
        complete = self._filled + count == self._burst.samples.shape[1]
        # Waiting only now lets one source feed both ends.
        if complete and not self._radio.has_room(self._burst.continuous):
            return 0
        for row, given in zip(samples, inputs, strict=True):
            row[:] = given[:count]
        self._filled += count
        if complete:
            self._hand_over()
        return count

    def _begin(self, tags: dict[str, Any], continuous: bool) -> Burst:
        values = {key: _TAG_READERS[key](key, value) for key, value in tags.items()}
        if continuous:
            if "pdu_num" in values:
                self._into_period = 0
            length = min(STREAM_PIECE, self._period - self._into_period)
        else:
            length = values["packet_len"]
            if not 0 < length * self._channels <= MAX_BURST_VALUES:
                most = MAX_BURST_VALUES // self._channels
                raise ValueError(f"packet_len must be from 1 to {most}, not {length}")
        return Burst(
            np.empty((self._channels, length), np.complex64),
            values.get("tx_time"),
            values.get("pdu_num"),
            continuous,
            new_period=not continuous or self._into_period == 0,
        )

    def _hand_over(self) -> None:
        burst, filled = self._burst, self._filled
        self._burst, self._filled = None, 0
        if burst is None:
            return
        self._into_period = (self._into_period + filled) % self._period
        samples = np.ascontiguousarray(burst.samples[:, :filled])
        if not np.isfinite(samples.view(np.float32)).all():
            self._tally.warn("invalid", "sent zeros in place of samples that are not finite")
            np.nan_to_num(samples, copy=False, posinf=0, neginf=0)
        try:
            self._radio.transmit(burst._replace(samples=samples))
        except Exception as error:  # a user's scene may raise anything, and wait() would hang
            self._tally.warn("invalid", f"dropped a burst: {error}")


def _read_long(key: str, value: Any) -> int:
    if not pmt.is_integer(value):
        raise ValueError(f"the tag {key} must be a PMT long, not {_describe(value)}")
    return pmt.to_long(value)


def _read_sounding(key: str, value: Any) -> int:
    number = _read_long(key, value)
    if not 0 <= number < 1 << 32:
        raise ValueError(f"the tag {key} must be from 0 to 2^32 - 1, not {number}")
    return number


def _read_time(key: str, value: Any) -> DeviceTime:
    """Accepts what gr-uhd's to_uint64 and to_double do."""
    if pmt.is_tuple(value) and pmt.length(value) >= 2:
        seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        whole = pmt.is_uint64(seconds) or (pmt.is_integer(seconds) and pmt.to_long(seconds) >= 0)
        if whole and (pmt.is_real(fraction) or pmt.is_integer(fraction)):
            time = DeviceTime(pmt.to_uint64(seconds), pmt.to_double(fraction))
            if math.isfinite(time.fraction) and time.seconds + abs(time.fraction) < 1 << 40:
                return time
    raise ValueError(f"the tag {key} must be a PMT tuple (uint64, double), not {_describe(value)}")


def _describe(value: Any) -> str:
    for kind in ("uint64", "real", "tuple", "pair", "symbol", "bool"):
        if getattr(pmt, f"is_{kind}")(value):
            return f"the {kind} {pmt.write_string(value):.60}"
    return f"{pmt.write_string(value):.60}"


_TAG_READERS: dict[str, Callable[[str, Any], Any]] = {
    "packet_len": _read_long,
    "tx_time": _read_time,
    "pdu_num": _read_sounding,
}
