"""The channel convention written out, so that tests need not trust the module's own."""

import numpy as np


def response(band, delay, angle, gain):
    offset = (np.arange(band.subcarriers) - band.subcarriers // 2) * band.subcarrier_spacing
    position = (np.arange(band.antennas) - band.antennas // 2) * band.element_spacing
    lag = np.outer(position, np.sin(angle)) / 299792458
    cycles = np.outer(offset, delay)[:, None] + np.multiply.outer(band.carrier + offset, lag)
    return np.exp(-2j * np.pi * cycles) @ np.asarray(gain)


def noise(rng, shape, variance=1.0):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] * np.sqrt(variance / 2)
