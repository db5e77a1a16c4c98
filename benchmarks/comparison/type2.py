"""5G's enhanced Type II codebook for one layer, without Doppler (Release 16) and with it (18).

These are clauses 5.2.2.2.5 and 5.2.2.2.10 of TS 38.214, with the sizes of TS 38.212. A precoder is
a sum of DFT beams, each weighted across the band by DFT delays and across time by DFT Dopplers.
The standard leaves the user's search and the station's use of the result open.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from .coefficients import (
    Coefficients,
    index_bits,
    keep_strongest,
    quantise,
    strongest,
    value_bits,
)

SUBBAND = 4  # resource blocks: the finest that Table 5.2.1.4-2 allows
BLOCKS = range(24, 73, SUBBAND)  # the bands that have such subbands, and only whole ones
OVERSAMPLING = 4  # of the beams, Table 5.2.2.2.1-2
# The columns for each number of rows, from the same table.
PANELS = {1: (4, 6, 8, 12, 16), 2: (2, 3, 4, 6, 8), 3: (4,), 4: (4,)}
# By paramCombination: beams L, delays' share p of the subbands, and share β of coefficients sent.
RELEASE_16 = {
    1: (2, 1 / 4, 1 / 4),
    2: (2, 1 / 4, 1 / 2),
    3: (4, 1 / 4, 1 / 4),
    4: (4, 1 / 4, 1 / 2),
    5: (4, 1 / 4, 3 / 4),
    6: (4, 1 / 2, 1 / 2),
    7: (6, 1 / 4, 1 / 2),
    8: (6, 1 / 4, 3 / 4),
}
RELEASE_18 = {
    1: (2, 1 / 8, 1 / 4),
    2: (2, 1 / 4, 1 / 2),
    3: (4, 1 / 4, 1 / 4),
    4: (4, 1 / 4, 1 / 4),  # differs from 3 only with three or four layers
    5: (4, 1 / 4, 1 / 2),
    6: (4, 1 / 4, 3 / 4),
    7: (4, 1 / 2, 1 / 2),
    8: (6, 1 / 4, 1 / 2),
    9: (6, 1 / 4, 3 / 4),
}
_ROTATIONS_TRIED = 2
_REALIGNMENTS = 4
_FINE = 4  # steps in which the user looks for the strongest path, between two delays or Dopplers


class Report(NamedTuple):
    """A batch of reports. A coefficient's place counts [beam, delay, Doppler]."""

    rotation: np.ndarray  # [report], i(1,1)
    beams: np.ndarray  # [report, L], i(1,2)
    delays: np.ndarray  # [report, M], the first being 0; modulo N3 they are i(1,6)
    dopplers: np.ndarray  # [report, Q] from 0 to N4 - 1, the first being 0; i(1,10)
    coefficients: Coefficients


@dataclass(frozen=True)
class Type2Codebook:
    """Channels are [report, period, resource block, antenna], on `Array.panel`'s antennas."""

    columns: int
    rows: int
    blocks: int
    beams: int
    delay_share: float
    coefficient_share: float
    periods: int = 1  # that one report covers: N4

    def __post_init__(self) -> None:
        if self.columns not in PANELS.get(self.rows, ()):
            raise ValueError(f"5G has no codebook for a {self.columns}x{self.rows} panel")
        if self.blocks not in BLOCKS:
            raise ValueError(f"the band must be 24, 28, ... 72 resource blocks, not {self.blocks}")

    @property
    def allowed(self) -> bool:
        return self.beams < 6 or self.columns * self.rows == 16

    @property
    def subbands(self) -> int:
        return self.blocks // SUBBAND

    @property
    def shape(self) -> tuple[int, int, int]:
        """L, M and Q."""
        return self.beams, math.ceil(self.delay_share * self.subbands), min(self.periods, 2)

    @property
    def most_coefficients(self) -> int:
        return math.ceil(self.coefficient_share * 2 * math.prod(self.shape))

    def bits(self, count: int) -> int:
        """Of a precoder with `count` coefficients: TS 38.212, Tables 6.3.2.1.2-1A and -1C."""
        beams, delays, _ = self.shape
        choices = (
            len(self._beam_sets),
            math.comb(self.columns * self.rows, beams),
            math.comb(self.subbands - 1, delays - 1),
            max(self.periods - 1, 1),
            count,  # which is the strongest
        )
        return sum(map(index_bits, choices)) + 2 * math.prod(self.shape) + value_bits(count)

    def decode(self, report: Report) -> np.ndarray:
        """The conjugate of the precoder, of unit norm, which stands in for the channel.

        The standard gives one for each subband. Here the same sum is taken at each resource block,
        which spares the codebook the steps between subbands. For that the station is granted the
        whole of each delay, as if from the uplink, where the report has it modulo N3.
        """
        weights = self._across(report.coefficients.values, report.delays, report.dopplers)
        beams = self._beam_sets[report.rotation[:, None], report.beams]
        precoder = weights.reshape(len(beams), -1, self.beams) @ beams
        return unit_norm(precoder.reshape(*weights.shape[:3], -1)).conj()

    def encode(self, channel: np.ndarray) -> Report:
        """Searches for the precoder that brings the largest mean share of the channel's power."""
        reports, precoder = len(channel), channel.conj().astype(np.complex64)
        rotation, beams = self._best_beams(unit_norm(precoder))
        vectors = self._beam_sets[rotation[..., None], beams].conj().swapaxes(2, 3)
        weights = precoder.reshape(reports, -1, precoder.shape[-1] // 2) @ vectors
        weights = weights.reshape(-1, self.periods, self.blocks, 2 * self.beams)
        sizes = np.tile(_norms(precoder), (_ROTATIONS_TRIED, 1, 1, 1))
        # One start keeps the channel's own phases, and the other makes the strongest beam's flat.
        lead = (abs(weights) ** 2).sum(axis=(1, 2)).argmax(axis=1)[:, None, None, None]
        flat = weights / sizes * _phasors(np.take_along_axis(weights, lead, axis=3)).conj()
        wanted = np.tile(weights / sizes, (2, 1, 1, 1))
        target = np.concatenate([self._centred(weights), flat])

        for _ in range(_REALIGNMENTS):  # the phase of each block and period is free
            values, delays, dopplers = self._fit(target)
            fitted = self._across(keep_strongest(values, self.most_coefficients), delays, dopplers)
            overlap = (wanted.conj() * fitted).sum(axis=3, keepdims=True)
            target = wanted * _phasors(overlap) * _norms(fitted)
        values, delays, dopplers = self._fit(target)
        coefficients = quantise(values, self.most_coefficients)
        fitted = unit_norm(self._across(coefficients.values, delays, dopplers))
        share = (abs((wanted.conj() * fitted).sum(axis=3)) ** 2).mean(axis=(1, 2))
        best = share.reshape(-1, reports).argmax(axis=0) * reports + np.arange(reports)
        tried = best % rotation.size
        return Report(
            rotation.ravel()[tried],
            beams.reshape(-1, self.beams)[tried],
            delays[best],
            dopplers[best],
            Coefficients(*(field[best] for field in coefficients)),
        )

    @cached_property
    def _beam_sets(self) -> np.ndarray:
        """[rotation, beam, antenna of one polarisation]. Each rotation's beams are orthonormal."""

        def along(size: int) -> np.ndarray:
            rotations = np.arange(OVERSAMPLING if size > 1 else 1) / OVERSAMPLING
            turns = np.add.outer(rotations, np.arange(size))[..., None] * np.arange(size) / size
            return np.exp(2j * np.pi * turns) / size**0.5

        sets = np.einsum("qbc,rdm->qrbdmc", along(self.columns), along(self.rows))
        return sets.reshape(-1, *[self.columns * self.rows] * 2).astype(np.complex64)

    @cached_property
    def _delay_vectors(self) -> np.ndarray:
        """The later half of the delays stands for early ones."""
        return delay_vectors(fft.fftfreq(self.blocks, 1 / self.blocks), self.blocks)

    def _across(self, values: np.ndarray, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """[report, period, resource block, beam of either polarisation]"""
        in_time = np.exp(2j * np.pi * dopplers[..., None] * np.arange(self.periods) / self.periods)
        values = values.reshape(len(values), -1, self.shape[2]) @ in_time.astype(np.complex64)
        values = values.reshape(len(values), -1, self.shape[1], self.periods).transpose(0, 3, 2, 1)
        return self._delay_vectors[delays].swapaxes(1, 2)[:, None] @ values

    def _best_beams(self, precoder: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[trial, report] and [trial, report, L]: the rotations whose L beams hold the most."""
        rows = precoder.reshape(len(precoder), -1, precoder.shape[-1] // 2)
        covariance = rows.swapaxes(1, 2) @ rows.conj()
        every = self._beam_sets.reshape(-1, rows.shape[2])
        power = ((every.conj() @ covariance) * every).sum(axis=2).real
        power = power.reshape(len(rows), *self._beam_sets.shape[:2])
        held = np.sort(power, axis=2)[..., -self.beams :].sum(axis=2)
        rotation = strongest(held, _ROTATIONS_TRIED).T
        return rotation, np.sort(strongest(power[np.arange(len(rows)), rotation], self.beams))

    def _centred(self, weights: np.ndarray) -> np.ndarray:
        """Turned so that the strongest path lies on a delay and a Doppler, not between two."""
        lead = (abs(weights) ** 2).sum(axis=(1, 2)).argmax(axis=1)
        grid = _FINE * self.periods, _FINE * self.blocks
        spectrum = abs(fft.fft2(weights[np.arange(len(lead)), :, :, lead], grid))
        doppler, delay = np.divmod(spectrum.reshape(len(lead), -1).argmax(axis=1), grid[1])
        in_time = np.exp(-2j * np.pi * np.outer(doppler, np.arange(self.periods)) / grid[0])
        in_band = np.exp(-2j * np.pi * np.outer(delay, np.arange(self.blocks)) / grid[1])
        return weights * (in_time[:, :, None, None] * in_band[:, None, :, None]).astype(
            np.complex64
        )

    def _fit(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients [report, polarisation, place], and their delays and Dopplers."""
        each = np.arange(len(target))[:, None]
        spectrum = fft.fft2(target, axes=(1, 2), norm="forward")
        peak = abs(spectrum).reshape(len(target), -1).argmax(axis=1)
        doppler, delay, _ = np.unravel_index(peak, spectrum.shape[1:])
        # The standard counts both from the strongest coefficient's.
        spectrum = spectrum[
            each[..., None],
            (doppler[:, None] + np.arange(self.periods))[..., None] % self.periods,
            (delay[:, None] + np.arange(self.blocks))[:, None] % self.blocks,
        ]
        spectrum *= self._delay_vectors[:, :1].conj()

        def chosen(power: np.ndarray, count: int) -> np.ndarray:
            power[:, 0] = np.inf
            return np.sort(strongest(power, count))

        # Only what could be among the coefficients that are sent counts for a choice.
        power = abs(spectrum) ** 2
        power = keep_strongest(power, 2 * self.most_coefficients) + 1e-3 * power
        dopplers = chosen(power.sum(axis=(2, 3)), self.shape[2])
        # Delays that are N3 apart have one index in the report, so only one of them can be sent.
        aliases = power[each, dopplers].sum(axis=(1, 3)).reshape(len(each), SUBBAND, -1)
        aliases[:, 0, 0] = np.inf
        indices = chosen(aliases.max(axis=1), self.shape[1])
        delays = indices + self.subbands * aliases.argmax(axis=1)[each, indices]
        values = spectrum[each[..., None], dopplers[..., None], delays[:, None]]
        return values.transpose(0, 3, 2, 1).reshape(len(target), 2, -1), delays, dopplers


def delay_vectors(delays: np.ndarray, blocks: int) -> np.ndarray:
    """[delay, resource block]: the standard's DFT vectors, which are 1 in the first subband."""
    turns = np.outer(delays, np.arange(blocks) - (SUBBAND - 1) / 2) / blocks
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def unit_norm(vectors: np.ndarray) -> np.ndarray:
    return vectors / _norms(vectors)


def _norms(vectors: np.ndarray) -> np.ndarray:
    return np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-15)


def _phasors(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(abs(values), 1e-15)
