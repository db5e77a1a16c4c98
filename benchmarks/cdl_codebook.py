"""A beam-and-delay codebook in the manner of 5G's enhanced Type II: see docs/cdl.md.

The user picks a rotated DFT basis, some of its beams and delays, and the strongest coefficients
on that grid. A `Report` holds only integers, and `Codebook.bits` is what they take to send.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

ROTATIONS = 4  # of each DFT basis
SCALE_BITS, SCALE_STEP_DB = 8, 0.5
EARLY_SHARE = 0.08  # of the delays that the pilots tell apart, those taken to be negative
REALIGNMENTS = 2


class Parameters(NamedTuple):
    """What the station configures, at no cost in feedback."""

    beams: int
    delays: int
    window: int  # the delays lie among this many, a quarter of them before the strongest
    amplitude_bits: int
    phase_bits: int
    amplitude_step_db: float = 3


class Report(NamedTuple):
    """Beams and delays count in rotations, so that each entry's remainder is the same."""

    scale: int
    strongest_delay: int
    delay: np.ndarray  # [coefficient], after the strongest delay
    beam: np.ndarray
    amplitude: np.ndarray  # steps below the scale
    phase: np.ndarray


def spectrum(pilots: np.ndarray) -> np.ndarray:
    """The coefficients of [subband, port] pilots, as [rotation, delay, beam]."""
    subbands, ports = pilots.shape
    fine = fft.ifft2(pilots.astype(np.complex64), (ROTATIONS * subbands, ROTATIONS * ports))
    by_rotation = fine.reshape(subbands, ROTATIONS, ports, ROTATIONS).transpose(1, 3, 0, 2)
    return by_rotation.reshape(-1, subbands, ports) * ROTATIONS**2


@dataclass(frozen=True)
class Codebook:
    """With `precoder`, it drops what beamforming does not see: each subband's phase, and scale."""

    subbands: int
    ports: int
    parameters: Parameters
    budget: int
    precoder: bool = False

    def bits(self, coefficients: int) -> int:
        """Subsets are sent by their rank, which never takes more than a bitmap."""
        beams, delays, window, amplitude_bits, phase_bits, _ = self.parameters
        choices = ROTATIONS * math.comb(self.ports, beams) * math.comb(window - 1, delays - 1)
        # The strongest coefficient lies at the strongest delay, and sets the scale.
        choices *= beams * math.comb(beams * delays - 1, coefficients - 1)
        choices <<= (coefficients - 1) * (amplitude_bits + phase_bits)
        if not self.precoder:
            choices *= ROTATIONS * self.subbands << SCALE_BITS + phase_bits
        return (choices - 1).bit_length()

    @cached_property
    def coefficients(self) -> int:
        """The most that the budget holds; 0 if these parameters do not fit it."""
        beams, delays, window = self.parameters[:3]
        if beams > self.ports or not delays <= window <= self.subbands:
            return 0
        counts = range(min(beams * delays, self.budget), 0, -1)
        return next((count for count in counts if self.bits(count) <= self.budget), 0)

    def encode(self, pilots: np.ndarray) -> Report:
        """Takes each port's noisy channel on each subband."""
        if not self.precoder:
            return self._quantise(pilots)
        main_beam = np.linalg.eigh(pilots.conj().T @ pilots)[1][:, -1]
        reports = []
        for turn in (np.ones(self.subbands), pilots @ main_beam):
            for _ in range(1 + REALIGNMENTS):
                report = self._quantise(pilots * np.exp(-1j * np.angle(turn))[:, None])
                beams = self.decode(report, np.arange(self.subbands))
                match = np.sum(beams.conj() * pilots, axis=1)
                gain = np.sum(abs(match) ** 2 / (np.sum(abs(beams) ** 2, axis=1) + 1e-30))
                reports.append((gain, report))
                turn = match
        return max(reports, key=lambda scored: scored[0])[1]

    def decode(self, report: Report, places: np.ndarray) -> np.ndarray:
        """The [place, port] channel, where the pilots of subband s were at place s."""
        delay = (report.strongest_delay + report.delay) / (ROTATIONS * self.subbands)
        beam = report.beam / (ROTATIONS * self.ports)
        gain = self._values(report.scale, report.amplitude, report.phase)
        across_ports = np.exp(-2j * np.pi * np.outer(beam, np.arange(self.ports)))
        return (np.exp(-2j * np.pi * np.outer(places, delay)) * gain) @ across_ports

    def _values(self, scale: np.ndarray, amplitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
        level_db = scale * SCALE_STEP_DB - amplitude * self.parameters.amplitude_step_db
        return 10 ** (level_db / 20) * np.exp(2j * np.pi * phase / 2**self.parameters.phase_bits)

    def _quantise(self, pilots: np.ndarray) -> Report:
        """Codes the pilots in every rotation, and keeps the one with the least error."""
        strongest, delay, beam, values = self._select(spectrum(pilots))
        _, _, _, amplitude_bits, phase_bits, step_db = self.parameters
        level_db = 20 * np.log10(abs(values) + 1e-30)
        limit = 2 ** (SCALE_BITS - 1)
        scale = np.clip(np.rint(level_db[:, :1] / SCALE_STEP_DB), -limit, limit - 1)
        amplitude = np.rint((scale * SCALE_STEP_DB - level_db) / step_db)
        amplitude = np.clip(amplitude, 0, 2**amplitude_bits - 1).astype(int)
        amplitude[:, 0] = 0
        if self.precoder:
            values = values * np.exp(-1j * np.angle(values[:, :1]))
        phase = np.rint(np.angle(values) / (2 * np.pi) * 2**phase_bits).astype(int) % 2**phase_bits
        saved = abs(values) ** 2 - abs(values - self._values(scale, amplitude, phase)) ** 2
        best = int(saved.sum(axis=1).argmax())

        delay_rotation, beam_rotation = divmod(best, ROTATIONS)
        early = round(EARLY_SHARE * self.subbands)
        first = ROTATIONS * ((strongest[best] + early) % self.subbands - early) + delay_rotation
        return Report(
            scale=0 if self.precoder else int(scale[best, 0]),
            strongest_delay=0 if self.precoder else int(first),
            delay=ROTATIONS * delay[best],
            beam=ROTATIONS * beam[best] + beam_rotation,
            amplitude=amplitude[best],
            phase=phase[best],
        )

    def _select(self, grids: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each rotation: its strongest delay, and its coefficients' delays, beams, values."""
        beams, delays, window = self.parameters[:3]
        each = np.arange(len(grids))[:, None]
        peak = abs(grids).reshape(len(grids), -1).argmax(axis=1)
        strongest, strongest_beam = np.divmod(peak, self.ports)
        offsets = np.arange(window) - window // 4
        grids = grids[each, (strongest[:, None] + offsets) % self.subbands]

        # Only what stands above the weakest coefficient that could be sent counts for a choice.
        power = abs(grids) ** 2
        rank = min(4 * self.coefficients, power[0].size)
        floor = np.partition(power.reshape(len(grids), -1), -rank, axis=1)[:, -rank]
        worth = np.maximum(power - floor[:, None, None], 1e-3 * power)
        worth[each[:, 0], window // 4, strongest_beam] = np.inf
        beam = np.argsort(-worth.sum(axis=1))[:, :beams]
        for _ in range(2):
            delay = np.argsort(-worth[each, :, beam].sum(axis=1))[:, :delays]
            beam = np.argsort(-worth[each, delay].sum(axis=1))[:, :beams]

        values = grids[each[:, None], delay[:, :, None], beam[:, None, :]].reshape(len(grids), -1)
        kept = np.argsort(-abs(values), kind="stable")[:, : self.coefficients]
        row, column = np.divmod(kept, beams)
        return strongest, offsets[delay[each, row]], beam[each, column], values[each, kept]
