"""Channels written straight from the model's formula, as a measurement file would hold them."""

import numpy as np

CARRIER = 3.5e9
SPACING = 312.5e3
DELAY = np.array([40e-9, 310e-9, -120e-9])
ANGLE = np.radians([20.0, -35.0, 50.0])
GAIN = np.array([1.0, 0.5j, -0.25])


def frequencies(subcarriers):
    return CARRIER + (np.arange(subcarriers) - subcarriers // 2) * SPACING


def channel(subcarriers=64, antennas=4, gain=GAIN):
    """[subcarrier, antenna] for elements half a wavelength apart at CARRIER."""
    frequency = frequencies(subcarriers)[:, None, None]
    element = (np.arange(antennas) - antennas // 2)[:, None]
    cycles = (frequency - CARRIER) * DELAY + frequency / CARRIER * element * np.sin(ANGLE) / 2
    return np.exp(-2j * np.pi * cycles) @ gain


def noise(shape, variance, seed=0):
    parts = np.random.default_rng(seed).normal(scale=np.sqrt(variance / 2), size=(2, *shape))
    return parts[0] + 1j * parts[1]


def save(path, h, **changes):
    """Writes [snapshot, subcarrier, antenna] in the .npz layout that needs no options."""
    arrays = {
        "h": h.astype(np.complex64),
        "valid": np.ones(h.shape[1], bool),
        "subcarrier_spacing_hz": SPACING,
        "center_freq_hz": CARRIER,
        "element_spacing_m": np.nan,
    }
    np.savez(path, **arrays | changes)
    return path


def assert_holds(measurement, h, tolerance=1e-6):
    """`h` is [subcarrier, antenna], or has snapshots before those."""
    expected = h.reshape(-1, *h.shape[-2:])
    assert measurement.h.shape == expected.shape
    np.testing.assert_allclose(measurement.h, expected, atol=tolerance)
    np.testing.assert_allclose(measurement.frequencies, frequencies(h.shape[-2]), rtol=0, atol=1)
