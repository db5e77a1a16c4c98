"""The paper's downlink, extended to a panel: a beam and a gain for each path and polarisation."""

import math

import numpy as np
from gnuradio import fddcsi
from gnuradio.fddcsi.core.link import SPEED_OF_LIGHT, Band
from gnuradio.fddcsi.evaluation.noise import with_noise

STEPS = 16  # in a resolution cell, of an announced delay or direction: an error of -30 dB each
# By the bits of one gain: those of its phase, and the dB between its amplitudes.
GAIN_QUANTISERS = {7: (4, 3.0), 10: (5, 1.5)}


def responses(band: Band, delay: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """[path, tone, antenna of one polarisation], for unit gains."""
    lag = delay[:, None] + direction @ band.array.positions[: band.antennas // 2].T / SPEED_OF_LIGHT
    turns = band.offsets[:, None] * lag[:, None] + band.carrier * (lag - delay[:, None])[:, None]
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


def announce(band: Band, paths: fddcsi.Paths) -> tuple[np.ndarray, float]:
    """The responses of the rounded paths, and the bits that tell the user of them."""
    delay_step = 1 / (STEPS * band.subcarriers * band.subcarrier_spacing)
    across = [len(np.unique(axis)) for axis in band.array.positions.T]
    levels = STEPS * np.multiply(across, 2 * band.element_spacing * band.carrier / SPEED_OF_LIGHT)
    bits = math.log2(STEPS * band.subcarriers) + np.log2(levels[np.greater(across, 1)]).sum()
    delay = np.rint(paths.delay / delay_step) * delay_step
    direction = np.rint(paths.direction * levels / 2) * 2 / levels
    return responses(band, delay, direction), len(paths) * bits


def measure_gains(
    announced: np.ndarray, channel: np.ndarray, noise: float, rng: np.random.Generator
) -> np.ndarray:
    """[polarisation, path], by least squares from one beam for each path and polarisation.

    `noise` is over the energy of all the pilots. The fit is regularised as for gains of equal
    power, without which close paths would amplify the noise.
    """
    paths, tones, antennas = announced.shape
    if not paths:
        return np.zeros((2, 0))
    beams = announced[:, tones // 2].conj().T / antennas**0.5
    noise *= 2 * paths * tones
    heard = channel.reshape(tones, 2, antennas).swapaxes(0, 1) @ beams
    heard = with_noise(rng, heard, noise).reshape(2, -1)
    model = (announced @ beams).reshape(paths, -1).astype(complex)
    gram = model.conj() @ model.T + noise * paths * np.eye(paths)
    return np.linalg.solve(gram, model.conj() @ heard.T).T


def reconstruct(announced: np.ndarray, gains: np.ndarray, bits: int) -> np.ndarray:
    """[tone, antenna], from gains that are rounded in amplitude and phase to `bits` each."""
    phase_bits, step_db = GAIN_QUANTISERS[bits]
    size = np.maximum(abs(gains), 1e-15)
    below = np.rint(20 * np.log10(size.max(initial=0) / size) / step_db)
    size = np.where(below < 2 ** (bits - phase_bits) - 1, 10 ** (-below * step_db / 20), 0)
    step = 2 * np.pi / 2**phase_bits
    rounded = size * np.exp(1j * step * np.rint(np.angle(gains) / step))
    return np.hstack(np.tensordot(rounded, announced, 1))
