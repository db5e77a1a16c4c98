"""A look at each chain of a cabled station that judges nothing, so that every fault shows."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..calibration import probes
from ..calibration.smoothing import Smoother, SmoothResponse
from ..core.bounded import BoundedDict
from ..core.link import Band, Link
from ..core.metrics import Channel

DEAD_BELOW_DB = 20.0  # the strongest chain's level; crosstalk on a board is weaker still
_LEAST_LOOKS = 4  # for a spread
_CANDIDATES = 4  # chains that are tried as the reference
_TINY = 1e-20  # a power that stands for none

Figures = NDArray[np.float64]
_Look = tuple[list[int], list[SmoothResponse], float]  # antennas, responses, noise variance


@dataclass(frozen=True)
class ChainFigures:
    """For each chain of one direction, [antenna]; NaN where it could not be measured.

    Attributes:
        level_dbfs, snr_db: Of a burst through that chain alone, at the receiver. The noise is that
            within the burst, distortion included.
        phase_spread_degrees, gain_spread_db: RMS from burst to burst, against chain `reference`,
            without what the noise explains.
    """

    level_dbfs: Figures
    snr_db: Figures
    phase_spread_degrees: Figures
    gain_spread_db: Figures
    reference: int


class ChainSurvey:
    """For `base_station.run_measurement`. It ends after `soundings`, answered or not."""

    waiting_for = "the soundings have stopped"

    def __init__(self, link: Link, soundings: int) -> None:
        self._link = link.on_air()
        self._groups = probes.probe_groups(link.antennas)
        self._wanted = max(soundings, 2 * _LEAST_LOOKS * len(self._groups))
        self._tx_smoother = Smoother(self._link.downlink)
        self._soundings: list[tuple[Channel, float]] = []
        self._answers: list[_Look] = []
        self._turns = itertools.count()
        self._unanswered: BoundedDict[int, list[int]] = BoundedDict(256)

    @property
    def progress(self) -> float:
        return len(self._soundings) / self._wanted

    def add_sounding(self, channel: Channel, noise_variance: float) -> None:
        """It is only kept for now, since its probe is waiting."""
        if self.progress < 1:
            self._soundings.append((channel.copy(), noise_variance))

    def next_probe(self, sounding: int) -> tuple[Channel, Channel]:
        rounds, index = divmod(next(self._turns), len(self._groups))
        group = self._groups[index]
        # Antennas take turns with the preamble, since any one may be dead.
        control = np.eye(self._link.antennas, dtype=np.complex64)[group[rounds % len(group)]]
        self._unanswered.put(sounding, group)
        return probes.probe_weights(self._link.downlink, group), control

    def add_answer(self, data: bytes) -> None:
        sounding, responses, noise_variance = probes.read_answer(self._tx_smoother, data)
        group = self._unanswered.pop(sounding, [])
        if len(group) == len(responses):
            self._answers.append((group, responses, noise_variance))

    def rx(self) -> ChainFigures | None:
        smoother, antennas = Smoother(self._link.uplink), list(range(self._link.antennas))
        looks = [
            (antennas, [smoother.fit(column) for column in channel.T], noise_variance)
            for channel, noise_variance in self._soundings
        ]
        return self._figures(self._link.uplink, smoother, looks)

    def tx(self) -> ChainFigures | None:
        return self._figures(self._link.downlink, self._tx_smoother, self._answers)

    def _figures(self, band: Band, smoother: Smoother, looks: list[_Look]) -> ChainFigures | None:
        tones = np.count_nonzero(band.mask)
        seen = np.zeros((band.antennas, len(looks)), bool)
        responses = np.zeros((*seen.shape, tones), np.complex64)
        noise = np.full(seen.shape, np.nan)
        for look, (antennas, smooth, noise_variance) in enumerate(looks):
            seen[antennas, look] = True
            responses[antennas, look] = [smoother.expand(each)[band.mask] for each in smooth]
            # The burst tells the chains' mean noise, and what each fit leaves tells its share.
            left = np.array([each.residual_power for each in smooth]) + _TINY
            noise[antennas, look] = noise_variance * left / left.mean()
        counts = seen.sum(axis=1)
        if counts.min() < _LEAST_LOOKS:
            return None
        power = np.mean(abs(responses) ** 2, axis=2).sum(axis=1) / counts + _TINY
        snr = power / (np.nanmedian(noise, axis=1) + _TINY)
        live = np.flatnonzero(power > power.max() * 10 ** (-DEAD_BELOW_DB / 10))

        def spreads_against(reference: int) -> Figures:
            spreads = np.full((2, band.antennas), np.nan)
            for chain in live:
                both = seen[chain] & seen[reference]
                if np.count_nonzero(both) >= _LEAST_LOOKS:
                    by_noise = (1 / snr[chain] + 1 / snr[reference]) / (2 * tones)
                    pair = responses[chain, both], responses[reference, both]
                    spreads[:, chain] = _spreads(*pair, by_noise)
            return spreads

        # An unsteady reference would make all the others look unsteady.
        tried = {int(chain): spreads_against(chain) for chain in live[:_CANDIDATES]}
        reference = min(tried, key=lambda chain: np.nan_to_num(tried[chain][0], nan=np.pi).sum())
        phase, gain = tried[reference]
        return ChainFigures(
            level_dbfs=10 * np.log10(power) - self._link.backoff_db,
            snr_db=10 * np.log10(snr),
            phase_spread_degrees=np.degrees(phase),
            gain_spread_db=gain * 20 / np.log(10),
            reference=reference,
        )


def _spreads(chain: Channel, reference: Channel, by_noise: float) -> Figures:
    """Of phase in radians and of gain in nepers, from [look, tone] of two chains."""
    products = chain * reference.conj()  # free of each burst's own phase and delay
    ratios = products @ products[0].conj() / (np.sum(abs(reference) ** 2, axis=1) + _TINY)
    phases = np.angle(ratios * ratios.sum().conj())
    variances = np.var([phases, np.log(abs(ratios) + _TINY)], axis=1)
    return np.sqrt(np.maximum(variances - by_noise, 0))
