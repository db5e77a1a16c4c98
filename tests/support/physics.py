"""The channel convention written out, so that tests need not trust the module's own."""

import numpy as np

SPEED_OF_LIGHT = 299792458


def response(band, delay, angle, gain, narrowband=False, elevation=0.0):
    offset = (np.arange(band.subcarriers) - band.subcarriers // 2) * band.subcarrier_spacing
    angle, elevation = np.broadcast_arrays(np.atleast_1d(angle), elevation)
    level = np.cos(elevation)
    travel = [np.sin(angle) * level, -np.sin(elevation), -np.cos(angle) * level]
    lag = band.array.positions @ travel / SPEED_OF_LIGHT
    gain = np.reshape(gain, (len(angle), band.array.polarisations)).T[band.array.polarisation]
    frequency = band.carrier + offset * (not narrowband)
    cycles = np.outer(offset, delay)[:, None] + np.multiply.outer(frequency, lag)
    return np.einsum("kml,ml->km", np.exp(-2j * np.pi * (cycles - np.rint(cycles))), gain)


def noise(rng, shape, variance=1.0):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] * np.sqrt(variance / 2)
