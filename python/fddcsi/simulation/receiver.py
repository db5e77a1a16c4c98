"""One radio's receive stream: which bursts arrive when, and the gaps that overflows leave."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .medium import Signal
from .propagation import Samples
from .wifi import Wifi

_WIFI_AHEAD = 1 << 20  # samples; looking for packets at every call would be slow


@dataclass(frozen=True)
class Arrival:
    signal: Signal
    sender: int
    noise_rms: float | None  # None for interference, which brings no noise level of its own

    @property
    def start(self) -> int:
        return self.signal.start

    @property
    def end(self) -> int:
        return self.signal.start + self.signal.length

    @cached_property
    def samples(self) -> Samples:
        return self.signal.compute()


class Stretch(NamedTuple):
    """Samples of the stream in which nothing begins or ends, described but not yet computed."""

    start: int
    length: int
    noise_rms: float
    arrivals: list[Arrival]
    is_sending: bool  # the radio's own transmitter


class Receiver:
    """Indices are the radio's own. Not thread-safe.

    Args:
        wrap: No stretch crosses a multiple of this, where the table of noise begins again.
    """

    def __init__(self, noise_rms: float, wrap: int, wifi: Wifi | None) -> None:
        self.wifi = wifi
        self.position = self.opened_at = 0
        self.is_open = False
        self.needs_tags = True
        self.gaps: deque[tuple[int, int]] = deque(maxlen=64)  # the latest, past ones too
        self._noise_rms, self._wrap = noise_rms, wrap
        self._arrivals: list[Arrival] = []
        self._own_bursts: list[tuple[int, int]] = []
        self._wifi_until = 0

    def open(self, position: int) -> None:
        self.position = self.opened_at = max(self.position, position)
        self.is_open = self.needs_tags = True

    def close(self) -> None:
        self.is_open = False
        self._arrivals.clear()
        self._own_bursts.clear()
        self.gaps.clear()

    def add(self, arrival: Arrival) -> None:
        if self.is_open:
            self._arrivals.append(arrival)
            # Not in the order of the senders' threads, or the sum would depend on load.
            self._arrivals.sort(key=lambda each: (each.end, each.sender))

    def add_own_burst(self, start: int, end: int) -> None:
        if self.is_open:
            self._own_bursts.append((start, end))

    def deaf_until(self, index: float) -> float:
        """The end of the gap that holds `index`, or `index` itself."""
        for start, end in self.gaps:
            if start <= index < end:
                index = end
        return index

    def skip_gap(self) -> bool:
        """Jumps over an overflow that begins here, if there is one."""
        after = int(self.deaf_until(self.position))
        if after == self.position:
            return False
        self.position, self.needs_tags = after, True
        return True

    def take(self, most: int) -> Stretch:
        """The next samples, up to `most` of them, and moves on."""
        start = self.position
        self._look_for_wifi(start + most)
        while self._arrivals and self._arrivals[0].end <= start:
            # The silence after a burst keeps that burst's noise level.
            self._noise_rms = self._arrivals.pop(0).noise_rms or self._noise_rms
        self._own_bursts = [span for span in self._own_bursts if span[1] > start]
        spans = [*self.gaps, *self._own_bursts, *((one.start, one.end) for one in self._arrivals)]
        edges = [edge for span in spans for edge in span if edge > start]
        self.position = min([start + most, start + self._wrap - start % self._wrap, *edges])
        return Stretch(
            start,
            self.position - start,
            self._noise_rms,
            [arrival for arrival in self._arrivals if arrival.start <= start],
            any(first <= start for first, _ in self._own_bursts),
        )

    def _look_for_wifi(self, end: int) -> None:
        if self.wifi and end > self._wifi_until:
            since = max(self._wifi_until, self.position)
            for packet in self.wifi.packets(since, end + _WIFI_AHEAD):
                if packet.start >= self._wifi_until:
                    self.add(Arrival(packet, -1, None))
            self._wifi_until = end + _WIFI_AHEAD
