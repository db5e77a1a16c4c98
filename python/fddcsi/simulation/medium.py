"""What happens to a burst between one radio's converter and the other's. It keeps no time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..blocks.pdu import Meta
from ..core.checks import whole_number
from ..core.link import Band, Link
from ..core.model import channel_response
from .hardware import Chains, Clock, End
from .impairments import Impairments
from .propagation import Samples, delay_span, filter_burst, phasor, resample
from .scenes import TruePaths

_HEADROOM_DB = 18.0  # between the RMS of the loudest normal input and full scale
_LOWEST_SNR_DB = -10.0


@dataclass(frozen=True)
class Conditions:
    """All that one sounding's two bursts go through."""

    sounding: int
    paths: TruePaths
    snr_db: float
    retunes: int


class Medium:
    """Both radios' analog parts and the paths between them. Methods take the sending end.

    Args:
        typical: The paths for which the receivers set their gain.
    """

    def __init__(self, link: Link, impairments: Impairments, seed: int, typical: TruePaths) -> None:
        for antenna in (*impairments.dead_rx, *impairments.dead_tx):
            whole_number("a dead antenna", antenna, 0, link.antennas - 1)
        rate = impairments.coerced_rate or link.sample_rate
        if not 0.8 <= rate / link.sample_rate <= 1.25:
            raise ValueError(f"coerced_rate must be within 20% of {link.sample_rate:g} Hz")
        delay_span(link, typical.delay)
        self._link = link
        station = Clock(rate, impairments, seed, End.STATION, None)
        user = Clock(link.sample_rate, impairments, seed, End.USER, station)
        self.clocks = {End.STATION: station, End.USER: user}
        self._bands = {End.STATION: link.downlink, End.USER: link.uplink}
        self.tx_chains, self.rx_chains = (
            {
                end: Chains(
                    self._bands[end if transmit else end.other],
                    rate,
                    impairments,
                    seed,
                    end,
                    transmit,
                )
                for end in End
            }
            for transmit in (True, False)
        )
        self._gain = {
            sender: 1.0 if impairments.converter_bits is None else self._safe_gain(sender, typical)
            for sender in End
        }

    def channel(self, sender: End, conditions: Conditions) -> Samples:
        """[subcarrier, antenna] from the sender's samples to the receiver's."""
        return self._response(sender, conditions, self._bands[sender]).T

    def truth(self, conditions: Conditions) -> tuple[Meta, Samples]:
        paths = conditions.paths
        meta = {
            "pdu_num": conditions.sounding,
            "delay": paths.delay,
            "angle": paths.angle,
            "uplink_gain": paths.uplink_gain.astype(np.complex64),
            "downlink_gain": paths.downlink_gain.astype(np.complex64),
            "uplink": paths.uplink_channel(self._link),
        }
        return meta, self.channel(End.STATION, conditions)

    def noise_rms(self, sender: End, conditions: Conditions) -> float:
        band = self._bands[sender]
        power = float(np.mean(np.abs(self.channel(sender, conditions)[band.mask]) ** 2))
        per_tone = 10 ** (-(self._link.backoff_db + conditions.snr_db) / 10) / band.subcarriers
        return float(np.sqrt((power or self._gain[sender] ** 2) * per_tone * self._link.fft_size))

    def carry(
        self, sender: End, conditions: Conditions, index: int, samples: Samples
    ) -> tuple[int, Samples]:
        """Takes [channel, sample] that begin at the sender's `index`; gives the receiver's."""
        user, band, rate = self.clocks[End.USER], self._bands[sender], self._link.sample_rate
        # The clocks are reconciled on the user's side, where there is a single stream.
        if sender is End.USER:
            index, stream = resample(samples[0], user.to_air(index), user.step, band, rate)
            return self._spread(
                sender, conditions, index, self._detune(sender, index, stream)[None]
            )
        index, summed = self._spread(sender, conditions, index, samples)
        stream = self._detune(sender, index, summed[0])
        index, stream = resample(stream, user.from_air(index), 1 / user.step, band, rate)
        return index, stream[None]

    def _spread(
        self, sender: End, conditions: Conditions, index: int, samples: Samples
    ) -> tuple[int, Samples]:
        rate = self.clocks[End.STATION].rate
        before, after = delay_span(self._link, conditions.paths.delay)
        return index - before, filter_burst(
            samples,
            self._bands[sender],
            rate,
            before + after,
            lambda grid: self._response(sender, conditions, grid, before / rate),
        )

    def _detune(self, sender: End, index: int, stream: Samples) -> Samples:
        error = self.clocks[sender].error - self.clocks[sender.other].error
        if error == 0:
            return stream
        station = self.clocks[End.STATION]
        turns = self._bands[sender].carrier * error / (station.rate * (1 + station.error))
        return np.multiply(stream, phasor(turns * (index + np.arange(len(stream)))))

    def _response(
        self, sender: End, conditions: Conditions, band: Band, extra_delay: float = 0.0
    ) -> Samples:
        paths = conditions.paths
        gain = _gains(sender, paths) * self._gain[sender]
        retunes = {End.STATION: conditions.retunes, End.USER: 0}
        return (
            channel_response(band, paths.delay + extra_delay, paths.angle, gain).T
            * self.tx_chains[sender].response(band, retunes[sender])
            * self.rx_chains[sender.other].response(band, retunes[sender.other])
        )

    def _safe_gain(self, sender: End, paths: TruePaths) -> float:
        """Leaves room for the noise of the lowest SNR and, at the user, for the array's gain."""
        link = self._link
        noise = 10 ** (-_LOWEST_SNR_DB / 10) * link.fft_size / self._bands[sender].subcarriers
        signal = link.antennas if sender is End.STATION else 1
        path_power = float(np.sum(np.abs(_gains(sender, paths)) ** 2)) or 1.0
        loudest = path_power * (signal + noise) * 10 ** (-link.backoff_db / 10)
        return float(np.sqrt(10 ** (-_HEADROOM_DB / 10) / loudest))


def _gains(sender: End, paths: TruePaths) -> NDArray[np.complex128]:
    return paths.uplink_gain if sender is End.USER else paths.downlink_gain
