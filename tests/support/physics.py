"""The channel convention written out, so that tests need not trust the module's own."""

import numpy as np

SPEED_OF_LIGHT = 299792458


def response(band, delay, angle, gain, narrowband=False):
    offset = (np.arange(band.subcarriers) - band.subcarriers // 2) * band.subcarrier_spacing
    position = (np.arange(band.antennas) - band.antennas // 2) * band.element_spacing
    lag = np.outer(position, np.sin(angle)) / SPEED_OF_LIGHT
    frequency = band.carrier + offset * (not narrowband)
    cycles = np.outer(offset, delay)[:, None] + np.multiply.outer(frequency, lag)
    return np.exp(-2j * np.pi * cycles) @ np.asarray(gain)


def noise(rng, shape, variance=1.0):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] * np.sqrt(variance / 2)
