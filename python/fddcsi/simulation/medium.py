"""What happens to a burst between the station's amplifiers and one user's receiver, or back.

It does not know what is due when. Indices are a radio's own samples.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.link import SPEED_OF_LIGHT, Band, Link
from .antennas import Antennas
from .controls import Round, Settings
from .hardware import STATION, Hardware, phase_noise
from .impairments import Impairments
from .propagation import (
    Filters,
    Samples,
    delay_span,
    doppler_moments,
    phasor,
    resample,
    tap_grid,
)
from .randomness import Draw, generator
from .scenery import Scenery
from .scenes import TruePaths

_HEADROOM_DB = 18.0  # between the RMS of the loudest normal input and full scale
_LOWEST_SNR_DB = -10.0


class Signal(NamedTuple):
    """A burst at a receiver. It waits as one stream, since an array's many would fill memory."""

    start: int
    length: int
    compute: Callable[[], Samples]  # [channel, sample]


class Direction(NamedTuple):
    band: Band
    sender: Hardware
    receiver: Hardware
    gain: float  # the receiver's, as it was set at the start

    def gains_of(self, paths: TruePaths) -> NDArray[np.complex128]:
        return paths.downlink_gain if self.sender.radio == STATION else paths.uplink_gain


class Medium:
    """One user's scene, between the station's antennas and chains and the user's chains.

    Args:
        typical: The paths for which the receivers set their gain and whose fading the noise
            follows. None where several users share the station's receiver: it is then set for a
            channel of unit power, and its noise is steady.
    """

    def __init__(
        self,
        link: Link,
        impairments: Impairments,
        seed: int,
        station: Hardware,
        antennas: Antennas,
        user: Hardware,
        scenery: Scenery,
        typical: TruePaths | None,
    ) -> None:
        self.scenery, self.user = scenery, user.radio - 1
        self._link, self._seed, self._antennas = link, seed, antennas
        self._phase_noise = np.sqrt(2) * impairments.phase_noise  # of both radios together
        self._station, self._user = station.clock, user.clock
        self._noise_is_steady = typical is None
        self.uplink, self.downlink = (
            way._replace(gain=_safe_gain(link, way, typical)) if impairments.converter_bits else way
            for way in (
                Direction(link.uplink, user, station, 1.0),
                Direction(link.downlink, station, user, 1.0),
            )
        )

    def seconds(self, moment: float) -> float:
        """The scene's time at a moment of air time. The first round is due at 0."""
        return moment / self._station.rate - self._link.turnaround

    def paths(self, current: Round, moment: float) -> TruePaths:
        return self.scenery.paths(current, self.seconds(moment))

    def channel(self, way: Direction, current: Round, moment: float) -> Samples:
        """[subcarrier, antenna] through antennas and chains, before path loss and changed gains."""
        paths = self.paths(current, moment)
        return self._response(way, current.settings, paths, moment, way.band).T

    def noise_variance(self, way: Direction, current: Round, moment: float) -> float:
        """On a tone, in the units of `channel`."""
        power = 0.0
        if not self._noise_is_steady:
            power = float(np.mean(np.abs(self.channel(way, current, moment)[way.band.mask]) ** 2))
        return (power or way.gain**2) * 10 ** (-current.settings.snr_db / 10)

    def noise_rms(self, way: Direction, current: Round, moment: float) -> float:
        """Of a sample."""
        per_tone = self.noise_variance(way, current, moment) * 10 ** (-self._link.backoff_db / 10)
        return float(np.sqrt(per_tone * self._link.fft_size / way.band.subcarriers))

    # The two clocks are reconciled on the user's side, where there is a single stream.

    def carry_up(self, current: Round, index: int, stream: Samples) -> Signal:
        way, user = self.uplink, self._user
        index, stream = resample(stream, user.to_air(index), user.step, way.band, user.rate)
        stream = self._mixed(way, current.settings, index, stream)
        before, span, filters = self._filters(way, current, index, len(stream))
        return Signal(index - before, len(stream) + span, lambda: filters().spread(stream))

    def carry_down(
        self, current: Round, index: int, length: int, spectra: Callable[[int], Samples]
    ) -> Signal:
        """`spectra` gives the station's burst as `piece_spectra` for a span."""
        way, user = self.downlink, self._user
        before, span, filters = self._filters(way, current, index, length)
        index, stream = index - before, filters().gather(spectra(span), length)
        stream = self._mixed(way, current.settings, index, stream)
        index, stream = resample(stream, user.from_air(index), 1 / user.step, way.band, user.rate)
        return Signal(index, len(stream), lambda: stream[None])

    def _filters(
        self, way: Direction, current: Round, start: int, length: int
    ) -> tuple[int, int, Callable[[], Filters]]:
        """The samples that the paths add before a burst and in all, and how to make its filters."""
        rate, distance = self._station.rate, self.scenery.odometer.distance
        gone = distance(self.seconds(start + length)) - distance(self.seconds(start))
        turn = 2 * np.pi * abs(gone) * way.band.carrier / SPEED_OF_LIGHT
        moments = start + length * doppler_moments(turn)
        paths = [self.paths(current, moment) for moment in moments]
        before, span = delay_span(self._link, np.concatenate([each.delay for each in paths]))

        def filters() -> Filters:
            grid = tap_grid(way.band, rate, span)
            responses = (
                self._response(way, current.settings, each, moment, grid, before / rate)
                for each, moment in zip(paths, moments, strict=True)
            )
            return Filters(responses, way.band, rate)

        return before, span, filters

    def _response(
        self,
        way: Direction,
        settings: Settings,
        paths: TruePaths,
        moment: float,
        band: Band,
        extra_delay: float = 0.0,
    ) -> Samples:
        """[antenna, tone]"""
        time = self.seconds(moment)
        chains = way.sender.tx.response(band, settings, time)
        chains = chains * way.receiver.rx.response(band, settings, time)
        if settings.splitter:
            return chains * (np.float32(way.gain) * phasor(-band.offsets * extra_delay))
        paths = replace(paths, delay=paths.delay + extra_delay)
        return chains * self._antennas.response(band, paths, way.gain * way.gains_of(paths))

    def _mixed(self, way: Direction, settings: Settings, index: int, stream: Samples) -> Samples:
        """With the path loss, and the offset and noise of the two radios' oscillators."""
        stream = stream * np.float32(settings.path_gain(self.user))
        rate = self._station.rate * (1 + self._station.error)
        if error := way.sender.clock.error - way.receiver.clock.error:
            stream *= phasor(way.band.carrier * error / rate * (index + np.arange(len(stream))))
        if self._phase_noise:
            address = way.sender.radio, way.receiver.radio, index % (1 << 64)
            rng = generator(self._seed, Draw.PHASE_NOISE, *address)
            stream *= phase_noise(rng, self._phase_noise, rate, len(stream))
        return stream


def _safe_gain(link: Link, way: Direction, typical: TruePaths | None) -> float:
    """Leaves room for the noise of the lowest SNR and, at the user, for the array's gain."""
    noise = 10 ** (-_LOWEST_SNR_DB / 10) * link.fft_size / way.band.subcarriers
    path_power = 0.0
    if typical is not None:
        path_power = np.sum(np.abs(way.gains_of(typical)) ** 2) / link.array.polarisations
    loudest = (path_power or 1.0) * (way.sender.tx.count + noise) * 10 ** (-link.backoff_db / 10)
    return float(np.sqrt(10 ** (-_HEADROOM_DB / 10) / loudest))
